"""What the memory library buys over isolated islands, and what a second core buys on a costly fitness."""

import math

import numpy as np
from measure import summary

import nashmesh

GAMES = ("river-basin", "cournot-capacity-75", "facchinei-a3", "murty-16")
SEEDS, ITERATIONS = 5, 100
REPEATS, COSTLY_ITERATIONS, QUADRATURE_POINTS = 3, 20, 2000


def library() -> None:
    print(f"Best fitness of three unpolished ciqpso islands after {ITERATIONS} iterations, {SEEDS} seeds")
    print(f"{'game':22}{'isolated':32}{'with the library':32}isolated / library")
    for game in GAMES:
        isolated, shared = ([final_fitness(game, seed, share) for seed in range(SEEDS)] for share in (False, True))
        ratios = [alone / together for alone, together in zip(isolated, shared, strict=True)]
        print(f"{game:22}{summary(isolated):32}{summary(shared):32}{summary(ratios)}")


def final_fitness(game: str, seed: int, share: bool) -> float:
    settings = {"polish": False, "share": share, "iterations": ITERATIONS}
    result = nashmesh.solve(game, "ciqpso", engine="local", seed=seed, max_rounds=ITERATIONS, settings=settings)
    return float(result.history["fitness"][-1])


def costly_duopoly() -> nashmesh.Game:
    """Two firms whose marginal profit is an average over demand shocks, summed in plain Python."""

    def firm(own: int) -> nashmesh.Player:
        def expected(x: np.ndarray, outcome: int) -> float:
            mine, total = float(x[own]), float(x[0] + x[1])
            shocks = (1 + k / QUADRATURE_POINTS for k in range(QUADRATURE_POINTS))
            prices = (10 * math.exp(-total / shock) * (mine, 1 - mine / shock)[outcome] for shock in shocks)
            return sum(prices) / QUADRATURE_POINTS - (mine, 1)[outcome]

        return nashmesh.Player(
            f"firm {own + 1}",
            {f"q{own + 1}": (0, 3)},
            profit=lambda x: expected(x, 0),
            gradient=lambda x: expected(x, 1),
        )

    return nashmesh.from_callables([firm(0), firm(1)], shared=["q1 + q2 <= 1.5"])


def cores() -> None:
    game, ratios = costly_duopoly(), []
    options = {"max_rounds": COSTLY_ITERATIONS, "settings": {"islands": 2, "polish": False}}
    with nashmesh.session():
        for seed in range(REPEATS):
            local, remote = (nashmesh.solve(game, "ciqpso", engine=e, seed=seed, **options) for e in ("local", "ray"))
            assert local.x == remote.x
            ratios.append(local.seconds["solve"] / remote.seconds["solve"])
    print(
        f"Two islands on a costly fitness, time in one process / time on two actors, {REPEATS} runs: {summary(ratios)}"
    )


def main() -> None:
    library()
    print()
    cores()
