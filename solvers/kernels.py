"""The built-in rules as compiled loops, for quadratic games on boxes.

The rules in `forward_backward.py` and `one_exchange.py` are the definition. These loops make the same operations in
the same order, and a test holds them to the same bits. They are used only for exactly those classes.

A state is one array with a row per player: [estimates | multipliers | z | x]. Numba's cache follows one file, so
everything that is compiled stays in this one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashmesh.scenarios.arrays import Array, Mask
from nashmesh.solvers.jit import compiled, inlined

# Unsigned indices spare the loops a test for negative ones.
Unsigned = NDArray[np.uint32]
Index: Any = np.uint64
ONE = Index(1)

FORWARD_BACKWARD, PROXIMAL_POINT, TRACKING = range(3)


class Entries(NamedTuple):
    """For each own variable, a list of (column, value)."""

    starts: Unsigned
    columns: Unsigned
    values: Array


class Problem(NamedTuple):
    """A block's players, steps and ports. Per-variable arrays are flat: player i has `first[i]:first[i + 1]`."""

    rule: int
    first: Unsigned
    column: Unsigned
    lower: Array
    upper: Array
    diagonal: Array
    offset: Array
    cross: Entries
    usage: Entries
    share: Array
    floor: Array
    pull: Array
    gamma: Array
    xi: Array
    kappa: Array
    weight: Array
    ports: Unsigned
    source: Unsigned
    edge_weight: Array


class Work(NamedTuple):
    """`point` and `u` have further rows for the neighbours in other blocks."""

    latest: Array
    memory: Array
    point: Array
    apart: Array
    u: Array
    u_apart: Array
    excess: Array


class Noise(NamedTuple):
    """A model of imperfect links, for trial runs only. `up` and `arrives` repeat over the rounds.

    `held`, `total`, `guess`, `flows` and each of `queue` have a row per port, with both exchanges side by side.
    """

    running_sums: bool
    lag: float
    bits: int
    keep: int
    up: Mask
    arrives: Mask
    opposite: Unsigned
    held: Array
    total: Array
    guess: Array
    flows: Array
    queue: Array


@compiled
def accelerate(work: Work, round: int, alpha: float, tau: float, alternated: bool) -> None:
    latest, memory, point = work.latest.reshape(-1), work.memory.reshape(-1), work.point.reshape(-1)
    if alpha != 0 and (round % 2 == 1 or not alternated):
        for k in range(len(latest)):
            point[k] = latest[k] + alpha * (latest[k] - memory[k])
            memory[k] = latest[k]
    elif tau != 1 and (round % 2 == 0 or not alternated):
        for k in range(len(latest)):
            point[k] = memory[k] = memory[k] + tau * (latest[k] - memory[k])
    else:
        for k in range(len(latest)):
            point[k] = memory[k] = latest[k]


@compiled
def mix(problem: Problem, table: Array, out: Array) -> None:
    """The Laplacian of the first columns of `table`. A pass over a short row is dear, so each takes two ports."""
    ports, source, weights, width = problem.ports, problem.source, problem.edge_weight, Index(out.shape[1])
    flat = out.reshape(-1)
    for cell in range(len(flat)):
        flat[cell] = 0.0
    for i in range(Index(len(out))):
        port, end = Index(ports[i]), Index(ports[i + ONE])
        while port + ONE < end:
            a, b, to_a, to_b = source[port], source[port + ONE], weights[port], weights[port + ONE]
            for k in range(width):
                out[i, k] = out[i, k] + to_a * (table[i, k] - table[a, k]) + to_b * (table[i, k] - table[b, k])
            port += ONE + ONE
        if port < end:
            a, to_a = source[port], weights[port]
            for k in range(width):
                out[i, k] += to_a * (table[i, k] - table[a, k])


@compiled
def decide(problem: Problem, work: Work) -> None:
    """Everything after the first exchange. For forward-backward, λ⁺ waits for the second."""
    rule, cross, usage = problem.rule, problem.cross, problem.usage
    old, new, apart, excess = work.point, work.latest, work.apart, work.excess
    rows = Index(len(problem.share))
    prices = Index(apart.shape[1]) - rows
    z = prices + rows
    seen = new if rule == PROXIMAL_POINT else old
    for i in range(Index(len(new))):
        pull = problem.pull[i]
        for k in range(prices):
            new[i, k] = old[i, k] - pull * apart[i, k]
        slot = z + rows
        for v in range(problem.first[i], problem.first[i + ONE]):
            column, x, gamma = problem.column[v], old[i, slot], problem.gamma[v]
            rivals = charge = 0.0
            for e in range(cross.starts[v], cross.starts[v + ONE]):
                rivals += cross.values[e] * seen[i, cross.columns[e]]
            for e in range(usage.starts[v], usage.starts[v + ONE]):
                charge += usage.values[e] * old[i, prices + usage.columns[e]]
            centre = x if rule == TRACKING else new[i, column]
            at = x
            if rule == PROXIMAL_POINT:
                at, gamma = centre, gamma / (1 + gamma * problem.diagonal[v])
            y = centre - gamma * (problem.diagonal[v] * at + rivals + problem.offset[v] + charge)
            y = problem.lower[v] if y < problem.lower[v] else problem.upper[v] if y > problem.upper[v] else y
            new[i, slot] = y
            new[i, column] = new[i, column] + (y - x) if rule == TRACKING else y
            for e in range(usage.starts[v], usage.starts[v + ONE]):
                excess[i, usage.columns[e]] += usage.values[e] * (2 * y - x)
            slot += ONE
        xi = problem.xi[i]
        for r in range(rows):
            before = old[i, z + r]
            after = new[i, z + r] = (
                before + (xi if rule == FORWARD_BACKWARD else problem.weight[r]) * apart[i, prices + r]
            )
            if rule == FORWARD_BACKWARD:
                work.u[i, r] = 2 * after - before
            else:
                _price(problem, work, i, r, prices, 2 * after - before)


