"""The design matrix: the weighted linear relation between a map's coefficients and one period's data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qstore.arrays import Floats, Ints
from qstore.inverse.rows import PathRows
from qstore.inverse.terms import Terms


@dataclass(frozen=True)
class Design:
    """The matrix A, of shape (data, coefficients), that predicts weighted data from a map. It is never formed.

    Datum i is factor[i] times the map's average along arc[i], so its row of A is a multiple of a row of the matrix G
    of path averages. With `terms`, whatever source and receiver terms can explain is then projected out.

    A method that is told it is `iterating` may use the faster, approximate rows of `PathRows.for_iterating`. Otherwise
    the products also take a matrix, with a column for each set of coefficients or of data.
    """

    rows: PathRows  # G
    arc: Ints  # the row of G for each datum; several data may share one
    factor: Floats  # each datum's weight, times its change per unit of the path average
    terms: Terms | None = None

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.rows.basis.size

    def project(self, weighted: Floats) -> Floats:
        """Return the part of weighted data that source and receiver terms cannot explain: all, if there are none."""
        return self.terms.remove(weighted) if self.terms else weighted

    def forward(self, coefficients: Floats, iterating: bool = False) -> Floats:
        """Return Ac, the weighted data that the coefficients predict."""
        rows = self.rows.for_iterating() if iterating else self.rows
        return self.project(self._arcs_to_data @ rows.forward(coefficients))

    def adjoint(self, weighted: Floats, iterating: bool = False) -> Floats:
        """Return Aᵀb for weighted data b, with one value per coefficient."""
        rows = self.rows.for_iterating() if iterating else self.rows
        return rows.adjoint(self._arcs_to_data.T @ self.project(weighted))

    def per_arc(self, values: Floats) -> Floats:
        """Return the sum of the values of the data on each arc, from shape (data,) to (arcs,)."""
        return np.bincount(self.arc, values, len(self.rows.arcs)).astype(float, copy=False)

    def arc_weights(self) -> Floats:
        """Return the diagonal of W, with shape (arcs,), such that AᵀA = GᵀWG before any terms are projected out."""
        return self.per_arc(self.factor**2)

    def diagonal(self) -> Floats | None:
        """Return the diagonal of AᵀA without the terms, or None if the rows are too large for that to be cheap."""
        if self.rows.for_iterating() is not self.rows:
            return None
        return self.rows.gram_diagonal(self.arc_weights())

    def normal(self, gram: Floats | None = None) -> Floats:
        """Return the normal matrix AᵀA, with shape (size, size), of which only the upper triangle is filled.

        A caller that already has GᵀWG passes it as `gram`, which is then overwritten.
        """
        if gram is None:
            gram = np.zeros((self.size, self.size))
            self.rows.add_gram(self.arc_weights(), gram)

        if self.terms:
            data_to_arcs = self._arcs_to_data.T.tocsr()
            self.terms.eliminate_from(gram, lambda columns: self.rows.adjoint(data_to_arcs @ columns))
        return gram

    @cached_property
    def _arcs_to_data(self) -> sparse.csr_array:
        """The matrix that has each datum's factor in the column of its arc."""
        data_count = len(self.arc)
        return sparse.csr_array((self.factor, self.arc, np.arange(data_count + 1)), (data_count, len(self.rows.arcs)))
