"""A damped problem reduced to the cells or splines that its paths touch.

The others are held only by the penalty, which is sparse, so they are eliminated exactly and cheaply. Around one array
they are most of the map, and each of the many solves that choose a damping is then tens of times quicker.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from qstore.arrays import Bools, Floats


def penalty_on_sampled(penalty_rows: sparse.csr_array, is_sampled: Bools) -> Floats:
    """Return the Schur complement of DᵀD: the least penalty over all values elsewhere, as a matrix on the sampled."""
    penalty = (penalty_rows.T @ penalty_rows).tocsr()
    sampled, others = np.flatnonzero(is_sampled), np.flatnonzero(~is_sampled)
    reduced = penalty[sampled][:, sampled].toarray()

    coupling = penalty[others][:, sampled]
    edge = np.unique(coupling.indices)
    at_edge = coupling[:, edge]
    reduced[np.ix_(edge, edge)] -= at_edge.T @ splu(penalty[others][:, others].tocsc()).solve(at_edge.toarray())
    return reduced


def solve_on_sampled(normal: Floats, penalty: Floats, right: Floats, is_sampled: Bools) -> Floats:
    """Return coefficients that are right wherever a path passes, and zero elsewhere.

    `normal` is the upper triangle of AᵀA on the sampled coefficients, and `right` is Aᵀb on all.
    """
    factor = linalg.cho_factor(normal + penalty, overwrite_a=True, check_finite=False)
    coefficients = np.zeros(len(right))
    coefficients[is_sampled] = linalg.cho_solve(factor, right[is_sampled], check_finite=False)
    return coefficients
