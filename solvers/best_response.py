"""What each player could gain by moving alone."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nashmesh.scenarios.arrays import Array
from nashmesh.scenarios.costs import FunctionCosts, MarketCosts
from nashmesh.scenarios.errors import InputError
from nashmesh.solvers.qp import solve_qp
from nashmesh.solvers.scales import Scales

#: How far a player may move, in extents, towards a finite and an infinite bound. It keeps every gain finite.
REACH_BOUNDED, REACH_UNBOUNDED = 1e9, 1e3


class BestResponses:
    """A constraint that the point breaks is relaxed by as much, so that staying put is always allowed."""

    def __init__(self, scales: Scales) -> None:
        self.game, self.rows, self.scales = scales.game, scales.rows, scales

    @cached_property
    def _separable(self) -> bool:
        """Whether each variable can be chosen by itself, from a parabola on an interval."""
        game = self.game
        if not self.scales.affine or self.rows.nonlinear:
            return False
        if len(self.rows) and np.add.reduceat(self.rows.involves, game.offsets[:-1], axis=1, dtype=np.int32).max() > 1:
            return False
        if isinstance(game.costs, MarketCosts) or game.kind == "linear-vi":
            return True
        row, column = np.nonzero(game.costs.jacobian(self.scales.origin))
        return not np.any((game.owners[row] == game.owners[column]) & (row != column))

    def gains(self, x: Array, gradient: Array, forces: Array) -> tuple[Array, Array]:
        """Each player's gain, and the move that earns it. `forces` is the size of the terms in each gradient."""
        game, rows = self.game, self.rows
        extents = np.abs(x) + self.scales.lengths
        down = np.minimum(x - game.lower, extents * np.where(np.isinf(game.lower), REACH_UNBOUNDED, REACH_BOUNDED))
        up = np.minimum(game.upper - x, extents * np.where(np.isinf(game.upper), REACH_UNBOUNDED, REACH_BOUNDED))
        low, high = -np.maximum(down, 0), np.maximum(up, 0)
        slack = np.where(rows.equality, 0.0, np.maximum(-rows.values(x), 0))
        if self._separable:
            return self._parabolas(x, gradient, low, high, slack)
        gains, moves = np.zeros(len(game.players)), np.zeros(len(x))
        for player in range(len(game.players)):
            own = game.own(player)
            money = float(forces[own] @ extents[own])
            problem = _Deviation(self.scales, player, x, gradient[own], extents[own], money, slack)
            gain, move = problem.solve(low[own] / extents[own], high[own] / extents[own])
            gains[player], moves[own] = gain * money, move * extents[own]
        return gains, moves

    def _parabolas(self, x: Array, gradient: Array, low: Array, high: Array, slack: Array) -> tuple[Array, Array]:
        row, column = np.nonzero(self.rows.involves)
        slopes, equality = self.rows.matrix[row, column], self.rows.equality[row]
        limits = slack[row] / slopes
        np.minimum.at(high, column, np.where((slopes > 0) | equality, limits, np.inf))
        np.maximum.at(low, column, np.where((slopes < 0) | equality, limits, -np.inf))
        bend = self.game.costs.curvature(x)
        if self.game.kind == "linear-vi":
            bend = np.abs(bend)  # The inequality is the problem; a negative diagonal stands for no player's cost.
        # A concave cost is least at the end of the interval that lies further from its peak.
        end = np.where(gradient + bend * (low + high) / 2 > 0, low, high)
        moves = np.where(bend > 0, np.minimum(np.maximum(-gradient / bend, low), high), end)
        gains = np.maximum(-moves * (gradient + bend * moves / 2), 0)
        return np.add.reduceat(gains, self.game.offsets[:-1]), np.where(gains > 0, moves, 0.0)


