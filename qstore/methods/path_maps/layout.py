"""What every map inversion settles first: that its data are of one wave and mode, and the basis of its maps."""

from collections.abc import Callable

from qstore.earth.region import GLOBE, Region
from qstore.earth.sphere import Arcs
from qstore.errors import RecipeError
from qstore.inverse import bases, gaussian
from qstore.inverse.basis import Basis
from qstore.inverse.harmonic_basis import HarmonicBasis
from qstore.methods.data.inversion_data import InversionData
from qstore.methods.data.selected import Converted, Selected
from qstore.methods.path_maps.settings import MapSettings
from qstore.methods.result import FunnelStep
from qstore.methods.settings import Choices

DEFAULT_DEGREE = 20
NOTHING_TO_REUSE = "LSQR has no normal equations to reuse, so the maps were solved afresh"


def map_data(selected: Selected, convert: Callable[[], Converted]) -> InversionData:
    """Return the data of a selection that has a single wave and mode, and refuse any other."""
    if len({wave.branch for wave in selected.waves}) > 1:
        raise RecipeError("a map is of one wave and mode. Set selection.wave and selection.mode.")
    return InversionData(selected, convert)


def clustering_steps(data: InversionData) -> list[FunnelStep]:
    """Return the step of the funnel in which measurements became the means of clusters, if there was one."""
    if data.selected.clusters is None:
        return []
    rule = f"merged into {len(data.along_paths.arcs):,} clusters, each a datum at each of its periods"
    return [FunnelStep("clustering", rule, rejected=0, remaining=len(data.along_paths))]


def choose_basis(
    settings: MapSettings,
    choices: Choices,
    arcs: Arcs,
    correlation_deg: float = 0.0,
    automatic_cell_deg: float | None = None,
) -> Basis:
    """Return the basis that the settings ask for, fitting whatever they leave open to the paths.

    A Gaussian prior, whose length is `correlation_deg`, gets harmonics unless cells or a region are asked for. Damped
    maps get cells unless a degree is asked for. `automatic_cell_deg` takes the place of the usual automatic size.
    """
    asks_for_cells = settings.cell_deg != "auto" or isinstance(settings.region, list)
    suits_cells = (asks_for_cells or not correlation_deg) and settings.degree == "auto"
    kind = choices.settle("basis", settings.basis, "cells" if suits_cells else "harmonics")

    if kind == "constant":
        return HarmonicBasis(0)

    if kind == "harmonics":
        if asks_for_cells:
            raise RecipeError('harmonics are global and have no cells. Set inversion.basis = "cells" or "splines".')
        usual_degree = gaussian.degree_for(correlation_deg) if correlation_deg else DEFAULT_DEGREE
        return HarmonicBasis(choices.settle("degree", settings.degree, usual_degree))

    if settings.degree != "auto":
        raise RecipeError(f'{kind} have no degree. Set inversion.cell_deg, or inversion.basis = "harmonics".')
    region = None
    if isinstance(settings.region, list):
        region = Region.of(*settings.region)
    elif settings.region == "global":
        region = GLOBE

    basis = bases.basis_for_paths(
        kind, arcs, automatic_cell_deg if settings.cell_deg == "auto" else settings.cell_deg, region
    )
    choices.settle("cell_deg", settings.cell_deg, basis.resolution_deg)
    choices.settle("region", settings.region, "global" if basis.region.is_globe else list(basis.region))
    return basis
