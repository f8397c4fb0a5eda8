"""One period's data, and the misfit whose minimum is its map.

With r a datum's residual in ln Q, w its weight, and c = Fz the coefficients of the anomaly, the map minimises

    Σ ρ(w r) + |z|² σ_d² / σ_m²

ρ is the square, or for robust weights the square up to 2.5 σ_d and a logarithm beyond.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qstore.arrays import Floats, Ints
from qstore.inverse import symmetric
from qstore.inverse.design import Design
from qstore.inverse.robust import robust_misfit, robust_weights
from qstore.inverse.solvers import Cholesky
from qstore.methods.q_map.forward import Derivatives, PathAverages, PathsThroughMap, WrittenOutDesign
from qstore.methods.q_map.prior import Correlation, Curvature, prior_widths


@dataclass(frozen=True)
class PeriodData:
    """The data of one period. Every array but the last has an entry for each datum."""

    period_s: float
    reference: float  # the median ln Q, to which the anomaly is added
    arc: Ints
    value: Floats  # ln Q less the reference
    relative_length: Floats  # of its path, over the median of all paths
    curves: Floats  # the number that were averaged into it
    packed_gram: Floats | None = None  # GᵀWG for weights that add up to 1, which is enough to guide the steps

    def __len__(self) -> int:
        return len(self.value)

    def weights(self, distance_exponent: float, cluster_exponent: float) -> Floats:
        """Return σ_d over each datum's own standard deviation."""
        return self.relative_length**distance_exponent * self.curves**cluster_exponent


@dataclass(frozen=True)
class MapProblem:
    """One period's data with their weights, and the prior."""

    averages: PathAverages
    data: PeriodData
    weight: Floats
    correlation: Correlation
    ratio: float  # σ_m / σ_d
    robust_sigma: float | None  # the σ_d against which outliers are judged; None for plain least squares

    def judged_against(self, sigma: float) -> "MapProblem":
        """Return the problem with outliers judged against another standard deviation, if they are judged at all."""
        return self if self.robust_sigma is None else replace(self, robust_sigma=sigma)

    def at(self, anomaly: Floats) -> "MapFit":
        """Return the fit of the anomaly with those coefficients."""
        return MapFit(self, self.averages.through(anomaly))

    @cached_property
    def precision(self) -> Floats:
        """One over the prior variance of each entry of z."""
        return prior_widths(self.correlation.size, self.ratio) ** -2


@dataclass(frozen=True)
class MapFit:
    """How one map fits a period's data, and the problem linearised about it."""

    problem: MapProblem
    paths: PathsThroughMap

    @property
    def anomaly(self) -> Floats:
        return self.paths.anomaly

    @cached_property
    def residual(self) -> Floats:
        return self.problem.data.value - self.paths.ln_q[self.problem.data.arc]

    @cached_property
    def robust_weight(self) -> Floats:
        if self.problem.robust_sigma is None:
            return np.ones(len(self.residual))
        return robust_weights(self.problem.weight * self.residual, self.problem.robust_sigma)

    @cached_property
    def weight(self) -> Floats:
        """Each datum's weight, the robust factor included."""
        return self.problem.weight * self.robust_weight

    def misfit(self) -> float:
        """Return Σ ρ(w r)."""
        weighted, sigma = self.problem.weight * self.residual, self.problem.robust_sigma
        return float(weighted @ weighted) if sigma is None else robust_misfit(weighted, sigma)

    @cached_property
    def derivatives(self) -> Derivatives:
        """The design matrix A about this map, exactly, for single vectors."""
        return Derivatives(self.paths, self.problem.data.arc, self.weight)

    @cached_property
    def design(self) -> WrittenOutDesign:
        """The same with its rows written out, for normal matrices and for many columns at once."""
        arc = self.problem.data.arc
        factor = self.weight / self.paths.mean_inverse_q[arc]
        return WrittenOutDesign(self.paths, Design(self.problem.averages.rows, arc, factor))

    def linear_data(self, design: Derivatives | WrittenOutDesign) -> Floats:
        """Return the weighted data of the linearised problem (Adenis et al. 2017, eq. A9), for either form of A."""
        return self.weight * self.residual + design.forward(self.anomaly)

    def solver(self, normal: Floats) -> Cholesky:
        """Return the solver of the linearised problem, given `design.normal()`, which is overwritten."""
        return Cholesky(self.design, self.problem.correlation.regulariser(self.problem.ratio), normal)

    def curvature(self, *, rough: bool) -> Curvature:
        """Return the Gauss–Newton matrix. A rough one is made from the data's stored Gram matrix, if they have one."""
        problem, packed_gram = self.problem, self.problem.data.packed_gram
        if rough and packed_gram is not None:
            gram = np.zeros((len(self.anomaly), len(self.anomaly)))
            symmetric.add_packed(gram, np.sum(self.design.plain.factor**2) * packed_gram)
            normal = self.paths.normal_from(gram) if self.anomaly.any() else gram
        else:
            normal = self.design.normal()
        return Curvature(problem.correlation.reduce_normal(normal), problem.ratio)
