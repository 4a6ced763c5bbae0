"""The central methods, `newton` and `extragradient`. They run in the caller's process and send nothing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nashmesh.agents.search import Data, Observation, Search
from nashmesh.scenarios.arrays import Array
from nashmesh.scenarios.errors import InputError
from nashmesh.scenarios.game import Game
from nashmesh.solvers.certificate import Certifier
from nashmesh.solvers.extragradient import Extragradient
from nashmesh.solvers.kkt import System
from nashmesh.solvers.newton import newton, step_limit
from nashmesh.solvers.qp import solve_qp
from nashmesh.solvers.scales import Scales
from nashmesh.solvers.settings import Setting
from nashmesh.solvers.starts import starting_point

MULTIPLIERS = Setting("multipliers", str, choices=("shared", "per-player"))
PRESET = Setting("preset", str, choices=("paper",))
STEP = Setting("step", above=True)
#: The step and the iterations of the HCPSO paper's experiments.
PAPER_STEP, PAPER_ROUNDS = 0.5, 50
#: Up to this many variables, extragradient projects on the constraints. Beyond it, multipliers join the search.
PROJECTED = 200


class _Start(Setting):
    """One of the choices, or a number for every variable."""

    def read(self, given: object) -> Any:
        number = self._number(str(given))
        return super().read(given) if np.isnan(number) else number


START = _Start("start", str, choices=("zero", "center", "random"))
SETTINGS: dict[str, tuple[Setting, ...]] = {"newton": (MULTIPLIERS, START), "extragradient": (PRESET, STEP, START)}


def open_central(
    game: Game, method: str, settings: Mapping[str, Any], *, seed: int, tol: float, max_rounds: int | None
) -> Search:
    if method == "newton":
        return NewtonSearch(game, settings, seed, tol)
    return ExtragradientSearch(game, settings, seed, max_rounds)


def _start(game: Game, start: str | float, seed: int) -> Array:
    with np.errstate(all="ignore"):
        x = starting_point(game, start, seed) if isinstance(start, str) else np.clip(start, game.lower, game.upper)
        if not np.isfinite(game.costs.gradient(x)).all():
            raise InputError(f"The costs are undefined at start={start}. Choose another start.")
    return x


class NewtonSearch(Search):
    """A round is one step. The run goes on past the tolerance, since the last digits cost a step or two."""

    stops_when_certified = False
    _solved: bool

    def __init__(self, game: Game, settings: Mapping[str, Any], seed: int, tol: float) -> None:
        self._settings, self._seed, self._tol = {"multipliers": "shared", **settings}, seed, tol
        self.per_player = self._settings["multipliers"] == "per-player"
        self.default_rounds = step_limit(game)
        self._certifier = Certifier(game, self.per_player)
        self._start = _start(game, settings["start"], seed) if "start" in settings else None
        self.restore({"round": 0})

    def plan(self, done: int, residuals: Sequence[tuple[int, float]]) -> list[int]:
        return [done + 1]

    def advance(self, stops: Sequence[int]) -> list[Observation]:
        observations = []
        for stop in stops:
            while self._round < stop and not self._solved:
                iterate = next(self._iterates)
                self._round += 1
                self._solved = iterate.solved
                self._last = Observation(self._round, iterate.x, iterate.multipliers, finished=iterate.solved)
                self._trail.append(self._last)
            observations.append(self._last)
            if self._solved:
                break
        return observations

    def conclude(self, last: Observation) -> Observation:
        """Without a solution, the best point of all the restarts says more than the latest."""
        if last.finished or not self._trail:
            return last
        best = min(self._trail, key=lambda seen: self._certifier.residuals(seen.x, seen.multipliers).worst)
        return Observation(last.round, best.x, best.multipliers)

    def snapshot(self) -> Data:
        return {"round": self._round}

    def restore(self, snapshot: Data) -> None:
        """The steps follow from the seed and are few, so they are taken again."""
        self._iterates = newton(self._certifier, self._seed, self._tol, self._start)
        self._round, self._solved = 0, False
        self._last = Observation(0, self._certifier.scales.interior if self._start is None else self._start)
        self._trail: list[Observation] = []
        self.advance([snapshot["round"]])

    def report(self) -> Data:
        return {"parameters": dict(self._settings)}


class ExtragradientSearch(Search):
    """A round is one step, with its two projections."""

    default_rounds = 50_000

    def __init__(self, game: Game, settings: Mapping[str, Any], seed: int, max_rounds: int | None) -> None:
        self._settings, self._end = dict(settings), None
        if "preset" in settings:
            self._settings = {"step": PAPER_STEP, "start": "center", **settings}
            self._end = self.default_rounds = max(max_rounds or 0, PAPER_ROUNDS)
            self.stops_when_certified = False
        self._scales = scales = Scales(game)
        self._system = System(scales, per_player=False, dense=False)
        self._projects = scales.rows.polyhedral and len(scales.rows) > 0 and len(game.variables) <= PROJECTED
        x = _start(game, self._settings["start"], seed) if "start" in self._settings else scales.interior
        self._z = x if self._projects else np.concatenate([x, np.zeros(len(scales.rows))])
        self._round, self._step = 0, self._settings.get("step", 1.0)
        self._rescale(x)

    def _rescale(self, x: Array) -> None:
        """Measure distances by the curvature at x, unless the user's step fixes the units."""
        self._scaled_at, adapts = x, "step" not in self._settings
        with np.errstate(all="ignore"):
            units = self._system.units(x)
        factors = units.factors[: len(self._z)] if adapts else np.ones(len(self._z))
        if not self._projects:
            self._method = Extragradient(self._system.operator, self._system.clip, factors, adapts)
            return
        game, rows = self._scales.game, self._scales.rows
        unit = np.max(factors * (np.abs(x) + self._scales.lengths)) / factors
        polyhedron = game.lower / unit, game.upper / unit, rows.matrix * unit, rows.bound, rows.equality

        def project(point: Array) -> Array:
            solved = solve_qp(np.eye(len(point)), -point / unit, *polyhedron)
            return np.clip(point if solved is None else solved[0] * unit, game.lower, game.upper)

        self._method = Extragradient(game.costs.gradient, project, factors, adapts)

    def plan(self, done: int, residuals: Sequence[tuple[int, float]]) -> list[int]:
        return [done + max(1, done // 50)]

    def advance(self, stops: Sequence[int]) -> list[Observation]:
        observations, n = [], self._system.n
        for stop in stops:
            with np.errstate(all="ignore"):
                while self._round < stop and self._round != self._end:
                    self._z, self._step = self._method.advance(self._z, self._step)
                    self._round += 1
                    # Ever more rarely, so that the method's convergence in a fixed norm takes over.
                    if not self._scales.affine and self._round.bit_count() == 1 and np.isfinite(self._z).all():
                        self._rescale(self._z[:n])
            multipliers = None if self._projects else self._z[n : n + self._scales.rows.shared]
            observations.append(Observation(self._round, self._z[:n], multipliers, finished=self._round == self._end))
            if self._round == self._end:
                break
        return observations

    def snapshot(self) -> Data:
        return {"round": self._round, "z": self._z.copy(), "step": self._step, "scaled_at": self._scaled_at.copy()}

    def restore(self, snapshot: Data) -> None:
        self._round, self._z, self._step = snapshot["round"], np.array(snapshot["z"]), snapshot["step"]
        self._rescale(np.array(snapshot["scaled_at"]))

    def report(self) -> Data:
        return {"parameters": dict(self._settings)}
