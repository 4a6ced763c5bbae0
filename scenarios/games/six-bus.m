function mpc = six_bus
% An invented grid. Cheap plants at buses 1 and 2 reach the towns at buses 4, 5 and 6 over two corridors.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	220	1	1.1	0.9;
	2	2	30	0	0	0	1	1	0	220	1	1.1	0.9;
	3	2	40	0	0	0	1	1	0	220	1	1.1	0.9;
	4	1	150	0	0	0	1	1	0	220	1	1.1	0.9;
	5	2	110	0	0	0	1	1	0	220	1	1.1	0.9;
	6	2	90	0	0	0	1	1	0	220	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	0	0	1	100	1	260	0;
	2	0	0	0	0	1	100	1	200	0;
	5	0	0	0	0	1	100	1	150	0;
	6	0	0	0	0	1	100	1	120	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	tap	shift	status	angmin	angmax
mpc.branch = [
	1	2	0	0.06	0	180	0	0	0	0	1	-360	360;
	1	3	0	0.10	0	180	0	0	0	0	1	-360	360;
	2	4	0	0.12	0	130	0	0	0	0	1	-360	360;
	3	5	0	0.14	0	140	0	0	0	0	1	-360	360;
	4	5	0	0.08	0	120	0	0	0	0	1	-360	360;
	4	6	0	0.09	0	100	0	0	0	0	1	-360	360;
	5	6	0	0.11	0	100	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	n	c2	c1	c0
mpc.gencost = [
	2	0	0	3	0.02	12	0;
	2	0	0	3	0.03	16	0;
	2	0	0	3	0.05	30	0;
	2	0	0	3	0.06	34	0;
];
