"""The damped least-squares solution that stays above a floor, and the linear problem that has the same solution.

Wherever the solution breaches the floor, a spring is attached that pushes it up towards a level just above the floor,
and never pulls it down. Springs are added and stiffened until there is no breach. With springs in place of rigid
constraints the forces are unique, however closely the places lie, and for given springs Newton's method finds them
exactly in a few steps.

A force λ at a place where the anomaly is Bc < 0 does what a damping μ(Bc)² towards the reference would do, with
μ = λ / −Bc. An ordinary solver with that damping therefore gives the same solution, as a linear function of the data.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, sparse

from qstore.arrays import Bools, Floats
from qstore.errors import SolverError
from qstore.inverse.basis import Matrix
from qstore.inverse.positivity.floor import Floor
from qstore.inverse.solvers import Cholesky, Lsqr, Regulariser
from qstore.parallel.threads import slices

SLACK = 0.005
"""The springs are at rest this far above the floor, as a share of the distance from the floor to the reference."""
MOST_ROUNDS = 60
MOST_NEWTON_STEPS = 100


@dataclass(frozen=True)
class Bounded:
    """A solution that is above the floor, and the regulariser with which an ordinary solver gives it."""

    coefficients: Floats
    regulariser: Regulariser

    @property
    def binds(self) -> bool:
        """Whether the floor changed the solution. If not, the regulariser is the one that was given."""
        return self.regulariser.local is not None


def keep_above(solver: Cholesky | Lsqr, weighted: Floats, free: Floats, floor: Floor) -> Bounded:
    """Return the best solution above the floor, given the `free` one that the solver found for those weighted data.

    Nothing is solved if that is above the floor already. The solver is left as it was.
    """
    breaches = floor.breaches(free)
    if breaches.shape[0] == 0:
        return Bounded(free, solver.regulariser)

    # The first stiffness is that of the problem itself, roughly. Powers of two keep it the same for either solver.
    springs = _DirectSprings(solver, free) if isinstance(solver, Cholesky) else _IteratedSprings(solver, weighted, free)
    stiffness = _power_of_two(float(weighted @ solver.design.forward(free) / np.sum((breaches @ free) ** 2) / 100))
    coefficients = free
    force: Floats = np.zeros(0)

    for _ in range(MOST_ROUNDS):
        springs.attach(breaches)
        force = _balance(springs, stiffness, springs.rows @ coefficients, np.pad(force, (0, breaches.shape[0])))
        coefficients = springs.coefficients(force)

        # A spring that gives way as far as the floor needs stiffening. Only once none does are more attached.
        height = springs.rows @ coefficients
        if height.min() < -1:
            stiffness *= _power_of_two(2 * (SLACK - 1 - height.min()) / SLACK)
            breaches = breaches[:0]
            continue
        breaches = floor.breaches(coefficients)
        if breaches.shape[0] == 0:
            return _as_linear_problem(solver, weighted, coefficients, springs.rows, force)
    raise _not_settled()


class _Springs(ABC):
    """The rows B of the places that have a spring, in units that put the floor at −1."""

    rows: Matrix

    def __init__(self, free: Floats) -> None:
        self.free = free
        self.rows = sparse.csr_array((0, len(free)))

    def attach(self, rows: Matrix) -> None:
        """Add springs at more places."""
        if self.rows.shape[0] == 0:
            self.rows = rows
        elif isinstance(rows, np.ndarray):
            self.rows = np.vstack([self.rows, rows])
        else:
            self.rows = sparse.vstack([self.rows, rows], format="csr")

    @abstractmethod
    def settle(self, touching: Bools, stiffness: float) -> tuple[Floats, Floats]:
        """Return the height Bc and the force at every spring, if those that are `touching` both push and pull."""

    @abstractmethod
    def coefficients(self, force: Floats) -> Floats:
        """Return the solution under the forces that `settle` last gave."""


class _DirectSprings(_Springs):
    """With the covariance C from one factorisation, c = free + CBᵀλ, and only BCBᵀ is needed to find the forces λ."""

    def __init__(self, solver: Cholesky, free: Floats) -> None:
        super().__init__(free)
        self._solver = solver
        self._compliance = np.zeros((0, 0))  # BCBᵀ

    def attach(self, rows: Matrix) -> None:
        super().attach(rows)
        known = len(self._compliance)
        self._compliance = np.pad(self._compliance, (0, rows.shape[0]))
        for part in slices(rows.shape[0], 256):
            columns = rows[part].T if isinstance(rows, np.ndarray) else rows[part].T.toarray()
            self._compliance[:, known:][:, part] = self.rows @ self._solver.solve_normal(columns)
        self._compliance[known:, :known] = self._compliance[:known, known:].T

    def settle(self, touching: Bools, stiffness: float) -> tuple[Floats, Floats]:
        free_height = self.rows @ self.free
        matrix = self._compliance[np.ix_(touching, touching)]
        matrix[np.diag_indices_from(matrix)] += 1 / stiffness

        force = np.zeros(len(touching))
        force[touching] = linalg.cho_solve(linalg.cho_factor(matrix), SLACK - 1 - free_height[touching])
        return free_height + self._compliance @ force, force

    def coefficients(self, force: Floats) -> Floats:
        return self.free + self._solver.solve_normal(force @ self.rows)


class _IteratedSprings(_Springs):
    """The springs are further rows of the least-squares system, and each solve starts from the last."""

    def __init__(self, solver: Lsqr, weighted: Floats, free: Floats) -> None:
        super().__init__(free)
        self._solver = solver
        self._weighted = weighted
        self._unknowns: Floats | None = None

    def settle(self, touching: Bools, stiffness: float) -> tuple[Floats, Floats]:
        root = np.sqrt(stiffness)
        solver = self._solver.with_local(root * self.rows[np.flatnonzero(touching)])
        target = np.full(touching.sum(), root * (SLACK - 1))
        self._unknowns = solver.unknowns_towards(self._weighted, target, self._unknowns)

        height = self.rows @ solver.regulariser.expand(self._unknowns)
        return height, np.where(touching, stiffness * (SLACK - 1 - height), 0.0)

    def coefficients(self, force: Floats) -> Floats:
        assert self._unknowns is not None
        return self._solver.regulariser.expand(self._unknowns)


def _balance(springs: _Springs, stiffness: float, height: Floats, force: Floats) -> Floats:
    """Return the forces at which every spring that is pressed pushes, and no other acts, starting from any state."""
    rest = SLACK - 1
    for _ in range(MOST_NEWTON_STEPS):
        touching = height < rest
        new_height, new_force = springs.settle(touching, stiffness)
        if np.all(np.abs(new_height - rest)[touching != (new_height < rest)] < 1e-9):
            return new_force

        share = _best_share(height - rest, new_height - height, force, new_force - force, stiffness)
        height, force = height + share * (new_height - height), force + share * (new_force - force)
    raise _not_settled()


def _best_share(gap: Floats, rise: Floats, force: Floats, more_force: Floats, stiffness: float) -> float:
    """Return the share of a Newton step that most lowers the misfit plus the springs' energy, so that no cycle arises.

    The gradient of the misfit and penalty is Bᵀλ, so the slope along the step needs only heights and forces.
    """

    def slope(share: float) -> float:
        return float((force + share * more_force + stiffness * np.minimum(gap + share * rise, 0)) @ rise)

    return optimize.brentq(slope, 0, 1) if slope(0) < 0 < slope(1) else 1.0


def _as_linear_problem(
    solver: Cholesky | Lsqr, weighted: Floats, coefficients: Floats, rows: Matrix, force: Floats
) -> Bounded:
    """Return the solution with the local damping that stands for the forces."""
    pushing = np.flatnonzero(force > 0)
    root_damping = np.sqrt(force[pushing] / -(rows[pushing] @ coefficients))
    local = sparse.diags_array(root_damping, format="csr") @ rows[pushing]
    if isinstance(solver, Lsqr):  # so that the solution is the linear problem's to the last digit
        coefficients = solver.with_local(local).solve(weighted)
    return Bounded(coefficients, replace(solver.regulariser, local=local))


def _power_of_two(value: float) -> float:
    return float(2 ** np.ceil(np.log2(value)))


def _not_settled() -> SolverError:
    return SolverError(
        "no model was found that keeps Q positive. Set a larger inversion.damping, or inversion.positive = false."
    )
