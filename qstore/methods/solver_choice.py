"""The solver that a method's settings ask for."""

from qstore.inverse.solvers import SolverChoice, choose_solver
from qstore.methods.settings import Choices, SolverSettings


def solver_for(
    settings: SolverSettings, choices: Choices, unknowns: int, *, dense: bool, anisotropic: bool = False
) -> SolverChoice:
    """Return Cholesky or LSQR with its limits. "auto" goes by the size, and by whether the rows are `dense`."""
    name = choose_solver(settings.solver, unknowns, dense, anisotropic=anisotropic)
    choices.settle("solver", settings.solver, name)
    return SolverChoice(name, settings.lsqr_tolerance, settings.max_lsqr_iterations)
