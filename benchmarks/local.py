"""The local engine against a plain NumPy loop, and the command's whole time."""

import subprocess
import sys
from functools import partial

import numpy as np
from measure import REPEATS, seconds, show, show_ratio

import nashmesh
from nashmesh.graphs import mesh_for

GAME = nashmesh.load("cournot-20x7")
C, GAMMA, XI, KAPPA, ALPHA = 100, 0.003, 0.02, 0.003, 0.3


def numpy_loop(rounds: int) -> np.ndarray:
    """The inertial iteration as one would write it: dense matrices, and no loop but the one over rounds."""
    mesh, a = mesh_for(GAME, None, 0), GAME.shared.matrix
    laplacian = np.diag(mesh.degree)
    laplacian[mesh.player, mesh.neighbour] = -1
    own = GAME.owners == np.arange(20)[:, None]
    jacobian, offset = GAME.costs.jacobian(np.zeros(32)), GAME.costs.gradient(np.zeros(32))
    now = before = (np.zeros((20, 32)), np.zeros((20, 7)), np.zeros((20, 7)))
    for _ in range(rounds):
        estimates, z, prices = (new + ALPHA * (new - old) for new, old in zip(now, before, strict=True))
        pulled = estimates - GAMMA * C * (laplacian @ estimates)
        stepped = np.clip(pulled - GAMMA * (estimates @ jacobian.T + offset + prices @ a), GAME.lower, GAME.upper)
        new_estimates, apart = np.where(own, stepped, pulled), laplacian @ prices
        new_z = z + XI * apart
        excess = (own * (2 * new_estimates - estimates)) @ a.T - GAME.shared.bound / 20
        new_prices = np.maximum(0, prices + KAPPA * (excess - laplacian @ (2 * new_z - z) - apart))
        before, now = now, (new_estimates, new_z, new_prices)
    return now[0][own]


def main() -> None:
    solve = partial(nashmesh.solve, GAME, engine="local", settings={"preset": "paper"})
    assert np.allclose(numpy_loop(200), list(solve(max_rounds=200).x.values()), rtol=0, atol=1e-12)
    ours, plain = [], []
    for _ in range(REPEATS):
        ours.append(1e6 * solve(max_rounds=200_000).seconds["solve"] / 200_000)
        plain.append(1e6 * seconds(lambda: numpy_loop(10_000)) / 10_000)
    print("A round of cournot-20x7 in one process")
    show("local engine, with monitoring", ours, "µs")
    show("vectorised NumPy loop", plain, "µs")
    show_ratio("NumPy / local engine", plain, ours)

    def timed(*arguments: str) -> list[float]:
        run = partial(subprocess.run, [sys.executable, *arguments], stdout=subprocess.DEVNULL, check=True)
        return [seconds(run) for _ in range(REPEATS)]

    print("Whole commands, with compiled code in the cache")
    whole, bare = timed("-m", "nashmesh", "run", "cournot-20x7", "--engine", "local"), timed("-c", "import numba")
    show("nashmesh run cournot-20x7 --engine local", whole, "s")
    show_ratio("that / python -c 'import numba'", whole, bare)
    show("nashmesh --help", timed("-m", "nashmesh", "--help"), "s")