class _Deviation:
    """One player's problem, with moves in extents and cost in `money`."""

    def __init__(
        self, scales: Scales, player: int, x: Array, gradient: Array, extents: Array, money: float, slack: Array
    ) -> None:
        game, self.rows = scales.game, scales.rows
        self.x, self.own, self.extents, self.money = x, game.own(player), extents, money
        self.bounds = np.minimum(game.lower, x)[self.own], np.maximum(game.upper, x)[self.own]
        self.used = np.flatnonzero(self.rows.involves[:, self.own].any(axis=1))
        self.equality = self.rows.equality[self.used]
        self.limits = (self.rows.values(x) + slack)[self.used]
        slopes = self.rows.gradients(scales.nudge(x))[self.used, self.own] * extents
        self.norms = np.nan_to_num(np.abs(slopes).sum(axis=1), nan=1.0, posinf=1.0) + slack[self.used]
        self.norms[self.norms == 0] = 1.0
        self.function = game.costs.functions[player] if isinstance(game.costs, FunctionCosts) else None
        if self.function is None:
            self.offset = gradient * extents / money
            block = np.diag(game.costs.curvature(x)[self.own]) if isinstance(game.costs, MarketCosts) else None
            block = game.costs.jacobian(x)[self.own, self.own] if block is None else block
            self.matrix = block * np.outer(extents, extents) / money
        else:
            self.present = float(self.function.value(x))

    def point(self, move: Array) -> Array:
        x = np.tile(self.x, (*move.shape[:-1], 1))
        x[..., self.own] = np.clip(x[..., self.own] + move * self.extents, *self.bounds)
        return x

    def cost(self, move: Array) -> Array:
        if self.function is None:
            return np.asarray(np.sum(move * (self.offset + move @ self.matrix / 2), axis=-1))
        return (self.function.value(self.point(move)) - self.present) / self.money

    def slope(self, move: Array) -> Array:
        if self.function is None:
            return np.asarray(self.offset + self.matrix @ move)
        return np.asarray(self.function.gradient(self.point(move), self.own) * self.extents / self.money)

    def room(self, move: Array) -> Array:
        return np.asarray((self.limits - self.rows.values(self.point(move))[..., self.used]) / self.norms)

    def room_slopes(self, move: Array) -> Array:
        slopes = self.rows.gradients(self.point(move))[self.used, self.own]
        return np.asarray(-slopes * self.extents / self.norms[:, None])

    def score(self, moves: Array) -> Array:
        """The cost of each move, or infinity if it is not allowed."""
        try:
            room, cost = self.room(moves), self.cost(moves)
        except InputError:
            # A user's function may fail far from the answer. That rules out those moves alone.
            return np.concatenate([self.score(move[None]) for move in moves]) if len(moves) > 1 else np.array([np.inf])
        allowed = np.all(np.where(self.equality, -np.abs(room), room) >= -1e-10, axis=-1)
        return np.where(allowed & ~np.isnan(cost), np.maximum(cost, -1e100), np.inf)

    def solve(self, low: Array, high: Array) -> tuple[float, Array]:
        stay = np.zeros(len(low))
        quadratic = self.function is None and self.rows.nonlinear.keys().isdisjoint(self.used.tolist())
        if quadratic and np.linalg.eigvalsh(self.matrix)[0] > -1e-13:
            # The ridge makes a linear cost strictly convex; it hides a gain of at most 1e-9 of the player's money.
            ridged = self.matrix + 1e-9 * np.eye(len(low))
            if solved := solve_qp(
                ridged, self.offset, low, high, -self.room_slopes(stay), self.room(stay), self.equality
            ):
                return max(0.0, -float(self.cost(solved[0]))), solved[0]
        samples, scores, starts = self._survey(low, high)
        ends = np.array([self._descend(start, low, high) for start in (stay, *starts)])
        moves = np.vstack([stay, samples, ends])
        scores = np.concatenate([[0.0], scores, self.score(ends)])
        best = int(np.argmin(scores))
        rounding = 0.0 if self.function is None else 16 * np.finfo(float).eps * abs(self.present) / self.money
        return max(0.0, -float(scores[best]) - rounding), moves[best]

    def _survey(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Moves along rays at every distance and all over the box, their scores, and those worth descending from."""
        rng, size = np.random.default_rng(0), len(low)
        directions = np.vstack([np.eye(size)[rng.permutation(size)[:6]], rng.normal(size=(min(size - 1, 2) * 3, size))])
        rays = np.clip(np.vstack([directions, -directions])[:, None] * np.logspace(-3, 3, 73)[:, None], low, high)
        samples = np.vstack([rays.reshape(-1, size), low, high, rng.uniform(low, high, (62, size))])
        scores = self.score(samples)
        # A ray that goes down again after going up has found another valley, though perhaps not its floor.
        along = scores[: rays.size // size].reshape(rays.shape[:2])
        dips = np.zeros(along.shape, dtype=np.bool_)
        dips[:, 1:-1] = (along[:, 1:-1] < along[:, :-2]) & (along[:, 1:-1] <= along[:, 2:])
        valleys = np.flatnonzero(dips)[np.argsort(along[dips])][:3]
        # Arbitrary starts slide off a saddle, and serve where equalities leave no sample allowed.
        arbitrary = np.clip(np.outer([0.1, -1.5, 1.5], rng.normal(size=size)), low, high)[: 3 if size > 1 else 0]
        return samples, scores, np.vstack([samples[np.union1d(valleys, [np.argmin(scores)])], arbitrary])

    def _descend(self, start: Array, low: Array, high: Array) -> Array:
        import warnings

        from scipy.optimize import minimize

        def part(function: Callable[[Array], Array], equal: bool) -> Callable[[Array], Array]:
            return lambda move: function(move)[self.equality == equal]

        constraints = [
            {"type": kind, "fun": part(self.room, equal), "jac": part(self.room_slopes, equal)}
            for kind, equal in (("eq", True), ("ineq", False))
            if np.any(self.equality == equal)
        ]
        try:
            with warnings.catch_warnings(action="ignore"):
                found = minimize(  # type: ignore[call-overload]
                    lambda move: float(np.nan_to_num(self.cost(move), nan=1e30, posinf=1e30, neginf=-1e30)),
                    start,
                    jac=lambda move: np.nan_to_num(self.slope(move), posinf=1e8, neginf=-1e8),
                    method="SLSQP",
                    bounds=list(zip(low, high, strict=True)),
                    constraints=constraints,
                    options={"maxiter": 60, "ftol": 1e-13},
                )
        except InputError:
            return start
        return np.asarray(np.clip(np.nan_to_num(found.x), low, high))
