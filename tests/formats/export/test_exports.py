import json

import netCDF4
import numpy as np
import pyshtools
import pytest
import xarray as xr

from qstore.earth import harmonics
from qstore.earth.sphere import geographic_lat, sphere_vectors
from qstore.errors import InputError
from qstore.formats.export.coefficients import write_coefficients
from qstore.formats.export.emc import AUTHOR_ATTRIBUTES, write_emc
from qstore.formats.export.xyz import write_xyz
from qstore.formats.models.grids import read_grid

EMC_GLOBALS = {
    *("title", "id", "model", "model_type", "model_subtype", "summary", "year", "data_revision", "grid_ref"),
    *("grid_dim", "data_layout", "Conventions", "Metadata_Conventions", *AUTHOR_ATTRIBUTES),
}


def model(dimension="period_s", quantity="q_spatial", lon=(-135.0, -45, 45, 135)):
    values = np.random.default_rng(0).uniform(50, 300, (2, 3, 4))
    values[0, 1, 2] = np.nan
    coords = {dimension: [1 / 3, 100], "lat": geographic_lat([-60, 0, 60]), "lon": list(lon)}
    value = xr.DataArray(values, coords, attrs={"quantity": quantity})
    std = value.copy(data=values / 1000).drop_attrs().assign_attrs(long_name="Standard deviation of ln Q", units="1")
    return xr.Dataset({"value": value, "std": std, "coverage": (("lat", "lon"), np.arange(12).reshape(3, 4))})


@pytest.mark.parametrize(("dimension", "axis"), [("period_s", "period"), ("depth_km", "depth")])
def test_netcdf_meets_the_emc_rules_and_carries_its_provenance(tmp_path, dimension, axis):
    provenance = {"version": "Qμ@3", "inputs": [{"sha256": "ab"}]}
    unstated = write_emc(
        model(dimension), tmp_path / "m.nc", model="m", provenance=provenance, attributes={"author_name": "Ekström"}
    )
    assert unstated == list(AUTHOR_ATTRIBUTES)[1:]
    with netCDF4.Dataset(tmp_path / "m.nc") as file:
        assert file.file_format == "NETCDF4_CLASSIC"
        assert all(str(file.getncattr(name)).strip() for name in EMC_GLOBALS)
        assert (file.author_name, json.loads(file.qstore_provenance)) == ("Ekström", provenance)
        assert (file.geospatial_lat_max, file.geospatial_lon_min) == (file["latitude"][-1], -135)
        assert file["q_spatial"].dimensions == (axis, "latitude", "longitude")
        assert file["q_spatial"].quantity == "q_spatial"
        for name in ("q_spatial", "std", "coverage"):
            assert {"long_name", "units", "display_name", "source"} <= set(file[name].ncattrs())
        for name in file.dimensions:
            assert {"long_name", "units", "standard_name"} <= set(file[name].ncattrs())
        assert file[axis].standard_name == {"depth": "depth", "period": "harmonic_period"}[axis]
        if axis == "depth":
            assert (file["depth"].positive, file["depth"].units, file.geospatial_vertical_max) == ("down", "km", 100)


@pytest.mark.filterwarnings("error::FutureWarning")
def test_xarray_opens_the_netcdf_with_plain_periods_and_longitudes_in_range(tmp_path):
    grid = model(lon=(-190.0, -185, -180, -175)).value[1]
    write_emc(grid, tmp_path / "m.nc", model="m", provenance={})
    with xr.open_dataset(tmp_path / "m.nc") as opened:
        assert opened.period.values.tolist() == [100]
        assert opened.longitude.values.tolist() == [170, 175, 180, 185]
        np.testing.assert_array_equal(opened.q_spatial[0], grid)


@pytest.mark.parametrize("lon", [(-135.0, -45, 45, 135), (170.0, 175, 180, 185)])
@pytest.mark.parametrize(
    ("dimension", "quantity"),
    [("period_s", "q_spatial"), ("period_s", "inverse_q_temporal"), ("depth_km", "q_mu"), ("depth_km", "dvs_percent")],
)
def test_netcdf_reads_back_bit_for_bit(tmp_path, dimension, quantity, lon):
    written = model(dimension, quantity, lon)
    write_emc(written, tmp_path / "m.nc", model="m", provenance={})
    grid = read_grid(tmp_path / "m.nc")
    xr.testing.assert_equal(grid.value, written.value)
    assert grid.attrs["quantity"] == quantity


def test_bad_attribute_name_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="'a/b' cannot name"):
        write_emc(model(), tmp_path / "m.nc", model="m", provenance={}, attributes={"a/b": "c"})
    assert not list(tmp_path.iterdir())


def test_xyz_keeps_every_digit_and_its_comment_stays_a_comment(tmp_path):
    grid = model().value
    write_xyz(grid.transpose("lon", "period_s", "lat"), tmp_path / "m.xyz", comment="m@1\n1 2 3")
    period, lat, lon = np.meshgrid(grid.period_s, grid.lat, grid.lon, indexing="ij")
    expected = np.column_stack([np.ravel(column) for column in (lon, lat, grid, period)])
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "m.xyz"), expected)
    assert "# lon lat value period_s\n" in (tmp_path / "m.xyz").read_text(encoding="utf-8")


def test_pyshtools_reads_the_coefficients_as_the_same_field(tmp_path):
    coefficients = np.random.default_rng(0).normal(size=49)
    write_coefficients(coefficients, tmp_path / "m.sh", comment="ln Qμ\n0 0 1 1")
    read = pyshtools.SHCoeffs.from_file(str(tmp_path / "m.sh"), format="shtools", normalization="ortho", csphase=1)
    lat, lon = np.array([-71.0, 3, 48]), np.array([12.0, -101, 170])
    expected = harmonics.evaluate(sphere_vectors(lat, lon), 6) @ coefficients
    np.testing.assert_allclose(read.expand(lat=lat, lon=lon), expected, atol=1e-13)
    with pytest.raises(InputError, match="one period or depth"):
        write_coefficients(np.zeros((4, 4)), tmp_path / "m.sh", comment="")
