"""Masks by resolution, and the cautions on figures and exports."""

import re

import numpy as np
import pytest
import xarray as xr
from appraised import VELOCITY_MAP, VOLUME, copy_of

from qstore.errors import InputError
from qstore.models.cautions import Caution, caution_lines
from qstore.models.grid import GridModel
from qstore.workflows.invert import inversion

NO_BETTER, LEVEL = Caution.NO_BETTER_THAN_CONSTANT, Caution.LEVEL_TRADES_WITH_SOURCES


def invert_with(store, name, recipe, settings, caution=None):
    """Store a version whose resolution rises from 0 at the south pole to 1 at the north. With no caution, none."""
    run_method = inversion.run_method

    def run_and_change(*arguments):
        done = run_method(*arguments)
        model = done.result.model
        model.dataset = model.dataset.drop_vars(["resolution", "caution"], errors="ignore")
        if caution is not None:
            model.dataset["resolution"] = xr.ones_like(model.dataset["value"]).drop_attrs() * (
                model.dataset.lat / 180 + 0.5
            )
            model.dataset["caution"] = ("period_s",) * np.ndim(caution), np.array(caution, int)
        return done

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(inversion, "run_method", run_and_change)
        store.invert(name, recipe=recipe, settings=settings)


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    store = copy_of("maps", tmp_path_factory.mktemp("maps"))
    invert_with(store, "r", "phase-map", VELOCITY_MAP, caution=[0, NO_BETTER | LEVEL])
    return store


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    store = copy_of("volume", tmp_path_factory.mktemp("volume"))
    invert_with(store, "r", "qrfsi12", VOLUME | {"inversion.held_out": False}, caution=NO_BETTER)
    return store


def drawn(store, model, folder, **options):
    """The table of a figure, and all its text."""
    table = store.plot(model, folder / "figure.svg", **options)["table"]
    return table, " ".join(re.findall(r"<!-- (.*) -->", (folder / "figure.svg").read_text()))


def test_map_is_masked_below_the_resolution_and_has_the_cautions_of_its_own_period(maps, tmp_path):
    (row,), text = drawn(maps, "r", tmp_path, period_s=50, min_resolution=0.5)
    assert row["area_shown"] == pytest.approx(0.5, abs=0.01)
    assert "masked where no path passes or the resolution is below 0.5" in text
    assert "constant" not in text

    (row,), text = drawn(maps, "r", tmp_path, period_s=100)
    assert row["area_shown"] > 0.99
    assert "Predicts no better than a constant Level trades against the source terms" in text
    assert "masked" not in text


def test_section_is_masked_between_the_nodes_too_and_names_the_cautions(volume, tmp_path):
    masked, text = drawn(volume, "r", tmp_path, section=(-60, 20, 60, 20), min_resolution=0.75, depth_km=[100, 200])
    north, _ = drawn(volume, "r", tmp_path, section=(45, 20, 60, 20), depth_km=[100, 200])
    for of_masked, of_north in zip(masked, north, strict=True):
        assert of_masked == pytest.approx(of_north, rel=2e-3)
    assert "Caution for r@1: predicts no better than a radial model." in text
    assert "resolution is below 0.75" in text

    with pytest.raises(InputError, match=r"nothing is left of the section .* lower `min_resolution`"):
        drawn(volume, "r", tmp_path, section=(-60, 20, 0, 20), min_resolution=0.75)


def test_cautions_follow_a_model_into_what_is_derived_from_it(maps, volume, tmp_path):
    assert "Predicts no better than a radial model" in drawn(volume, "r", tmp_path, period_s=100)[1]
    for options in ({"against": "c", "period_s": 100}, {"at": (10, 10)}):
        assert "Caution for r@1 at 100 s: level trades" in drawn(maps, "r", tmp_path, **options)[1]


def test_resolution_is_drawn_and_sampled_and_the_version_can_still_be_tested(maps, tmp_path):
    (row,), _ = drawn(maps, "r", tmp_path, what="resolution", period_s=50)
    assert row["mean"] == pytest.approx(0.5, abs=0.01)
    sampled = maps.sample("r", {"lat": [45.0], "lon": [10.0]}, period_s=50, variable="resolution")
    assert sampled["value"].to_pylist() == pytest.approx([0.75])
    assert maps.resolution("r", checkerboard_deg=60, period_s=50)["results"][0]["correlation"] > 0.8


