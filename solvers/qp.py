"""Dense quadratic programs and affine variational inequalities, by DAQP."""

import daqp
import numpy as np

from nashmesh.scenarios.arrays import Array, Mask

_EQUALITY = 5


def solve_qp(
    matrix: Array, offset: Array, lower: Array, upper: Array, rows: Array, bound: Array, equality: Mask
) -> tuple[Array, Array] | None:
    """The x and row multipliers that solve the inequality with map `matrix @ x + offset` over a polyhedron.

    That is the minimum of a quadratic if `matrix` is symmetric. DAQP's tolerances are absolute, so the variables
    should be of order one. Returns None if it finds no solution.
    """
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    norms[norms == 0] = 1.0
    bound = bound / norms
    x, _, flag, info = daqp.solve(
        np.array(matrix, order="C"),
        np.array(offset),
        np.ascontiguousarray(rows / norms[:, None]),
        np.minimum(np.concatenate([upper, bound]), 1e30),
        np.maximum(np.concatenate([lower, np.where(equality, bound, -np.inf)]), -1e30),
        np.concatenate([np.zeros(len(offset)), _EQUALITY * equality]).astype(np.intc),
        is_avi=bool(np.abs(matrix - matrix.T).max() > 1e-14 * np.abs(matrix).max()),
        primal_tol=1e-12,
    )
    if flag < 1 or not np.isfinite(x).all():
        return None
    return np.minimum(np.maximum(x, lower), upper), info["lam"][len(offset) :] / norms
