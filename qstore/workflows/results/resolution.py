"""Running one resolution test on a version's own paths and damping, and storing it with that version."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from qstore.arguments import argument
from qstore.arrays import Floats
from qstore.errors import InputError
from qstore.figures.saving import figure_format, save_figure
from qstore.methods.appraisal.inputs import RecoveryInput
from qstore.methods.appraisal.linear_problem import GriddedProblem
from qstore.methods.appraisal.outcome import Appraisal
from qstore.methods.appraisal.recovery import recovery_test
from qstore.methods.appraisal.resolution import resolution_and_std, stored_resolution
from qstore.methods.appraisal.tradeoff import tradeoff_curve
from qstore.models.levels import WantedLevels
from qstore.models.model import Model
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.names import find_model
from qstore.workflows.invert.running import linearised
from qstore.workflows.results import appraisals
from qstore.workflows.results.plot_appraisal import draw_appraisal
from qstore.workflows.stored_models import open_model

DEFAULT_SAMPLES = 32
ARGUMENT_OF_TEST = {
    "checkerboard": "checkerboard_deg",
    "harmonic": "harmonic",
    "spike": "spike",
    "input": "input",
    "tradeoff": "tradeoff",
}
"""The argument that asks for each kind of test. With none of them the kind is "diagonal"."""


@dataclass(frozen=True)
class ResolutionRequest:
    """The arguments of `Store.resolution`, which describes them."""

    given: RecoveryInput
    wanted: WantedLevels
    tradeoff: bool = False
    values: tuple[float, ...] | None = None
    noise: float = 0.0
    both_passes: bool = False
    samples: int | None = None
    seed: int = 0

    def checked_kind(self) -> str:
        """Return the kind of test. Refuse any argument that is out of range, or that this kind would ignore."""
        kind = self._kind()
        recovery_kinds = appraisals.RECOVERY
        for name, is_given, kinds in (
            ("width_deg", self.given.width_deg is not None, ("spike",)),
            ("contrast", self.given.contrast is not None, recovery_kinds),
            ("rotate", self.given.rotation is not None, recovery_kinds),
            ("noise", self.noise != 0, recovery_kinds),
            ("both_passes", self.both_passes, recovery_kinds),
            ("depth_km", self.wanted.depth_km is not None, recovery_kinds),
            ("values", self.values is not None, ("tradeoff",)),
            ("samples", self.samples is not None, ("diagonal",)),
        ):
            if is_given and kind not in kinds:
                suited = ", ".join(map(_asked_by, kinds))
                raise InputError(f"{argument(name)} does nothing in this test. It goes with {suited}.")

        if not 0 <= self.noise < np.inf or self.seed < 0:
            raise InputError(f"{argument('noise')} and {argument('seed')} must be zero or positive")
        if self.samples is not None and not 2 <= self.samples <= 10_000:
            raise InputError(f"{argument('samples')} is {self.samples}. Give 2 to 10,000.")
        if self.values is not None and not (self.values and all(0 < value < np.inf for value in self.values)):
            raise InputError(f"{argument('values')} must be positive numbers")
        return kind

    def _kind(self) -> str:
        given = self.given
        inputs = {"checkerboard": given.checkerboard_deg, "harmonic": given.harmonic, "spike": given.spike}
        kinds = [kind for kind, value in (inputs | {"input": given.model}).items() if value is not None]
        if self.tradeoff:
            kinds.append("tradeoff")
        if len(kinds) > 1:
            raise InputError(f"{_asked_by(kinds[0])} and {_asked_by(kinds[1])} are different tests. Run one at a time.")
        return kinds[0] if kinds else "diagonal"


def _asked_by(kind: str) -> str:
    return argument(ARGUMENT_OF_TEST[kind]) if kind in ARGUMENT_OF_TEST else "no test named"


def resolution(archive: Archive, name: str, request: ResolutionRequest, figure_path: Path | None) -> Row:
    """Run the test, store it with the version, and then draw it if a file is named."""
    kind = request.checked_kind()
    version = find_model(archive, name)
    model = open_model(archive, version)
    if figure_path:
        figure_format(figure_path)
    if version["selection_id"] is None:
        raise InputError(
            f"{model.name} was imported, so it has no paths to test. It can be another model's {argument('input')}."
        )

    if "resolution" in model.dataset and "resolution" not in model.map_names:  # then it is the whole matrix
        if kind != "diagonal" or request.wanted.period_s is not None:
            raise InputError(
                f"{model.name} is a {model.kind}, which has its whole resolution matrix. Run this with no test named."
            )
        appraisal = stored_resolution(model)
        grids = appraisal.grids
    else:
        appraisal = _run_test(archive, version, model, kind, request)
        grids = appraisal.grids if kind == "tradeoff" else appraisal.grids.astype(np.float32)

    settings = {key: value for key, value in (asdict(request.given) | appraisal.settings).items() if value is not None}
    stored = appraisals.add(archive, version, kind, settings, appraisal.table, grids)
    if figure_path:
        save_figure(draw_appraisal(archive, version, model, stored), figure_path)
    return appraisals.describe(version, stored) | {"file": figure_path and str(figure_path)}


def _run_test(archive: Archive, version: Row, model: Model, kind: str, request: ResolutionRequest) -> Appraisal:
    request.wanted.check_only([model.axis], model.name)
    levels = _levels_to_test(model, request)
    depth_km = _input_depth_km(model, request)
    input_model = None
    if request.given.model is not None:
        input_model = open_model(archive, find_model(archive, request.given.model))

    with linearised(archive, version, model) as inversion:
        problem = inversion.problem
        if not isinstance(problem, GriddedProblem):
            raise InputError(f"{model.name} was made by {version['method']}, which has no resolution tests")
        if request.both_passes and not problem.has_second_pass:
            raise InputError(f"{model.name} was made in a single pass. Leave out {argument('both_passes')}.")

        if kind == "tradeoff":
            return tradeoff_curve(problem, levels, None if request.values is None else np.unique(request.values))
        if kind == "diagonal":
            return resolution_and_std(problem, levels, request.samples or DEFAULT_SAMPLES, request.seed)
        return recovery_test(
            problem,
            levels,
            request.given,
            input_model,
            depth_km=depth_km,
            noise=request.noise,
            seed=request.seed,
            both_passes=request.both_passes,
        )


def _levels_to_test(model: Model, request: ResolutionRequest) -> Floats:
    """A model in depth is tested at every depth. Maps are tested at all their periods, unless some are named."""
    if model.axis == "depth_km":
        return model.levels

    periods_s = model.stored_levels(request.wanted.period_s)
    if periods_s is None:
        return model.levels[[len(model.levels) // 2]] if request.tradeoff else model.levels
    if request.tradeoff and len(periods_s) > 1:
        raise InputError(f"a trade-off curve is of one period. Give one {argument('period_s')}.")
    return periods_s


def _input_depth_km(model: Model, request: ResolutionRequest) -> float | None:
    """Return the depth at which the input is put, or None if it is the same at all levels."""
    depths_km = request.wanted.depth_km
    if depths_km is None:
        if model.axis == "depth_km" and request.given.spike:
            raise InputError(f"{model.name} varies with depth. Give the spike's {argument('depth_km')}.")
        return None
    if len(depths_km) > 1:
        raise InputError(f"give one {argument('depth_km')}: it is where the input is put, and every depth is reported")
    return float(depths_km[0])
