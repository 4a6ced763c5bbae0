"""NashOpt on a quadratic game: the seconds from building the problem to its answer, and that answer."""

import json
import sys
import time
from functools import partial
from itertools import pairwise

import jax.numpy as jnp
import numpy as np
from nashopt import GNEP, GNEP_LQ

given = json.loads(sys.argv[1])
matrix, offset, rows, bound, upper = (np.array(given[name]) for name in ("matrix", "offset", "A", "b", "upper"))
sizes, lower = np.diff(given["offsets"]).tolist(), np.zeros(len(offset))
hessians, linear = [], []
for start, stop in pairwise(given["offsets"]):
    hessian, own = np.zeros_like(matrix), np.zeros_like(offset)
    hessian[:, start:stop], hessian[start:stop], own[start:stop] = (
        matrix[start:stop].T,
        matrix[start:stop],
        offset[start:stop],
    )
    hessians.append(hessian)
    linear.append(own)


def cost(hessian: jnp.ndarray, own: jnp.ndarray, x: jnp.ndarray) -> jnp.ndarray:
    return x @ hessian @ x / 2 + own @ x


def general() -> np.ndarray:
    costs = [partial(cost, jnp.array(hessian), jnp.array(own)) for hessian, own in zip(hessians, linear, strict=True)]
    game = GNEP(sizes, costs, g=lambda x: rows @ x - bound, ng=len(bound), lb=lower, ub=upper, variational=True)
    return game.solve(verbose=0).x


def quadratic() -> np.ndarray:
    game = GNEP_LQ(sizes, hessians, linear, lb=lower, ub=upper, A=rows, b=bound, variational=True, solver="dr_daqp")
    return game.solve().x


times = []
for _ in range(given["repeats"]):
    began = time.perf_counter()
    x = {"general": general, "quadratic": quadratic}[given["solver"]]()
    times.append(time.perf_counter() - began)
print(json.dumps({"seconds": float(np.median(times)), "x": np.asarray(x).tolist()}))
