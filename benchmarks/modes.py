"""The normal modes of PREM against those that Mineos tabulates, and against a finer mesh.

    python benchmarks/modes.py FOLDER

FOLDER holds the tables that docs/benchmarks.md lists under `modes/`. Times are CPU times on one thread.
"""

import os

if __name__ == "__main__":  # the tests read the tables through this file too
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import time
from dataclasses import replace
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np

from qstore.earth.modes import mesh
from qstore.earth.modes.solver import Mode, solve_mode
from qstore.earth.prem import prem

WAVES = {"S": "rayleigh", "T": "love"}
SHORTEST_PERIOD_S = 35
# The overtone numbers of each line of the table, and their longest period in s.
BRANCHES = (((0,), 400), ((1, 2), 150))
REFINEMENT = 2.5


def read_table(path: Path) -> np.ndarray:
    """Return a CSV file as a record array."""
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def velocities_and_q(mode: Mode) -> np.ndarray:
    """Return the phase velocity, the group velocity and the temporal Q of a mode."""
    return np.array([mode.phase_velocity_km_s, mode.group_velocity_km_s, mode.q_temporal])


def largest(differences: list[np.ndarray]) -> str:
    """Return the largest relative differences in c, U and Q, in words."""
    return "c {:.2g} %, U {:.2g} %, Q {:.2g} %".format(*100 * np.abs(differences).max(axis=0))


def compare_dispersion(folder: Path) -> None:
    """Print the largest differences from Mineos along each branch, over PREM with and without its ocean."""
    tables = [
        (prem(ocean=True), read_table(folder / "prem_ocean_modes.csv")),
        (prem(ocean=False), read_table(folder / "prem_noocean_modes.csv")),
    ]
    for (kind, wave), (overtones, longest_s) in product(WAVES.items(), BRANCHES):
        differences, started = [], time.process_time()
        for earth, table in tables:
            in_range = (table["period_s"] >= SHORTEST_PERIOD_S) & (table["period_s"] <= longest_s)
            for row in table[(table["type"] == kind) & np.isin(table["n"], overtones) & in_range]:
                ours = velocities_and_q(solve_mode(earth, wave, row["period_s"], int(row["n"])))
                differences.append(ours / [row["c_km_s"], row["U_km_s"], row["Q"]] - 1)

        each_ms = 1000 * (time.process_time() - started) / len(differences)
        print(f"{wave} {overtones}, {len(differences)} modes: {largest(differences)}; {each_ms:.0f} ms each")


def kernel_differences(table: np.ndarray, kind: str, overtone: int, order: int) -> list[tuple[float, float]]:
    """Return, for Qμ and then Qκ, one mode's difference from Mineos summed over the layers, and the sum of Mineos."""
    layers = table[(table["type"] == kind) & (table["n"] == overtone) & (table["l"] == order)]
    top_km, bottom_km = layers["depth_top_km"], layers["depth_bottom_km"]
    kernels = solve_mode(prem(), WAVES[kind], layers["period_s"][0], overtone).kernels.split_at(bottom_km)
    inside = (kernels.depth_km > top_km[:, None]) & (kernels.depth_km < bottom_km[:, None])
    return [
        (np.abs(inside @ (kernels.weight_km * ours) - theirs).sum(), theirs.sum())
        for ours, theirs in ((kernels.q_mu, layers["W_mu"]), (kernels.q_kappa, layers["W_kappa"]))
    ]


def compare_kernels(folder: Path) -> None:
    """Print the largest summed difference, layer by layer, from the Q kernels of Mineos eigenfunctions."""
    table = read_table(folder / "prem_ocean_Q_kernels.csv")
    differences = []
    for kind, overtone, order, period_s in np.unique(table[["type", "n", "l", "period_s"]]):
        # At longer periods Mineos also numbers Stoneley modes among the overtones.
        if any(overtone in overtones and period_s <= longest_s for overtones, longest_s in BRANCHES):
            of_mode = kernel_differences(table, kind, int(overtone), order)
            differences.append([difference / (total or 1) for difference, total in of_mode])

    print("kernels of {} modes: Qμ {:.2%}, Qκ {:.2%} of their sum".format(len(differences), *np.max(differences, 0)))


def compare_meshes() -> None:
    """Print the largest change that a finer mesh makes to the fundamental modes from 10 to 400 s."""
    differences = []
    for wave, period_s in product(WAVES.values(), np.geomspace(10, 400, 12)):
        usual = solve_mode(prem(), wave, period_s)
        with mock.patch.object(mesh, "RADIANS_PER_ELEMENT", mesh.RADIANS_PER_ELEMENT / REFINEMENT):
            finer = solve_mode(replace(prem(), name="finer"), wave, period_s)  # renamed, to pass the cache
        differences.append(velocities_and_q(finer) / velocities_and_q(usual) - 1)

    print(f"a mesh {REFINEMENT} times finer: {largest(differences)}")


def print_reach() -> None:
    """Print the depth at which the mesh of the Rayleigh fundamental ends."""
    for period_s in (20, 40, 100):
        floor_km = solve_mode(prem(), "rayleigh", period_s).kernels.depth_km.max()
        print(f"at {period_s} s the mesh ends at {floor_km:.0f} km")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    tables_folder = parser.parse_args().folder
    compare_dispersion(tables_folder)
    compare_kernels(tables_folder)
    compare_meshes()
    print_reach()
