"""qstore against SeisLib on the GDM52 Rayleigh waves at 50 s: 3° cells, fixed damping, whole processes.

    python benchmarks/seislib_side_by_side.py gdm52_rayleigh_50s.csv --seislib PYTHON

PYTHON is an interpreter that has SeisLib from PyPI, which needs 11 GB here. The CSV has the columns
lat1, lon1, lat2, lon2, velocity_m_s. The two take turns five times, and their median runs are compared.
"""

import tempfile
from pathlib import Path

import numpy as np
from measuring import data_and_seislib, qstore, timed

from qstore import Store

ROUNDS = 5
INVERT = "invert c --recipe phase-map --set inversion.cell_deg=3 --set inversion.damping=0.3"
INVERT += " --set inversion.errors=independent"  # SeisLib gives no errors, so the quicker kind is the fairer
SEISLIB = """
import sys, numpy
from seislib.tomography import SeismicTomography
tomography = SeismicTomography(cell_size=3, regular_grid=False, verbose=False)
tomography.add_data(data=numpy.loadtxt(sys.argv[1], delimiter=",", skiprows=1))
tomography.compile_coefficients(keep_empty_cells=True)
slowness = tomography.solve(rdamp=0.05)
south, north, west, east = tomography.grid.mesh.T
numpy.save(sys.argv[2], [(south + north) / 2, (west + east) / 2, 1e-3 / slowness])
"""


def main() -> None:
    arguments = data_and_seislib(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        store, theirs = Path(scratch) / "store", Path(scratch) / "seislib.npy"
        qstore(store, "init")
        print(f"qstore ingest {qstore(store, 'ingest', 'measurements', arguments.data, '--period', '50')}")
        qstore(store, *INVERT.split())  # the first run on a machine compiles the kernels
        rounds = []
        for _ in range(ROUNDS):
            pair = qstore(store, *INVERT.split()), timed(arguments.seislib, "-c", SEISLIB, arguments.data, theirs)
            print("qstore invert {}   SeisLib {}".format(*pair), flush=True)
            rounds.append(pair)
        ours, other = (sorted(runs, key=lambda run: run.seconds)[ROUNDS // 2] for runs in zip(*rounds, strict=True))
        print(f"{other.seconds / ours.seconds:.1f} times faster in 1/{other.peak_gb / ours.peak_gb:.1f} of the memory")
        lat, lon, velocity = np.load(theirs)
        sampled = Store(store).sample("c", {"lat": lat, "lon": lon})["value"].to_numpy()
        print(f"the two maps correlate at {np.corrcoef(sampled, velocity)[0, 1]:.3f}")


if __name__ == "__main__":
    main()
