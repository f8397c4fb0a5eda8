"""Source and receiver terms, eliminated exactly from a least-squares problem.

Weighted data are modelled as b = Ac + Ss + Rr, where c is the map, s holds a term per source and r a term per receiver.
A row of S has the datum's weight in the column of its source, and likewise a row of R for its receiver.

Whatever the map, the best terms are a linear function of its residual. Solving for the map with that part projected
out of every row is therefore the joint solution, with no more unknowns than the map has. SᵀS is diagonal, so the
sources are eliminated first. That leaves one dense system for the receivers, whose matrix is the Schur complement

    RᵀR − RᵀS (SᵀS)⁻¹ SᵀR.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from qstore.arrays import Floats, Ints
from qstore.inverse.symmetric import add_square
from qstore.parallel.threads import slices


class Terms:
    """One additive term per source and per receiver, for data with the given weights.

    `source` and `receiver` give each datum's id, or are None if there are no terms of that kind. The attributes
    `sources` and `receivers` are the distinct ids in rising order, which is the order of the terms.

    A constant trades between the two kinds in each group of sources and receivers that paths join. It is fixed by
    making the group's receiver terms sum to zero.
    """

    def __init__(self, source: Ints | None, receiver: Ints | None, weight: Floats) -> None:
        self.sources, self._source_matrix = _weighted_indicator(source, weight)  # S
        self.receivers, self._receiver_matrix = _weighted_indicator(receiver, weight)  # R
        self._source_diagonal = np.asarray(self._source_matrix.power(2).sum(axis=0)).ravel()  # of SᵀS

        # RᵀS (SᵀS)⁻¹, with shape (receivers, sources), is each receiver's share of each source's squared weights.
        coupling = self._receiver_matrix.T @ self._source_matrix
        inverse_diagonal = sparse.diags_array(1 / self._source_diagonal, shape=(len(self.sources),) * 2)
        self._receiver_shares = (coupling @ inverse_diagonal).tocsr()

        receiver_normal = (self._receiver_matrix.T @ self._receiver_matrix).toarray()
        schur_complement = receiver_normal - (self._receiver_shares @ coupling.T).toarray()

        # Penalise the sum of each group's receiver terms. The data say nothing of it, so it becomes exactly zero.
        if len(self.sources) and len(self.receivers):
            _, group = connected_components(coupling @ coupling.T, directed=False)
            same_group = group[:, None] == group
            schur_complement += same_group * np.diag(receiver_normal).mean() / np.bincount(group)[group]
        self._schur_factor = linalg.cholesky(schur_complement, lower=True)

    def fit(self, weighted: Floats) -> tuple[Floats, Floats]:
        """Return the terms of `sources` and of `receivers` that best explain weighted data, in unweighted units."""
        per_source = self._source_matrix.T @ weighted
        per_receiver = self._receiver_matrix.T @ weighted - self._receiver_shares @ per_source

        receiver_terms = linalg.cho_solve((self._schur_factor, True), per_receiver, check_finite=False)
        source_terms = (per_source.T / self._source_diagonal).T - self._receiver_shares.T @ receiver_terms
        return source_terms, receiver_terms

    def remove(self, weighted: Floats) -> Floats:
        """Return the part of weighted data that the terms cannot explain. This is a symmetric projection."""
        source_terms, receiver_terms = self.fit(weighted)
        return weighted - self._source_matrix @ source_terms - self._receiver_matrix @ receiver_terms

    def eliminate_from(self, normal: Floats, adjoint: Callable[[sparse.csr_array], Floats]) -> None:
        """Turn the upper triangle of AᵀA, in place, into that of the rows of A with the terms projected out.

        `adjoint` must return the product of Aᵀ with a matrix that has a row per datum. Two matrices are subtracted:
        AᵀS (SᵀS)⁻¹ SᵀA for the sources, and Bᵀ (Schur complement)⁻¹ B for the receivers, where
        B = RᵀA − RᵀS (SᵀS)⁻¹ SᵀA.
        """
        size = len(normal)
        per_receiver = adjoint(self._receiver_matrix).T if len(self.receivers) else np.zeros((0, size))

        if len(self.sources):
            source_columns = self._source_matrix.tocsc()
            share_columns = self._receiver_shares.tocsc()
            sources_per_chunk = max(64, 2**22 // size)  # about 32 MB of SᵀA at a time
            for part in slices(len(self.sources), sources_per_chunk):
                per_source = adjoint(source_columns[:, part].tocsr()).T
                per_receiver = per_receiver - share_columns[:, part] @ per_source
                add_square(normal, per_source / np.sqrt(self._source_diagonal[part])[:, None], -1.0)

        if len(self.receivers):
            add_square(normal, linalg.solve_triangular(self._schur_factor, per_receiver, lower=True), -1.0)


def _weighted_indicator(ids: Ints | None, weight: Floats) -> tuple[Ints, sparse.csr_array]:
    """Return the distinct ids, and a matrix of shape (data, ids) with each datum's weight in the column of its id."""
    if ids is None:
        return np.empty(0, np.int64), sparse.csr_array((len(weight), 0))
    distinct, column = np.unique(ids, return_inverse=True)
    return distinct, sparse.csr_array((weight, column, np.arange(len(weight) + 1)), (len(weight), len(distinct)))
