"""A block of players running rounds. One actor holds one block; the local engine is one block with everyone in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nashmesh.network.conditions import Conditions
from nashmesh.network.imperfect import ImperfectLinks
from nashmesh.network.links import Links, Transport
from nashmesh.network.ports import Ports
from nashmesh.scenarios.arrays import Indices
from nashmesh.scenarios.errors import InputError
from nashmesh.solvers.acceleration import Acceleration
from nashmesh.solvers.players import Players
from nashmesh.solvers.readings import Reading, read
from nashmesh.solvers.rule import Rule, State, Stepped

if TYPE_CHECKING:
    from nashmesh.solvers.compiled import Compiled


@dataclass(frozen=True, eq=False)
class Assignment:
    """Everything that a block is told. `compiled` asks for the compiled loops in place of the rule itself."""

    players: Players
    rule: Rule
    acceleration: Acceleration
    ports: Ports
    conditions: Conditions
    compiled: bool


class Memory(NamedTuple):
    """Everything that a block remembers. `latest` and `earlier` have a row per player, the rest a row per port."""

    round: int
    latest: State
    earlier: State
    links: dict[str, np.ndarray]
    ledger: Indices
    payloads: list[int]


class Report(NamedTuple):
    """What the coordinator is shown at a stop: a reading, and the totals of the ledger's columns."""

    reading: Reading
    sent: Indices


class Alone:
    """The transport of a block that has no peers."""

    def trade(self, frames: Mapping[int, bytes], limit: int) -> list[Any]:
        return []


class Block:
    def __init__(self, assignment: Assignment, memory: Memory, transport: Transport) -> None:
        self._assignment, self._round = assignment, memory.round
        players, rule, ports = assignment.players, assignment.rule, assignment.ports
        if assignment.conditions.perfect:
            self._links = Links(ports, transport)
        else:
            self._links = ImperfectLinks(ports, transport, assignment.conditions)
        self._links.recall(memory.links)
        self._links.ledger.counts = memory.ledger
        self._links.ledger.payloads = dict(enumerate(memory.payloads))
        self._latest, self._earlier = _copy(memory.latest), _copy(memory.earlier)
        self._compiled: Compiled | None = None
        if assignment.compiled:
            from nashmesh.solvers import compiled

            assert isinstance(rule, Stepped)
            self._compiled = compiled.Compiled(players, rule, ports.row, ports.source, ports.weight)
            self._latest, self._earlier = self._compiled.load(self._latest, self._earlier)
            self._compiled.warm_up(whole_rounds=not ports.peers)

    def advance(self, stops: Sequence[int]) -> list[Report]:
        reports = []
        with np.errstate(all="ignore"):  # The loop, not a warning, reports a run that overflows.
            for stop in stops:
                self._run(stop)
                reports.append(Report(read(self._latest), self._links.ledger.totals))
        return reports

    def _run(self, stop: int) -> None:
        links, speed = self._links, self._assignment.acceleration
        if self._compiled is not None and not links.ports.peers:
            self._compiled.run(self._round, stop, speed)
            for exchange, numbers in enumerate(self._compiled.exchanges):
                links.ledger.sent_by_all(exchange, 8 * numbers, stop - self._round)
        else:
            for round in range(self._round, stop):
                links.begin(round)
                if self._compiled is not None:
                    self._compiled.round(round, speed, links.swap)
                    continue
                point, self._earlier = speed.point(round, self._latest, self._earlier)
                self._latest = self._assignment.rule.step(self._assignment.players, links, point)
                if round == self._round:
                    _check_shapes(self._assignment.rule, point, self._latest)
        self._round = stop

    def memory(self) -> Memory:
        ledger = self._links.ledger
        state = _copy(self._latest), _copy(self._earlier)
        return Memory(self._round, *state, self._links.memory(), ledger.counts.copy(), list(ledger.payloads.values()))


def _copy(state: State) -> State:
    return {name: array.copy() for name, array in state.items()}


def _check_shapes(rule: Rule, before: State, after: object) -> None:
    shapes = {name: array.shape for name, array in before.items()}
    if not isinstance(after, dict) or {name: np.shape(array) for name, array in after.items()} != shapes:
        raise InputError(
            f"{type(rule).__name__}.step must return a state with the names and shapes it was given: {shapes}."
        )
