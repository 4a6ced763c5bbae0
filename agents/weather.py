"""Imperfect links as the choice of steps sees them."""

from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from nashmesh.network import compression, wire
from nashmesh.network.conditions import Conditions, Fates
from nashmesh.network.ports import Ports

if TYPE_CHECKING:
    from nashmesh.solvers.trials import Weather

SAMPLED_ROUNDS = 600


def refresh(conditions: Conditions, width: int) -> int:
    """About how many messages it takes a compressed or withheld vector of this width to get across."""
    codec, period = compression.codec(conditions.compress), 1
    if isinstance(codec, compression.TopK):
        period = ceil(width / codec.count)
    elif isinstance(codec, compression.Quantize) and codec.bits == 1:
        period = 3
    return period * max(1, ceil(conditions.trigger))


def staleness(conditions: Conditions, ports: Ports, width: int) -> float:
    """About how many rounds old a held value is. A delay counts for more than a pause, as it never lets up."""
    outage = conditions.loss * max(conditions.burst, 1 / (1 - conditions.loss))
    period = ports.period * refresh(conditions, width) / (1 - conditions.failure)
    return 1.5 * conditions.delay + (period - 1) / 3 + period * outage


def sample(conditions: Conditions, ports: Ports, width: int) -> "Weather":
    """The run's own first losses and outages. Top-k and triggers are modelled as sending every few rounds."""
    from nashmesh.solvers.trials import Weather

    fates = Fates(conditions, ports.player, ports.neighbour, ports.turns, ports.period)
    rounds = ceil(SAMPLED_ROUNDS / ports.period) * ports.period
    up = np.array([fates.up(round) for round in range(rounds)])
    arrives, lost = (
        np.empty((rounds, 2, len(ports.player)), dtype=np.bool_),
        np.zeros(len(ports.player), dtype=np.bool_),
    )
    turn = np.cumsum(up, axis=0) + ports.neighbour
    for round in range(rounds):
        for exchange in range(2):
            lost = fates.lost(round * wire.MAX_EXCHANGES + exchange, lost) if conditions.loss else lost
            arrives[round, exchange] = ~lost
    arrives &= (turn % refresh(conditions, width) == 0)[:, None]
    codec = compression.codec(conditions.compress)
    levels = codec.levels if isinstance(codec, compression.Quantize) else 0
    return Weather(up, arrives, ports.opposite, conditions.delay, levels, conditions.running_sums)
