"""The weighted linear relation between a map's coefficients and one period's data."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qstore.arrays import Floats, Ints
from qstore.inverse.rows import PathRows
from qstore.inverse.terms import Terms


@dataclass(frozen=True)
class Design:
    """A, where weighted datum i is factor[i] times the average along arc[i], with any terms projected out."""

    rows: PathRows
    arc: Ints
    factor: Floats
    terms: Terms | None = None

    @property
    def size(self) -> int:
        return self.rows.basis.size

    def project(self, weighted: Floats) -> Floats:
        return self.terms.remove(weighted) if self.terms else weighted

    def forward(self, coefficients: Floats, iterating: bool = False) -> Floats:
        rows = self.rows.for_iterating() if iterating else self.rows
        return self.project(self.factor * rows.forward(coefficients)[self.arc])

    def adjoint(self, weighted: Floats, iterating: bool = False) -> Floats:
        rows = self.rows.for_iterating() if iterating else self.rows
        return rows.adjoint(self.per_arc(self.factor * self.project(weighted)))

    def per_arc(self, values: Floats) -> Floats:
        return np.bincount(self.arc, values, len(self.rows.arcs)).astype(float, copy=False)

    def arc_weights(self) -> Floats:
        """The W of GᵀWG."""
        return self.per_arc(self.factor**2)

    def diagonal(self) -> Floats | None:
        """About the diagonal of AᵀA, where that is cheap."""
        return self.rows.gram_diagonal(self.arc_weights()) if self.rows.for_iterating() is self.rows else None

    def normal(self, gram: Floats | None = None) -> Floats:
        """The upper triangle of AᵀA. A `gram` that holds GᵀWG is used, and overwritten."""
        if gram is None:
            gram = np.zeros((self.size, self.size))
            self.rows.add_gram(self.arc_weights(), gram)
        if self.terms:
            shape = (len(self.arc), len(self.rows.arcs))
            to_arcs = sparse.csr_array((self.factor, self.arc, np.arange(shape[0] + 1)), shape).T.tocsr()
            self.terms.reduce(gram, lambda columns: self.rows.adjoint(to_arcs @ columns))
        return gram
