"""Writing azimuthal anisotropy as a table of bars, in the columns that GMT's `plot -SV` takes."""

from pathlib import Path

import numpy as np

from qstore.arrays import Floats
from qstore.earth.sphere import geographic
from qstore.inverse.anisotropy import terms
from qstore.models.anisotropy.stored import cells_of_anisotropy
from qstore.models.cautions import caution_lines
from qstore.models.kinds import variable_of
from qstore.models.model import Model
from qstore.outputs import replacing

_HEADER = f"""\
Fast directions, clockwise from north, and the fastest velocity less the slowest in percent of the isotropic one.
A row for each cell whose {terms.AZIMUTHAL_COVERAGE} is at least {terms.LEAST_AZIMUTHAL_COVERAGE:g} paths, at its \
centre in WGS84 geographic degrees.
To draw one period at 0.2 cm to the percent: gmt plot FILE -i0:2,3+s0.2 -SV1p+jc -W0.7p --PROJ_LENGTH_UNIT=cm
lon lat {terms.FAST_AZIMUTH} {terms.STRENGTH} period_s"""


def write_fast_directions(model: Model, periods_s: Floats, path: str | Path) -> int:
    """Write a row for each period and each cell that paths cross in enough directions, and return how many."""
    lat_deg, lon_deg = geographic(cells_of_anisotropy(model).cells.centres())
    west_deg = model.dataset["lon"].to_numpy().mean() - 180
    lon_deg = west_deg + (lon_deg - west_deg) % 360  # as the model's grids have them, also across the date line

    azimuth_deg, percent, coverage = (
        variable_of(model, name).beneath(lat_deg, lon_deg, periods_s)
        for name in (terms.FAST_AZIMUTH, terms.STRENGTH, terms.AZIMUTHAL_COVERAGE)
    )
    columns = np.broadcast_arrays(lon_deg, lat_deg, azimuth_deg, percent, periods_s[:, None])
    is_shown = coverage >= terms.LEAST_AZIMUTHAL_COVERAGE
    if model.min_resolution is not None:
        is_shown &= variable_of(model, "resolution").beneath(lat_deg, lon_deg, periods_s) >= model.min_resolution
    rows = np.stack(columns, axis=-1)[is_shown]

    header = [*model.caption.splitlines(), model.resolution_mask_text, *caution_lines(model, periods_s), _HEADER]
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        np.savetxt(file, rows, fmt="%.10g", header="\n".join(filter(None, header)))
    return len(rows)
