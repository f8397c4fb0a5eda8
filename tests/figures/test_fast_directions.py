"""Bars and readings of anisotropy, from models whose terms are put in by hand."""

import numpy as np
import pytest

from qstore.earth.region import GLOBE, Region
from qstore.earth.sphere import azimuth_deg, geographic, sphere_vectors
from qstore.errors import InputError
from qstore.figures.models.gridded import GriddedFigures
from qstore.figures.models.request import FigureRequest
from qstore.inverse.anisotropy.cells import AzimuthalCells
from qstore.inverse.cell_basis import CellBasis
from qstore.models.anisotropy.stored import add_anisotropy
from qstore.models.kinds import variable_of
from qstore.models.map import RECIPROCAL, MapModel

TARGET = sphere_vectors(20, -70)


def model_with(region, cell_deg, azimuths_deg, is_covered=lambda lat_deg: 1):
    """4 km/s and 2 % peak to peak at 50 s, 100 s and so on. Each azimuth is a function of the cells' centres."""
    basis, cells = CellBasis(cell_deg, region), AzimuthalCells(cell_deg, region)
    count, centres = len(azimuths_deg), cells.cells.centres()
    model = MapModel.of(
        basis,
        50.0 * np.arange(1, count + 1),
        np.full(count, 0.25),
        np.zeros((count, basis.size)),
        quantity="phase_velocity_km_s",
        link=RECIPROCAL,
    )
    twice_rad = np.radians([2 * np.broadcast_to(azimuth(centres), len(centres)) for azimuth in azimuths_deg])
    coverage = np.full((len(centres), count), 50.0) * np.reshape(is_covered(geographic(centres)[0]), (-1, 1))
    add_anisotropy(model, cells, -0.0025 * np.hstack([np.cos(twice_rad), np.sin(twice_rad)]), coverage)
    return model


def drawn(model, **request):
    """The ends of the bars on the first map, with shape (bars, 2, 2), and the figure."""
    figure = (
        GriddedFigures(model).draw(FigureRequest(**request), {"centre_lon": request.get("centre_lon")}, None).figure
    )
    (bars,) = (bars for bars in figure.axes[0].collections if bars.get_label() == "fast directions")
    return np.array(bars.get_segments()), figure


@pytest.mark.parametrize(
    ("region", "cell_deg"), [(GLOBE, 5), (Region(150, 210, 30, 70), 2), (Region(-180, 180, 65, 90), 2)]
)
def test_bars_point_along_the_fast_direction_on_the_ground_in_each_projection(region, cell_deg, monkeypatch):
    from qstore.figures import maps

    views, view_of = [], maps.view_of
    monkeypatch.setattr(maps, "view_of", lambda *arguments: views.append(view_of(*arguments)) or views[-1])
    ends, figure = drawn(model_with(region, cell_deg, [lambda centres: azimuth_deg(centres, TARGET)]))

    # A little way along each bar from its middle is a little way along the great circle to the target.
    middle = ends.mean(axis=1)
    here, ahead = (
        sphere_vectors(*views[-1].unproject(*xy.T)) for xy in (middle, middle + 1e-4 * (ends[:, 1] - middle))
    )
    error_deg = abs((azimuth_deg(here, ahead) - azimuth_deg(here, TARGET) + 90) % 180 - 90)
    assert len(ends) > 150
    assert error_deg[abs(here @ TARGET) < 0.9].max() < 3

    (scale,) = (line for axes in figure.axes for line in axes.lines if line.get_label() == "scale bar")
    assert scale.axes.texts[0].get_text() == "fast direction, 2 % peak to peak"
    on_page = np.ptp(scale.get_transform().transform(scale.get_xydata())[:, 0])
    bars_on_page = figure.axes[0].transData.transform(ends.reshape(-1, 2)).reshape(ends.shape)
    assert np.median(np.linalg.norm(np.diff(bars_on_page, axis=1), axis=-1)) == pytest.approx(on_page, rel=0.02)


def test_there_are_no_bars_where_paths_run_in_too_few_directions():
    model = model_with(GLOBE, 10, [lambda _: 30], is_covered=lambda lat_deg: lat_deg > 0)
    assert drawn(model)[0].mean(axis=1)[:, 1].min() > -1e-9
    assert drawn(model, what="fast_azimuth_deg", unmasked=True)[0].mean(axis=1)[:, 1].min() < -1
    with pytest.raises(InputError, match="no plain mean or harmonics"):
        drawn(model, what="anisotropy_percent", degrees=(0, 4))


def test_an_angle_is_read_through_its_terms_between_places_and_between_periods():
    either_side_of_north = lambda centres: np.where(centres[:, 1] > 0, 10, 170)  # noqa: E731
    model = model_with(Region(-4, 4, -4, 4), 1, [either_side_of_north, lambda _: 150])
    lat_deg, lon_deg, period_s = np.zeros(3), np.array([0.0, 2, 2]), np.array([50.0, 50, 75])

    azimuth = variable_of(model, "fast_azimuth_deg").sample(lat_deg, lon_deg, period_s)
    assert (azimuth + 90) % 180 - 90 == pytest.approx([0, 10, -10], abs=0.1)
    strength = variable_of(model, "anisotropy_percent").sample(lat_deg, lon_deg, period_s)
    assert strength == pytest.approx(2 * np.cos(np.radians([20, 0, 40])), rel=0.01)
