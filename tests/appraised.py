"""Small synthetic stores, each built once and copied for the tests that need it."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import qstore

LAT, LON = np.arange(-89.0, 90, 2), np.arange(-179.0, 180, 2)
Q_MAP = {"inversion.correlation_deg": 20.0, "inversion.held_out_fraction": 0.0}
VELOCITY_MAP = {"inversion.cell_deg": 20.0, "inversion.damping": 0.2}
VOLUME = {"inversion.degree": 4, "inversion.damping": 0.3, "inversion.vertical_damping": 0.1}
VOLUME |= {"selection.min_per_event": 0, "selection.min_per_station": 0}


def copy_of(kind, folder):
    return qstore.Store(shutil.copytree(_built(kind), folder / "store"))


def import_grid(store, name, quantity, values, **levels):
    """A global 2° grid, with `period_s` or `depth_km` if it has either."""
    file = store.path.parent / f"{name}.nc"
    axes = {key.partition("_")[0]: np.array(own, float) for key, own in levels.items()}
    shape = *map(len, axes.values()), len(LAT), len(LON)
    xr.DataArray(np.broadcast_to(values, shape), axes | {"lat": LAT, "lon": LON}, name="value").to_netcdf(file)
    store.ingest_model(file, name=name, quantity=quantity)


@cache
def _built(kind):
    folder = tempfile.mkdtemp(prefix="qstore-test-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    store = qstore.Store.init(Path(folder) / "store")
    {"maps": _maps, "volume": _volume, "profile": _profile}[kind](store)
    return store.path


def _maps(store):
    """c, of phase velocity; q@1 and q@2, of spatial Q focused by c; a, of amplitudes; and the truth behind q."""
    common = {"periods_s": [50, 100], "checkerboard_deg": 60, "events": 60, "stations": 80}
    store.synth(quantity="phase_velocity_km_s", paths=1500, noise=0.002, **common)
    store.invert("c", recipe="phase-map", settings=VELOCITY_MAP)
    store.synth(quantity="q_spatial", paths=2000, noise=0.05, truth="truth", focusing="c", **common)
    store.invert("q", recipe="qadr17", settings=Q_MAP | {"focusing.model": "c"})
    store.synth(quantity="q_spatial", paths=300, noise=0.05, seed=1, focusing="c", **common)
    store.update("q")
    store.synth(quantity="ln_amplitude_ratio", paths=1500, noise=0.05, source_terms=0.2, receiver_terms=0.1, **common)
    store.invert("a", recipe="amplitude-map", settings={"inversion.degree": 6, "inversion.damping": 0.3})


def _volume(store):
    """v, about the reference model `start`."""
    pattern = np.cos(np.radians(LAT))[:, None] ** 2 * np.cos(2 * np.radians(LON))
    import_grid(store, "start", "inverse_q_mu", 0.007, depth_km=[20, 700])
    import_grid(store, "truth", "inverse_q_mu", 0.008 + 0.003 * pattern, depth_km=[20, 700])
    store.synth(
        "truth", periods_s=[50, 100, 200], quantity="ln_amplitude_ratio", paths=1500, events=60, stations=80, noise=0.02
    )
    store.invert("v", recipe="qrfsi12", settings=VOLUME | {"inversion.reference_model": "start"})


def _profile(store):
    """p, from the dispersion of one path."""
    file, curve = store.path.parent / "curve.csv", {20: 3.6, 30: 3.85, 40: 3.95, 60: 4.02, 80: 4.07}
    rows = "".join(f"0,0,0,5,{period_s},{velocity}\n" for period_s, velocity in curve.items())
    file.write_text("event_lat,event_lon,station_lat,station_lon,period_s,phase_velocity_km_s\n" + rows)
    store.ingest_measurements(file, synthetic=True)
    store.invert("p", recipe="vs-profile", settings={"inversion.realisations": 3})
