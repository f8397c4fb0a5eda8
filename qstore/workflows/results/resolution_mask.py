"""Finding the map of a version's resolution, to draw it or to mask the version by it."""

import numpy as np

from qstore.arguments import argument
from qstore.errors import InputError
from qstore.models.levels import WantedLevels, bracket, level_text
from qstore.models.model import Model
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.workflows.results import appraisals

FEWEST_SAMPLES = 250
"""A diagonal R from n samples errs by about √(R (1 − R) / n) at each place, which for these is 0.03 at most."""


def masked_by_resolution(
    archive: Archive, version: Row, model: Model, wanted: WantedLevels, min_resolution: float | None
) -> Model:
    """Return the model with a mask that hides what is resolved less than that, at least at the wanted levels."""
    if min_resolution is None:
        return model
    if not 0 <= min_resolution <= 1:
        raise InputError(f"{argument('min_resolution')} is {min_resolution:g}. Give a share from 0 to 1, such as 0.3.")
    if not model.map_names:
        raise InputError(f"{model.name} has no maps to mask. Leave out {argument('min_resolution')}.")
    if model.axis == "depth_km" and wanted.period_s is not None:
        raise InputError(
            f"the maps that {model.name} predicts have no resolution of their own. "
            f"Give {argument('depth_km')}, or leave out {argument('min_resolution')}."
        )
    return with_resolution(archive, version, model, wanted).masked_below(min_resolution)


def with_resolution(archive: Archive, version: Row, model: Model, wanted: WantedLevels) -> Model:
    """Return the model with the grid `resolution`: its own, or else that of the newest test that can stand for it.

    Such a test is a diagonal of the resolution matrix that has all the wanted levels, and is exact or nearly so.
    """
    if "resolution" in model.dataset:
        return model
    if version["selection_id"] is None:
        raise InputError(f"{model.name} was imported, so nothing is known of its resolution")

    periods_s = model.stored_levels(wanted.period_s) if model.axis == "period_s" else None
    needed = model.levels if periods_s is None else periods_s
    axis, faults = str(model.axis), []
    for appraisal in reversed(appraisals.of_version(archive, version)):
        if appraisal["kind"] != "diagonal":
            continue
        name, samples = f"appraisal {appraisal['appraisal_id']}", appraisal["settings"].get("samples")
        untested = needed[bracket(np.array([row[axis] for row in appraisal["results"]]), needed)[1] != 0]
        if len(untested):
            faults.append(f"{name} lacks {level_text(axis, untested[0])}")
        elif samples is not None and samples < FEWEST_SAMPLES:
            faults.append(f"{name} is too rough, with {samples} samples")
        else:
            diagonal = appraisals.load(archive, version, appraisal)["resolution"].reindex({axis: model.levels})
            labels = {"long_name": f"Diagonal of the resolution matrix, from {name}", "appraisal": name}
            dataset = model.dataset.assign(resolution=(diagonal.dims, diagonal.to_numpy(), labels))
            return type(model)(dataset, model.origin)

    is_sampled = version["recipe"]["inversion"].get("solver") == "lsqr"
    raise InputError(
        f"{model.name} has no map of its resolution{f', and {faults[0]}' if faults else ''}. "
        f"`qstore resolution {model.name}` computes one"
        + (f", given {argument('samples', FEWEST_SAMPLES)} or more." if is_sampled else ".")
    )
