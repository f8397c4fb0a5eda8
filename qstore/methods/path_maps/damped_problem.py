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
from qstore.inverse.design import Design
from qstore.inverse.held_out.damping import damping_curve
from qstore.inverse.held_out.folds import CrossValidation, Fold
from qstore.inverse.held_out.groups import HeldOutGroups
from qstore.inverse.observations import Observations
from qstore.inverse.rows import PathRows
from qstore.inverse.solvers import Cholesky, Lsqr, Regulariser, SolverChoice, choose_solver

HELD_OUT_TOLERANCE = 1e-6
"""LSQR need not be more exact than this to tell one damping from another."""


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

    def __getitem__(self, wanted: Bools) -> "DampedProblem":
        return replace(self, data=self.data[wanted])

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

    def check_determined(self) -> None:
        """Raise an error unless the data determine at least a constant map."""
        factor = self.design.factor
        if np.sum(self.design.project(factor) ** 2) <= 1e-14 * (factor @ factor):
            raise TooFewDataError(
                "source and receiver terms alone explain these data, so they say nothing of Q. Select events that "
                "share more stations, or set inversion.receiver_terms = false."
            )

    @cached_property
    def reference(self) -> float:
        """The constant map that fits best, together with its own terms."""
        self.check_determined()
        column = self.design.project(self.design.factor)
        return float(column @ (self.data.weight * self.data.value) / (column @ column))

    @cached_property
    def weighted(self) -> Floats:
        """The weighted data less that constant's prediction, which is what the anomaly is to explain."""
        return self.data.weight * (self.data.value - self.data.scale * self.reference)

    def regulariser(self, damping: MapDamping) -> Regulariser:
        norm = damping.roughness if damping.norm is None else damping.norm
        roughness_rows, norm_rows = self._penalty_rows
        penalty = sparse.vstack([damping.roughness * roughness_rows, norm * norm_rows], format="csr")
        return Regulariser(penalty * np.sqrt(np.mean(self.design.factor**2)))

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

        # What the map absorbed is counted through the penalty: at the minimum, misfit + penalty = residual · data.
        freedom = max(len(residual) - len(source_terms) - len(receiver_terms), 1)
        return MapFit(
            reference=self.reference,
            anomaly=anomaly,
            predicted=data.value - residual / data.weight,
            predicted_by_constant=data.value - initial / data.weight,
            source_terms=source_terms,
            receiver_terms=receiver_terms,
            data_sigma=float(np.sqrt(max(float(residual @ initial), 0) / freedom)),
        )

    @cached_property
    def _penalty_rows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self.rows.basis.roughness(), self.rows.basis.norm()


class HeldOutMaps:
    """Maps that are made without some events, to be tried on those events."""

    def __init__(self, problem: DampedProblem, groups: HeldOutGroups, choice: SolverChoice) -> None:
        # The solver here depends on the size alone, so that the damping does not depend on the final solver.
        name = choose_solver("auto", problem.design.size, problem.rows.dense)
        self._choice = replace(choice, name=name, tolerance=max(choice.tolerance, HELD_OUT_TOLERANCE))
        self._data = problem.data
        self._validation = CrossValidation(
            problem,
            groups,
            lambda training, _: training.design.normal() if self._choice.direct else None,
        )

    def misfit_per_group(self, damping: MapDamping | None) -> Floats:
        """Return the weighted squared misfit of each held-out event. With no damping, the map is the best constant."""

        def unexplained(fold: Fold[DampedProblem]) -> Floats:
            training, data = fold.training, self._data
            if damping is None:
                return data.value - data.scale * training.reference
            normal = None if fold.normal is None else fold.normal.copy()
            anomaly = self._choice.make(training.design, training.regulariser(damping), normal).solve(training.weighted)
            return data.value - data.scale * (training.reference + training.rows.forward(anomaly)[data.arc])

        return self._validation.misfit_per_group(self._validation.residual(unexplained, side_by_side=True))

    def best_damping(self, norm: float | None) -> tuple[MapDamping, float | None]:
        """Return the damping that the held-out events favour, and the share of their variance that its maps explain."""
        curve = damping_curve(
            lambda roughness: self.misfit_per_group(MapDamping(roughness, norm)), self.misfit_per_group(None)
        )
        return MapDamping(curve.best, norm), curve.explained_at(curve.best)