@compiled
def price(problem: Problem, work: Work) -> None:
    """Forward-backward's λ⁺."""
    rows = Index(len(problem.share))
    prices = Index(work.apart.shape[1]) - rows
    for i in range(Index(len(work.latest))):
        for r in range(rows):
            _price(problem, work, i, r, prices, problem.weight[r] * (work.u_apart[i, r] + work.apart[i, prices + r]))


@inlined
def _price(problem: Problem, work: Work, i: int, r: int, prices: int, relief: float) -> None:
    new = work.point[i, prices + r] + problem.kappa[i, r] * (work.excess[i, r] - problem.share[r] - relief)
    work.latest[i, prices + r] = problem.floor[r] if new < problem.floor[r] else new
    work.excess[i, r] = 0.0


@compiled
def _receive(noise: Noise, port: int, sent: Array, first: int, last: int, at: int) -> None:
    """One vector arrives: whole, as the `keep` largest differences, or as differences of so many `bits`."""
    held, new = noise.held[port, at + first : at + last], sent[first:last]
    if 0 < noise.keep < len(held):
        for _ in range(noise.keep):
            chosen, largest = 0, 0.0
            for k in range(len(held)):
                if abs(new[k] - held[k]) > largest:
                    chosen, largest = k, abs(new[k] - held[k])
            held[chosen] = new[chosen]
        return
    largest = total = 0.0
    for k in range(len(held) if noise.bits else 0):
        largest, total = max(largest, abs(new[k] - held[k])), total + abs(new[k] - held[k])
    step = total / len(held) if noise.bits == 1 else largest / ((1 << max(noise.bits - 1, 1)) - 1)
    for k in range(len(held)):
        if not step > 0:
            held[k] = new[k]
        elif noise.bits == 1:
            held[k] += step if new[k] > held[k] else -step
        else:
            held[k] += step * np.rint((new[k] - held[k]) / step)


@compiled
def _mix_noisily(problem: Problem, noise: Noise, round: int, exchange: int, table: Array, out: Array, at: int) -> None:
    width, cut = out.shape[1], out.shape[1] - len(problem.share)
    free = width if problem.rule == FORWARD_BACKWARD else cut if problem.rule == PROXIMAL_POINT else 0
    up, arrives = noise.up[round % len(noise.up)], noise.arrives[round % len(noise.up), exchange]
    for port in range(len(up)):
        if up[port] and arrives[port]:
            _receive(noise, port, table[problem.source[port]], 0, cut, at)
            _receive(noise, port, table[problem.source[port]], cut, width, at)
    for i in range(len(out)):
        mine, sums = table[i], out[i]
        for k in range(width):
            sums[k] = 0.0
        for port in range(problem.ports[i], problem.ports[i + 1]):
            held, queue = noise.held[port, at:], noise.queue[:, port, at:]
            entering, leaving = queue[round % len(queue)], queue[(round + 1) % len(queue)]
            theirs, mirror = table[problem.source[port]], noise.held[noise.opposite[port]]
            total, guess, flows = noise.total[port], noise.guess[port], noise.flows[port]
            weight = problem.edge_weight[port]
            for k in range(free):
                entering[k] = held[k]
                sums[k] += weight * (mine[k] - leaving[k])
            for k in range(free, width):
                if not up[port]:
                    flow = 0.0
                elif noise.running_sums:
                    total[k] += theirs[k]
                    better = total[k] if arrives[port] else guess[k] + held[k]
                    flow, guess[k] = mine[k] - (better - guess[k]), better
                else:
                    flow = mirror[k] - held[k]
                entering[k], flows[k] = flow + noise.lag * (flow - flows[k]), flow
                sums[k] += weight * leaving[k]


@compiled
def run(
    problem: Problem, work: Work, noise: Noise | None, first: int, last: int, alpha: float, tau: float, alternated: bool
) -> None:
    """Whole rounds, when every player is in this block."""
    for round in range(first, last):
        accelerate(work, round, alpha, tau, alternated)
        if noise is None:
            mix(problem, work.point, work.apart)
        else:
            _mix_noisily(problem, noise, round, 0, work.point, work.apart, 0)
        decide(problem, work)
        if problem.rule == FORWARD_BACKWARD:
            if noise is None:
                mix(problem, work.u, work.u_apart)
            else:
                _mix_noisily(problem, noise, round, 1, work.u, work.u_apart, work.apart.shape[1])
            price(problem, work)
