"""The one loop. It owns limits, stopping, history, the check for divergence, snapshots and recovery.

The search plans which rounds are observed and checked. The loop runs that plan in windows sized by the clock, by
`window` and by checkpoints. A window's end is not recorded unless it was planned, so timing never changes a result.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

import numpy as np

from nashmesh.agents import interrupts
from nashmesh.agents.history import History
from nashmesh.agents.search import ActorLost, Data, Observation, Search, Stalled
from nashmesh.scenarios.arrays import Array
from nashmesh.scenarios.errors import InputError
from nashmesh.scenarios.game import Game
from nashmesh.solvers.certificate import Certificate, Certifier

WINDOW_SECONDS = 0.75
SNAPSHOT_SECONDS = 3.0
# Recoveries from one snapshot before the run is given up.
MAX_RECOVERIES = 5
HUGE_RESIDUAL, HUGE_VALUE = 1e15, 1e100
# So many observations in a row at which a cost is undefined are not a passing visit.
UNDEFINED_RUN = 10


@dataclass(frozen=True)
class Limits:
    tol: float
    max_rounds: int
    window: int | None = None
    checkpoint_every: int | None = None


@dataclass
class Position:
    """Where the loop stands. `verdict` is set once the rounds have ended for a reason other than a limit."""

    round: int = 0
    planned: list[int] = field(default_factory=list)
    history: History = field(default_factory=History)
    verdict: str | None = None

    def copy(self) -> "Position":
        return Position(self.round, list(self.planned), self.history.copy(), self.verdict)


@dataclass(frozen=True)
class Ending:
    status: str
    last: Observation
    certificate: Certificate
    history: History
    report: Data
    recoveries: list[Data]
    seconds: float
    message: str | None


class Loop:
    """`keep` is given each snapshot that should reach the disk, and `show` each window's round and residual."""

    def __init__(
        self,
        game: Game,
        search: Search,
        limits: Limits,
        keep: Callable[[Position, Data], None] | None = None,
        show: Callable[[int, float], None] | None = None,
        reference: Array | None = None,
    ) -> None:
        self._game, self._search, self._limits = game, search, limits
        self._keep, self._show, self._reference = keep, show, reference
        self._certifier = Certifier(game, search.per_player)
        self._at = Position()
        self._saved: tuple[Position, Data] | None = None
        self._recoveries: list[Data] = []
        self._next_snapshot = self._seconds = 0.0
        self._pace = 16

    def resume(self, position: Position, snapshot: Data) -> None:
        self._saved = (position, snapshot)
        self._roll_back()

    def run(self) -> Ending:
        message = None
        while True:
            try:
                if message is None:
                    self._rounds()
                return self._ending(message)
            except ActorLost as lost:
                message = self._recover(lost)
            except (Stalled, KeyboardInterrupt) as halt:
                if self._saved is None or message is not None:
                    raise
                message = str(halt)
            if message is not None:
                self._roll_back()

    def _rounds(self) -> None:
        if self._saved is None:
            (first,) = self._search.advance([0])
            self._at.history.add(
                first, self._certifier.residuals(first.x, first.multipliers, first.spread), self._reference
            )
            self._at.verdict = "finished" if first.finished else None
            self._snapshot(to_disk=True)
        if self._is_over():
            return
        self._search.prepare()
        self._next_snapshot = time.monotonic() + SNAPSHOT_SECONDS
        every = self._limits.checkpoint_every
        while not self._is_over():
            began = time.monotonic()
            try:
                self._window()
                due = every is not None and self._at.round % every == 0
                if not self._is_over() and (due or time.monotonic() > self._next_snapshot):
                    self._snapshot(to_disk=due or every is None)
            finally:
                self._seconds += time.monotonic() - began

    def _is_over(self) -> bool:
        return self._at.verdict is not None or self._at.round >= self._limits.max_rounds or interrupts.requested()

    def _window(self) -> None:
        at, limits = self._at, self._limits
        at.planned = at.planned or self._search.plan(at.round, at.history.residuals)
        end = min(at.planned[-1], limits.max_rounds, at.round + min(limits.window or self._pace, self._pace))
        if limits.checkpoint_every:
            end = min(end, (at.round // limits.checkpoint_every + 1) * limits.checkpoint_every)
        began, first = time.monotonic(), at.round
        observations = self._search.advance([*(stop for stop in at.planned if stop < end), end])
        rate = (observations[-1].round - first) / (time.monotonic() - began + 1e-9)
        self._pace = max(1, min(int(rate * WINDOW_SECONDS), 16 * self._pace))
        for seen in observations:
            at.round = seen.round
            if seen.finished or seen.round == at.planned[0]:
                at.history.add(seen, self._certifier.residuals(seen.x, seen.multipliers, seen.spread), self._reference)
                at.planned = [] if seen.finished else at.planned[1:]
        if not at.planned:
            at.verdict = self._judge(observations[-1])
        if self._show is not None:
            self._show(at.round, at.history.residuals[-1][1])

    def _judge(self, seen: Observation) -> str | None:
        search, tol, residuals = self._search, self._limits.tol, self._at.history.residuals
        if search.stops_when_certified and residuals[-1][1] <= tol and self._certify(seen).holds(tol):
            return "finished"
        if seen.finished:
            return "finished"
        diverged = _has_blown_up(seen, residuals[-1][1])
        undefined = not diverged and all(value == inf for _, value in residuals[-UNDEFINED_RUN:])
        hopeless = undefined and sum(value == inf for _, value in residuals) > 2 * UNDEFINED_RUN
        if not hopeless and search.back_off(diverged or undefined, residuals):
            return None
        if undefined and len(residuals) >= UNDEFINED_RUN:
            self._blame_cost(seen.x)
        return "diverged" if diverged else None

    def _blame_cost(self, x: Array) -> None:
        game = self._game
        with np.errstate(all="ignore"):
            undefined = ~np.isfinite(game.costs.values(x))
            undefined[game.owners[np.isnan(game.costs.gradient(x))]] = True
        for player in np.flatnonzero(undefined)[:1]:
            own = ", ".join(f"{name} = {value:.6g}" for name, value in zip(game.variables, x[:8], strict=False))
            raise InputError(
                f"The cost of player {game.players[player]} is NaN or infinite where the run stays: {own}."
            )

    def _certify(self, seen: Observation) -> Certificate:
        return self._certifier.certify(seen.x, seen.multipliers, seen.spread)

    def _ending(self, message: str | None) -> Ending:
        at, search = self._at, self._search
        halted = message is not None or (at.verdict is None and at.round < self._limits.max_rounds)
        if self._keep is not None:
            self._snapshot(to_disk=True)
        began = time.monotonic()
        (last,) = search.advance([at.round])
        history = at.history.copy()
        if history.residuals[-1][0] != at.round:
            history.add(last, self._certifier.residuals(last.x, last.multipliers, last.spread), self._reference)
        diverged = at.verdict == "diverged" or _has_blown_up(last, history.residuals[-1][1])
        final = last if halted or diverged else search.conclude(last)
        certificate = self._certify(final)
        if halted:
            status = "interrupted"
        elif certificate.holds(self._limits.tol):
            status = "converged"
        else:
            status = "diverged" if diverged else "approximate" if last.finished else "round-limit"
        seconds = self._seconds + time.monotonic() - began
        return Ending(status, final, certificate, history, search.report(), self._recoveries, seconds, message or None)

    def _snapshot(self, to_disk: bool) -> None:
        began = time.monotonic()
        self._saved = (self._at.copy(), self._search.snapshot())
        if to_disk and self._keep is not None:
            self._keep(*self._saved)
        self._next_snapshot = time.monotonic() + max(SNAPSHOT_SECONDS, 30 * (time.monotonic() - began))

    def _roll_back(self) -> None:
        assert self._saved is not None
        self._at = self._saved[0].copy()
        self._search.restore(self._saved[1])

    def _recover(self, lost: ActorLost) -> str | None:
        """Go back to the last snapshot with new actors. Return a message if the run must end instead."""
        if self._saved is None:
            raise Stalled(f"An actor was lost before the run could start ({lost}).")
        back_to = self._saved[0].round
        if interrupts.requested():
            return ""
        if sum(recovery["resumed_from"] == back_to for recovery in self._recoveries) == MAX_RECOVERIES:
            names = ", ".join(self._recoveries[-1]["lost"][:6]) or str(lost)
            return f"Gave up after {MAX_RECOVERIES} recoveries from round {back_to}. Lost last: {names}."
        recovery = {"round": self._at.round, "resumed_from": back_to, "lost": []}
        self._recoveries.append(recovery)
        try:
            recovery["lost"] = self._search.recover() or []
            self._roll_back()
        except ActorLost as again:
            return self._recover(again)
        except (Stalled, KeyboardInterrupt) as halt:
            return str(halt)
        return None


def _has_blown_up(seen: Observation, residual: float) -> bool:
    """An infinite residual alone is not enough: the costs may be undefined at a point on the way."""
    arrays = [seen.x] if seen.multipliers is None else [seen.x, seen.multipliers]
    if seen.spread is not None:
        arrays += [seen.spread.estimates_low, seen.spread.estimates_high, seen.spread.multipliers_high]
    too_far = seen.spread is not None and HUGE_RESIDUAL < residual < inf
    return too_far or not all(np.all(np.abs(array) < HUGE_VALUE) for array in arrays)
