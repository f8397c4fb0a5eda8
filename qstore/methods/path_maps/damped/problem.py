"""One period's map by damped least squares, for data that are linear in it.

A datum is scale × (the path average of the map) + source term + receiver term. With the terms this is eq. 7 of
Dalton et al. (2008); without them it is a slowness map. The map is a best-fitting constant plus an anomaly m that
minimises

    Σ (weight × residual)² + f² [damping² ∫ |∇m|² dΩ + norm_damping² mean(m²)]

where f² is the mean of (weight × scale)², so that damping depends on neither the data's unit nor the cell size.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qstore.arrays import Bools, Floats
from qstore.errors import TooFewDataError
from qstore.inverse.anisotropy.joint_basis import JointBasis
from qstore.inverse.design import Design
from qstore.inverse.observations import Observations
from qstore.inverse.rows import PathRows
from qstore.inverse.solvers import Cholesky, Lsqr, Regulariser, SolverChoice


@dataclass(frozen=True)
class MapDamping:
    roughness: float
    norm: float | None = None  # None follows the roughness


@dataclass(frozen=True)
class MapFit:
    """An anomaly, and how the data are fitted by it together with the best constant and terms."""

    reference: float  # the constant
    anomaly: Floats  # its coefficients
    predicted: Floats
    predicted_by_constant: Floats
    source_terms: Floats  # by ascending key; empty if there are none
    receiver_terms: Floats
    data_sigma: float  # the standard deviation of the weighted data, as the residuals show it


@dataclass(frozen=True)
class DampedProblem:
    """One period's data, and the rows that relate a map to them."""

    rows: PathRows
    data: Observations
    source_terms: bool = False
    receiver_terms: bool = False
    offset: float = 0.0  # the uniform map that the data were measured against
    raised_reference: float | None = None  # what the map is damped towards, if that is not the best constant
    anisotropy_damping: float = 0.0  # of the 2ψ terms, if the basis has them

    def __getitem__(self, wanted: Bools) -> "DampedProblem":
        return replace(self, data=self.data[wanted], raised_reference=None)

    def with_weights_times(self, factor: Floats) -> "DampedProblem":
        return replace(self, data=replace(self.data, weight=self.data.weight * factor))

    @cached_property
    def design(self) -> Design:
        return self.data.design(self.rows, self.source_terms, self.receiver_terms)

    @property
    def parts(self) -> list[slice]:
        """For cross-validation: all the data share one set of terms."""
        return [slice(0, len(self.data))]

    @property
    def designs(self) -> list[Design]:
        return [self.design]

    @cached_property
    def constant_column(self) -> Floats:
        """The weighted data that a uniform map of 1 gives, less what the terms would take up."""
        return self.design.project(self.design.factor)

    def check_determined(self) -> None:
        """Raise an error unless the data determine at least a constant map."""
        factor = self.design.factor
        if np.sum(self.constant_column**2) <= 1e-14 * (factor @ factor):
            raise TooFewDataError(
                "source and receiver terms alone explain these data, so they say nothing of Q. Select events that "
                "share more stations, or set inversion.receiver_terms = false."
            )

    @cached_property
    def best_constant(self) -> float:
        """The constant map that fits best, together with its own terms."""
        self.check_determined()
        column = self.constant_column
        return float(column @ (self.data.weight * self.data.value) / (column @ column))

    @property
    def reference(self) -> float:
        """The constant that the anomaly is added to."""
        return self.best_constant if self.raised_reference is None else self.raised_reference

    @cached_property
    def weighted(self) -> Floats:
        """The weighted data less that constant's prediction, which is what the anomaly is to explain."""
        return self.data.weight * (self.data.value - self.data.scale * self.reference)

    @cached_property
    def damping_unit(self) -> float:
        """The rms change of a weighted datum per unit of the map, which is f."""
        return float(np.sqrt(np.mean(self.design.factor**2)))

    def regulariser(self, damping: MapDamping) -> Regulariser:
        norm = damping.roughness if damping.norm is None else damping.norm
        roughness_rows, norm_rows = self._penalty_rows
        parts = [damping.roughness * roughness_rows, norm * norm_rows]
        if isinstance(self.rows.basis, JointBasis):
            parts.append(self.anisotropy_damping * self.rows.basis.anisotropy_penalty)
        penalty = sparse.vstack(parts, format="csr")
        return Regulariser(penalty * self.damping_unit)

    def gram(self) -> Floats:
        """Return the upper triangle of GᵀWG."""
        gram = np.zeros((self.design.size,) * 2)
        self.rows.add_gram(self.design.arc_weights(), gram)
        return gram

    def gram_without(self, held: Bools, whole_gram: Floats) -> Floats:
        """Return GᵀWG without the `held` data, given that of all. Taking rows away is quicker than adding the rest."""
        gram = whole_gram.copy()
        self.rows.add_gram(-self.design.per_arc(held * self.design.factor**2), gram)
        return gram

    def solver(self, damping: MapDamping, choice: SolverChoice, gram: Floats | None = None) -> Cholesky | Lsqr:
        """Return a solver for the anomaly. A `gram` that holds GᵀWG spares building it, and is overwritten."""
        return choice.make(self.design, self.regulariser(damping), self.design.normal(gram) if choice.direct else None)

    def solve(self, solver: Cholesky | Lsqr) -> MapFit:
        return self.fit(solver.solve(self.weighted))

    def fit(self, anomaly: Floats) -> MapFit:
        """Return the fit of the anomaly that solves this problem."""
        design, data = self.design, self.data
        before_terms: Floats = self.weighted - design.factor * self.rows.forward(anomaly)[data.arc]
        source_terms, receiver_terms = design.terms.fit(before_terms) if design.terms else (np.empty(0), np.empty(0))
        residual, initial = design.project(before_terms), design.project(self.weighted)
        of_best_constant = initial + (self.reference - self.best_constant) * self.constant_column

        # What the map absorbed is counted through the penalty: at the minimum, misfit + penalty = residual · data.
        freedom = max(len(residual) - len(source_terms) - len(receiver_terms), 1)
        return MapFit(
            reference=self.reference,
            anomaly=anomaly,
            predicted=data.value - residual / data.weight,
            predicted_by_constant=data.value - of_best_constant / data.weight,
            source_terms=source_terms,
            receiver_terms=receiver_terms,
            data_sigma=float(np.sqrt(max(float(residual @ initial), 0) / freedom)),
        )

    @cached_property
    def _penalty_rows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self.rows.basis.roughness(), self.rows.basis.norm()
