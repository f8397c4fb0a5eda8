"""Solving for shear attenuation in three dimensions, under any prior, and choosing its damping."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from qstore.arrays import Floats
from qstore.earth.region import GLOBE
from qstore.errors import SolverError, TooFewDataError
from qstore.inverse.appraisal import posterior_std
from qstore.inverse.cell_basis import CellBasis
from qstore.inverse.held_out.damping import damping_curve
from qstore.inverse.normal_equations import NormalEquations
from qstore.inverse.rows import PathRows
from qstore.inverse.solvers import Cholesky, Lsqr, SolverChoice, choose_solver
from qstore.methods.result import Result
from qstore.methods.solver_choice import solver_for
from qstore.methods.volumes.data import VolumeData
from qstore.methods.volumes.fit import VolumeFit
from qstore.methods.volumes.held_out import HeldOutVolumes, MakeSolver
from qstore.methods.volumes.notes import volume_notes
from qstore.methods.volumes.prior import VolumeDamping, VolumePrior
from qstore.methods.volumes.problem import VolumeProblem
from qstore.models.volume import VOLUME_AXES, VolumeModel
from qstore.progress import report_progress

HELD_OUT_TOLERANCE = 1e-4
"""LSQR need not be more exact than this to tell one damping from another."""
COVERAGE_CELL_DEG = 5.0


class VolumeInversion:
    """One inversion. Its matrices, damping and solver are each made when they are first needed, and then kept."""

    def __init__(self, data: VolumeData, prior: VolumePrior, normal_equations: NormalEquations) -> None:
        self.data = data
        self.problem = data.problem
        self.prior = prior
        self.solver_choice = solver_for(data.settings, data.choices, self.problem.size, dense=False)

        # With LSQR, matrices are made only for the held-out runs, and are not kept for an update.
        self._normal_equations = normal_equations if self.solver_choice.direct else NormalEquations()

    def invert(self) -> Result:
        data, settings = self.data, self.data.settings
        if not self.problem.determines_a_constant():
            raise TooFewDataError(
                "once source and receiver terms are fitted, these data say nothing of Q between the knots. Select "
                "events that share more stations, or set inversion.receiver_terms = false."
            )

        solver = self.solver
        report_progress("inverting")
        anomaly = solver.solve(self.problem.weighted)
        fit = VolumeFit(data, anomaly)
        model = self._model(anomaly, fit)

        of_prior = self.prior.notes(anomaly.reshape(data.basis.shape))
        notes = data.found.notes + volume_notes(model, self.damping, len(data.waves), of_prior)
        held_out = None
        if settings.held_out:
            try:
                held_out = self.held_out_residual(self.damping)
            except SolverError:
                notes.append("there are too few events to hold any out")

        result = Result(model, [], fit.table(self.map_normals, held_out), data.choices, notes=notes)
        fit.add_predictions_and_terms(result)
        return result

    @cached_property
    def damping(self) -> VolumeDamping:
        """The damping as the recipe states it, or else as held-out events choose it.

        Two automatic dampings are first chosen as one. The radial average, which the data fix well, tends to hold
        that one down, so the main damping is then chosen again alone.
        """
        main, vertical = self.data.settings.damping, self.prior.vertical_damping
        if main != "auto":
            chosen = VolumeDamping(main, main if vertical == "auto" else vertical)
        elif vertical != "auto":
            chosen = self._best_damping(vertical)
        else:
            chosen = self._best_damping(None)
            if self.prior.uses_main_damping:
                chosen = self._best_damping(chosen.vertical)

        self.data.choices.settle("damping", main, chosen.main)
        self.data.choices.settle("vertical_damping", vertical, chosen.vertical)
        return chosen

    @cached_property
    def damping_unit(self) -> float:
        """Damping is in units of the rms change of a weighted datum per unit of 1/Q, as it is for maps."""
        return float(np.sqrt(np.mean(self.problem.factor**2)))

    @cached_property
    def map_normals(self) -> Floats | None:
        """Each wave's normal matrix H, or None if the solver is LSQR."""
        return self.problem.map_normals(self._grams) if self.solver_choice.direct else None

    @cached_property
    def solver(self) -> Cholesky | Lsqr:
        return self.solver_at(self.damping)

    def solver_at(self, damping: VolumeDamping) -> Cholesky | Lsqr:
        """Return a solver for all the data at any damping."""
        return self._make_solver(self.solver_choice, damping, self.problem, self.map_normals)

    def held_out_residual(self, damping: VolumeDamping) -> Floats:
        """Return the residual in ln A of each datum whose event was held out, and NaN for the others."""
        return self._held_out.residual(self._held_out_solvers(damping))

    def _make_solver(
        self, choice: SolverChoice, damping: VolumeDamping, problem: VolumeProblem, map_normals: Floats | None
    ) -> Cholesky | Lsqr:
        regulariser = self.prior.regulariser(damping.times(self.damping_unit), choice.direct)
        return choice.make(problem, regulariser, None if map_normals is None else problem.normal(map_normals))

    @cached_property
    def _grams(self) -> Floats:
        """The upper triangle of each wave's GᵀWG."""
        report_progress("building the normal equations")
        waves, size = self.data.waves, self.data.basis.lateral.size
        weights = self.problem.arc_weights()
        grams = np.empty((len(waves), size, size))

        # Matrices are kept for an update by name and period, so each branch has a name of its own.
        for branch in dict.fromkeys(wave.branch for wave in waves):
            index = [number for number, wave in enumerate(waves) if wave.branch == branch]
            periods_s = np.array([waves[number].period_s for number in index])
            name = f"{branch[0]}{branch[1]}"
            grams[index] = list(self._normal_equations.grams(name, self.data.rows, weights[:, index], periods_s))
        return grams

    @cached_property
    def _held_out_choice(self) -> SolverChoice:
        """This solver depends on the size alone, so that the damping does not depend on the final solver."""
        name = choose_solver("auto", self.problem.size, dense=False)
        return replace(self.solver_choice, name=name, tolerance=HELD_OUT_TOLERANCE)

    @cached_property
    def _held_out(self) -> HeldOutVolumes:
        groups = self.data.amplitudes.groups(self.data.settings.hold_out)
        return HeldOutVolumes(self.problem, groups, self._grams if self._held_out_choice.direct else None)

    def _held_out_solvers(self, damping: VolumeDamping) -> MakeSolver:
        return partial(self._make_solver, self._held_out_choice, damping)

    def _best_damping(self, vertical: float | None) -> VolumeDamping:
        """Choose the main damping, with the vertical one fixed, or else equal to it."""

        def paired(main: float) -> VolumeDamping:
            return VolumeDamping(main, main if vertical is None else vertical)

        def misfit_per_group(main: float) -> Floats:
            report_progress(f"choosing damping: trying {main:g}")
            return self._held_out.misfit_per_group(self._held_out_solvers(paired(main)))

        return paired(damping_curve(misfit_per_group, self._held_out.misfit_of_reference()).best)

    def _model(self, anomaly: Floats, fit: VolumeFit) -> VolumeModel:
        """Return the model with what a version keeps beside it: its uncertainty, its coverage and its prior."""
        data, basis = self.data, self.data.basis
        anomaly = anomaly.reshape(basis.shape)
        model = VolumeModel.of(basis, data.start + anomaly)

        if self.solver_choice.direct or data.settings.error_samples:
            report_progress("estimating uncertainty")
            std = fit.data_sigma * posterior_std(self.solver, basis.grid, data.settings.error_samples)
            model.dataset["std"] = VOLUME_AXES, std, {"long_name": "Standard deviation of 1/Qμ", "units": "1"}

        cells = PathRows(CellBasis(COVERAGE_CELL_DEG, GLOBE), data.rows.arcs)
        hits = cells.hit_counts(np.ones((len(cells.arcs), 1))).T
        (coverage,) = cells.basis.on_grid(hits, basis.grid.lat_deg, basis.grid.lon_deg)
        model.dataset["coverage"] = ("lat", "lon"), coverage, {"long_name": "Paths through the cell"}

        model.dataset.update(self.prior.variables(anomaly))
        if data.found.files_sha256:
            model.dataset.update(data.modes.variables())
        return model