def test_exports_are_masked_and_say_so_with_the_cautions_in_words(maps, cli, tmp_path):
    cli("--store", maps.path, "export", "r", "r.nc", "--min-resolution", "0.5")
    with xr.open_dataset(tmp_path / "r.nc") as file:
        velocity = file["phase_velocity_km_s"]
        assert velocity.where(file.latitude < 0).count() == 0
        north = maps.model("r")["value"].sel(lat=slice(1, None))
        np.testing.assert_array_equal(velocity.sel(latitude=slice(1, None)), north)
        assert all(file[name].notnull().all() for name in ("std", "coverage", "resolution"))
        assert file.attrs["caution"].startswith("Caution for r@1 at 100 s: predicts no better than a constant.")
        assert file.attrs["mask"].endswith("the resolution is below 0.5")

    maps.export("r", tmp_path / "r.xyz", period_s=100, min_resolution=0.5)
    _, lat, value, _ = np.loadtxt(tmp_path / "r.xyz").T
    np.testing.assert_array_equal(np.isnan(value), lat < 0)
    assert "# Caution for r@1 at 100 s: level trades" in (tmp_path / "r.xyz").read_text()

    maps.export("r", tmp_path / "sound.nc", period_s=50)
    with xr.open_dataset(tmp_path / "sound.nc") as file:
        assert not {"caution", "mask"} & set(file.attrs)


def test_report_opens_with_the_cautions_and_has_the_map_of_resolution(maps, tmp_path):
    maps.report("r", tmp_path / "r.html", period_s=100, min_resolution=0.5)
    page = (tmp_path / "r.html").read_text()
    assert '<p class="alarm">Caution for r@1 at 100 s: predicts no better than a constant.</p>' in page
    assert 'alt="Resolution 100 s"' in page


def test_version_without_the_grid_is_masked_by_its_newest_sound_diagonal(maps, tmp_path):
    invert_with(maps, "old", "phase-map", VELOCITY_MAP)
    with pytest.raises(
        InputError, match=r"old@1 has no map of its resolution. `qstore resolution old@1` computes one."
    ):
        maps.export("old", tmp_path / "old.xyz", min_resolution=0.5)

    number = maps.resolution("old", period_s=100)["appraisal_id"]
    with pytest.raises(InputError, match=f"and appraisal {number} lacks 50 s"):
        maps.export("old", tmp_path / "old.xyz", min_resolution=0.5)

    diagonal = maps.appraisal("old", number)["resolution"].to_numpy().ravel()
    least = float(diagonal.mean())
    maps.export("old", tmp_path / "old.xyz", period_s=100, min_resolution=least)
    np.testing.assert_array_equal(np.isnan(np.loadtxt(tmp_path / "old.xyz")[:, 2]), diagonal < least)
    assert f"the diagonal of the resolution matrix (appraisal {number})" in (tmp_path / "old.xyz").read_text()


def test_diagonal_from_few_samples_is_too_rough_to_mask_by(maps, tmp_path):
    invert_with(maps, "rough", "phase-map", VELOCITY_MAP | {"inversion.solver": "lsqr", "selection.periods_s": [50]})
    maps.resolution("rough", samples=2)
    with pytest.raises(InputError, match=r"too rough, with 2 samples.*samples=250` or more"):
        maps.plot("rough", tmp_path / "figure.png", min_resolution=0.5)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("r", {"min_resolution": 30}, "Give a share from 0 to 1"),
        ("r", {"min_resolution": np.nan}, "Give a share from 0 to 1"),
        ("r", {"unmasked": True}, "Leave out that or `unmasked`"),
        ("r", {"what": "coverage"}, "never masked"),
        ("r", {"what": "paths"}, "does nothing in this figure"),
        ("v", {"period_s": 100}, "have no resolution of their own"),
        ("truth", {}, "was imported"),
    ],
)
def test_mask_that_cannot_be_made_is_refused(volume, tmp_path, model, options, message):
    with pytest.raises(InputError, match=message):
        volume.plot(model, tmp_path / "figure.png", **{"min_resolution": 0.5} | options)
    assert not (tmp_path / "figure.png").exists()


def test_runs_of_periods_are_ranges_and_a_period_between_two_has_the_cautions_of_both():
    axis = np.array([0.0, 1.0])
    model = GridModel.by_period(np.ones((6, 2, 2)), np.arange(10.0, 70, 10), axis, axis, "q_spatial")
    model.dataset["caution"] = "period_s", [1, 1, 1, 0, 0, 3]
    assert caution_lines(model) == [
        "Caution for the model at 10 s to 30 s and 60 s: predicts no better than a constant.",
        "Caution for the model at 60 s: level trades against the source terms.",
    ]
    assert [len(caution_lines(model, np.array([period_s]))) for period_s in (35, 45, 55)] == [1, 0, 2]
