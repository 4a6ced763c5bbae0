"""The islands and their memory library, as Ray actors or as objects in this process. Both run the same code.

At an exchange each island sends the library its best particle, and the library answers with other islands' elites.
A frame is the msgpack array `[sender, epoch, payload]`; the payload holds rows of (fitness, particle) as doubles.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np

from nashmesh.agents.runtime import Cluster, whereabouts
from nashmesh.agents.search import Data
from nashmesh.scenarios.arrays import Array, Indices
from nashmesh.solvers.library import Library
from nashmesh.solvers.swarms import MEMORY, Seeker

LIBRARY = -1
#: How many elites an island receives at an exchange, and how many finds the library keeps from past lives.
MIGRANTS, ARCHIVE = 3, 500


def pack(sender: int, epoch: int, particles: Array, fitness: Array) -> bytes:
    return msgpack.packb((sender, epoch, np.column_stack([fitness, particles]).astype("<f8").tobytes()))


def unpack(frame: bytes, size: int) -> tuple[int, Array, Array]:
    sender, _, payload = msgpack.unpackb(frame)
    rows = np.frombuffer(payload, "<f8").reshape(-1, size + 1)
    return sender, rows[:, 1:], rows[:, 0]


@dataclass(frozen=True)
class Step:
    """An island after an iteration."""

    best: Array
    fitness: float
    evaluations: int


class Island:
    """A subpopulation, or the extragradient partner."""

    def __init__(self, seeker: Seeker, index: int) -> None:
        self._seeker, self._index = seeker, index

    def where(self) -> Data:
        return whereabouts()

    def run(self, iterations: int, restart: bool, target: float) -> list[Step]:
        """The state before the iterations and after each. They end early once the fitness reaches `target`."""
        seeker = self._seeker
        if restart:
            seeker.restart()
        steps = [Step(seeker.best, seeker.best_fitness, seeker.evaluations)]
        while len(steps) <= iterations and (len(steps) == 1 or seeker.best_fitness > target):
            seeker.iterate()
            steps.append(Step(seeker.best, seeker.best_fitness, seeker.evaluations))
        return steps

    def offer(self, epoch: int) -> bytes:
        return pack(self._index, epoch, self._seeker.best[None], np.array([self._seeker.best_fitness]))

    def receive(self, frame: bytes | None) -> None:
        if frame is not None:
            self._seeker.welcome(*unpack(frame, len(self._seeker.best))[1:])

    def snapshot(self) -> Data:
        return self._seeker.snapshot()

    def restore(self, snapshot: Data) -> None:
        self._seeker.restore(snapshot)


class MemoryLibrary:
    """Keeps the elites of the islands' present lives, to hand out, and the best of each past life, to list."""

    def __init__(self, islands: int, resolution: Array, share: bool) -> None:
        self._share, self._elites, self._archive = share, Library(MEMORY, resolution), Library(ARCHIVE, resolution)
        # Messages, payload bytes and wire bytes: to the library from each island, and back.
        self._ledger: Indices = np.zeros((2, islands, 3), dtype=np.int64)

    def where(self) -> Data:
        return whereabouts()

    def deposit(self, last: bool, *frames: bytes) -> None:
        """Take every offer, in the islands' order. The `last` offers of a life go to the archive."""
        for frame in frames:
            island, particles, fitness = unpack(frame, len(self._elites.resolution))
            self._ledger[0, island] += (1, particles.nbytes + fitness.nbytes, len(frame))
            (self._archive if last else self._elites).add(particles[0], fitness[0], island)
        if last:
            self._elites.clear()

    def answer(self, island: int, epoch: int) -> bytes | None:
        """The best elites that the island did not find itself, if there are any."""
        chosen = np.flatnonzero(self._elites.sources != island)[:MIGRANTS]
        if not self._share or not len(chosen):
            return None
        particles, fitness = self._elites.particles[chosen], self._elites.fitness[chosen]
        frame = pack(LIBRARY, epoch, particles, fitness)
        self._ledger[1, island] += (1, particles.nbytes + fitness.nbytes, len(frame))
        return frame

    def holdings(self) -> Array:
        """Every particle kept, best first."""
        order = np.argsort(np.concatenate([self._elites.fitness, self._archive.fitness]), kind="stable")
        return np.vstack([self._elites.particles, self._archive.particles])[order]

    def ledger(self) -> Indices:
        return self._ledger.copy()

    def snapshot(self) -> Data:
        return {"elites": self._elites.snapshot(), "archive": self._archive.snapshot(), "ledger": self.ledger()}

    def restore(self, snapshot: Data) -> None:
        self._elites.restore(snapshot["elites"])
        self._archive.restore(snapshot["archive"])
        self._ledger = np.array(snapshot["ledger"])


class Archipelago:
    """Calls the islands together. On Ray their frames pass from actor to actor, and never through the caller."""

    def __init__(
        self, seekers: Sequence[Seeker], names: Sequence[str], resolution: Array, share: bool, cluster: Cluster | None
    ) -> None:
        self._cluster, self._names = cluster, [*names, "library"]
        self._plans: list[tuple[Any, ...]] = [(Island, seeker, index) for index, seeker in enumerate(seekers)]
        self._plans.append((MemoryLibrary, len(seekers), resolution, share))
        self._members: list[Any] = []
        self.launch()

    def launch(self) -> None:
        """Start every member afresh. They are few, and a survivor may be busy with work that is now void."""
        if self._cluster is None:
            self._members, self.actors = [cls(*args) for cls, *args in self._plans], []
            return
        for member in self._members:
            self._cluster.kill(member)
        self._members = [self._cluster.spawn(*plan) for plan in self._plans]
        places = self._gather([self._call(member, "where") for member in self._members])
        self.actors = [{**place, "players": [], "role": name} for place, name in zip(places, self._names, strict=True)]

    def _call(self, member: Any, method: str, *args: object) -> Any:
        bound = getattr(member, method)
        return bound(*args) if self._cluster is None else bound.remote(*args)

    def _gather(self, calls: list[Any], names: Sequence[str] | None = None) -> list[Any]:
        # A costly fitness may take any time, and a dead actor is noticed without a time limit.
        return calls if self._cluster is None else self._cluster.gather(calls, names or self._names, seconds=86_400)

    def run(self, iterations: int, restart: bool, target: float) -> list[list[Step]]:
        calls = [self._call(island, "run", iterations, restart, target) for island in self._members[:-1]]
        return self._gather(calls, self._names[:-1])

    def exchange(self, epoch: int, last: bool) -> Indices:
        """Trade through the library, and return its ledger."""
        *islands, library = self._members
        offers = [self._call(island, "offer", epoch) for island in islands]
        # An actor takes one caller's calls in order, so every answer follows the deposit.
        deposited = self._call(library, "deposit", last, *offers)
        answers = [self._call(library, "answer", index, epoch) for index in range(len(islands))]
        calls = [self._call(island, "receive", answer) for island, answer in zip(islands, answers, strict=True)]
        calls += [deposited, self._call(library, "ledger")]
        return np.array(self._gather(calls, [*self._names, "library"])[-1])

    def holdings(self) -> Array:
        return np.array(self._gather([self._call(self._members[-1], "holdings")], self._names[-1:])[0])

    def snapshot(self) -> list[Data]:
        return self._gather([self._call(member, "snapshot") for member in self._members])

    def restore(self, snapshots: Sequence[Data]) -> None:
        self._gather(
            [self._call(member, "restore", data) for member, data in zip(self._members, snapshots, strict=True)]
        )
