"""The command line's arguments, each described once."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Game = Annotated[str, Argument(metavar="GAME", help="A built-in name, or a .toml, .csv or MATPOWER .m file.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A folder that --out wrote.")]

Method = Annotated[str | None, Option(metavar="M", help="See `nashmesh list`. The default suits the game.")]
Engine = Annotated[str | None, Option(metavar="ray|local", help="Ray actors (the default), or one process.")]
Actors = Annotated[int | None, Option(metavar="K", help="Pack the players onto K actors.")]
Address = Annotated[str | None, Option(metavar="HOST:PORT", help="Join this Ray cluster.")]
Window = Annotated[int | None, Option(metavar="K", help="Grant at most K rounds at a time; 1 is a barrier.")]
Graph = Annotated[str | None, Option(metavar="NAME|FILE", help="A topology, or a CSV, GraphML or GML file.")]
Tol = Annotated[float | None, Option(metavar="T", help="The certificate's relative tolerance (1e-8).")]
MaxRounds = Annotated[int | None, Option(metavar="K", help="Stop after K rounds.")]
Seed = Annotated[int, Option(metavar="S", help="Seeds graphs, links, starts and swarms.")]
Settings = Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help="A method's setting. Repeatable.")]

Loss = Annotated[float, Option(metavar="P", help="The share of messages that are lost.")]
Burst = Annotated[float, Option(metavar="LENGTH", help="The mean length of a run of losses.")]
Delay = Annotated[int, Option(metavar="ROUNDS", help="Messages arrive this many rounds late.")]
Failure = Annotated[float, Option(metavar="P", help="The chance that an edge is down for a round.")]
Schedule = Annotated[str | None, Option(metavar="round-robin", help="Each player uses one edge a round.")]
Compress = Annotated[str | None, Option(metavar="float32|quantize:BITS|topk:K", help="Send compressed differences.")]
Trigger = Annotated[float, Option(metavar="K", help="Send only after a drift of K rounds' usual change.")]
Latency = Annotated[float | None, Option(metavar="SECONDS", help="Of each link, to report the network's time.")]
Bandwidth = Annotated[float | None, Option(metavar="BYTES/S", help="Of each link, to report the network's time.")]

All = Annotated[bool, Option("--all", help="With a swarm: list the distinct equilibria that it finds.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write results and a report here.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the run that --out holds.")]
CheckpointEvery = Annotated[int | None, Option(metavar="ROUNDS", help="In place of every few seconds.")]
HistoryEvery = Annotated[int | None, Option(metavar="ROUNDS", help="Record the history this often.")]
Timeout = Annotated[float | None, Option(metavar="SECONDS", help="How long a neighbour may stay silent (30).")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]

Axis = Annotated[list[str] | None, Option(metavar="A,B,...", help="Values to sweep over; `none` is the default.")]
SettingAxes = Annotated[list[str] | None, Option("--set", metavar="NAME=A,B,...", help="A setting to sweep over.")]
Methods = Annotated[
    list[str] | None, Option("--method", "--methods", metavar="A,B,...", help="Repeatable, or separated by commas.")
]
