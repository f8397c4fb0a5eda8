"""Reading a user's own depth kernels from a table with a row per branch, period and depth (see docs/modes.md)."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from qstore.arrays import Floats
from qstore.earth.modes.kernels import DepthGrid, DepthKernels, ModeKernels, Wave
from qstore.earth.prem import prem
from qstore.earth.radial import RadialModel
from qstore.earth.sphere import RADIUS_KM
from qstore.errors import InputError
from qstore.formats.side_files import log_notes, refuse_implausible, without_options
from qstore.formats.tabular.expected_columns import ExpectedColumn
from qstore.formats.tabular.reading_notes import notes_on_table
from qstore.formats.tabular.tables import read_table

Rows = dict[str, Floats]
"""Some rows of the table, as an array for each numeric column. The column "line" has their numbers in the file."""

WAVES: dict[str, Wave] = {
    **dict.fromkeys(("rayleigh", "r", "spheroidal", "s"), "rayleigh"),
    **dict.fromkeys(("love", "l", "toroidal", "t"), "love"),
}
"""The wave that each word of the column `wave` stands for, in lower case."""

KERNEL_KINDS = ("mu", "kappa", "vs")
"""A table may have a column for each: `kernel_mu` and so on per km, or `w_mu` and so on integrated over layers."""
FEWEST_PERIODS_FOR_SLOPE = 4
"""Group velocity is derived from a cubic spline through the dispersion curve only if that has so many periods."""
PLAUSIBLE_ENERGY_SHARE = (0.2, 1.5)
"""The two Q kernels integrate to the elastic share of a mode's energy, about 1. Outside this, their scale is wrong."""
LARGEST_NEGATIVE_SHARE = 0.05
"""A share of energy is never negative, but anisotropy or an interpolation may take a Q kernel a little below zero."""
PLAUSIBLE_VS_INTEGRAL = (-0.1, 10.0)
"""The kernel of Vs integrates to the relative change of c under a uniform relative change of Vs, about 1."""
POSSIBLE_VELOCITY_KM_S = (0.1, 30.0)

_COLUMNS = (
    ExpectedColumn("wave", "text", "type", required=True),
    ExpectedColumn("mode", "number", "n overtone", low=0, high=1000),
    ExpectedColumn("period_s", "number", "period", low=0.001, high=10_000, positive=True, required=True),
    ExpectedColumn("angular_order", "number", "l", positive=True),
    *(
        ExpectedColumn(
            f"{name}_km_s",
            "number",
            f"{letter}_km_s {letter}",
            {f"{name}_m_s": 1000},
            low=POSSIBLE_VELOCITY_KM_S[0],
            high=POSSIBLE_VELOCITY_KM_S[1],
            hint="Is it in m/s?",
        )
        for name, letter in (("phase_velocity", "c"), ("group_velocity", "u"))
    ),
    ExpectedColumn("q_temporal", low=1, high=1e6, positive=True, hint="Is it 1/Q?"),
    *(
        ExpectedColumn(f"{name}_km", "number", name, low=0, high=RADIUS_KM, hint="Is it in metres?")
        for name in ("depth", "depth_top", "depth_bottom")
    ),
    *(ExpectedColumn(f"kernel_{kind}") for kind in KERNEL_KINDS),
    *(ExpectedColumn(f"w_{kind}") for kind in KERNEL_KINDS),
)


@dataclass(frozen=True, eq=False)
class KernelTable:
    """The modes of a user's table, which can be interpolated to other periods."""

    name: str  # of the file, for messages
    branches: dict[tuple[str, int], list[ModeKernels]]  # by wave and overtone number, each in order of period

    def at(self, wave: str, period_s: float, mode: int = 0) -> ModeKernels:
        """Return a branch's velocities, Q and kernels at a period within the range of the table.

        Between the table's periods, the velocities, 1/Q and the kernels follow cubic splines in ln(period).
        """
        if (wave, mode) not in self.branches:
            known = ", ".join(f"{name} mode {number}" for name, number in self.branches)
            raise InputError(f"{self.name} has no kernels for {wave} mode {mode}, only for {known}")
        branch = self.branches[wave, mode]

        periods_s = np.array([entry.period_s for entry in branch])
        is_same_period = np.isclose(periods_s, period_s, rtol=1e-6, atol=0)
        if is_same_period.any():
            return branch[int(is_same_period.argmax())]
        if not periods_s[0] < period_s < periods_s[-1]:
            raise InputError(
                f"{self.name} covers {wave} mode {mode} from {periods_s[0]:g} to {periods_s[-1]:g} s, "
                f"not {period_s:g} s: add that period to the table, or leave it out"
            )

        # A spline is linear in its data, so the spline of the identity matrix gives the weight of each period.
        weights = CubicSpline(np.log(periods_s), np.eye(len(periods_s)))(np.log(period_s))
        tabulated = [[entry.phase_velocity_km_s, entry.group_velocity_km_s, 1 / entry.q_temporal] for entry in branch]
        phase_km_s, group_km_s, inverse_q = weights @ tabulated
        return ModeKernels(
            wave=WAVES[wave],
            mode=mode,
            period_s=period_s,
            phase_velocity_km_s=float(phase_km_s),
            group_velocity_km_s=float(group_km_s),
            q_temporal=float(1 / inverse_q),
            kernels=_weighted_sum([entry.kernels for entry in branch], weights),
        )


@without_options()
def read_kernel_table(path: str | Path, earth: RadialModel | None = None) -> KernelTable:
    """Return the modes of a table whose kernels are given per km at depths, or integrated over layers.

    Where the table lacks them, phase velocity comes from the angular order, group velocity from the slope of the
    dispersion curve, and Q from the kernels with the Qμ and Qκ of `earth`, which is PREM by default.
    """
    path = Path(path)
    chunk = read_table(path, _COLUMNS)
    table = chunk.rows_or_raise(path)
    if not table.num_rows:
        raise InputError(f"{path} has no rows of kernels")

    # A column that is empty throughout counts as absent. Any other must be full.
    numeric_names = [column.name for column in _COLUMNS if column.is_numeric and column.name in table.column_names]
    rows = {
        name: table[name].to_numpy() for name in ["line", *numeric_names] if table[name].null_count < table.num_rows
    }
    for name, values in rows.items():
        _refuse_if_any(path, rows, np.isnan(values), f"{name} is empty. Fill it in on every row, or on none")

    waves = np.array([WAVES.get(word.lower(), "") for word in table["wave"].to_pylist()])
    _refuse_if_any(path, rows, waves == "", "wave must be rayleigh or love (or S or T)")
    modes = rows.get("mode", np.zeros(len(waves)))
    _refuse_if_any(path, rows, modes % 1 != 0, "mode must be a whole number")

    earth = earth or prem()
    branches: dict[tuple[str, int], list[ModeKernels]] = {}
    for wave, mode in sorted(set(zip(waves.tolist(), modes.astype(int).tolist(), strict=True))):
        branch_rows = _subset(rows, (waves == wave) & (modes == mode))
        branches[wave, mode] = _read_branch(path, WAVES[wave], mode, branch_rows, earth)

    log_notes(path, notes_on_table(chunk, [column.name for column in _COLUMNS]) + _assumptions(rows, earth))
    return KernelTable(path.name, branches)


def _assumptions(rows: Rows, earth: RadialModel) -> list[str]:
    """Return a note on what stands in for each column that a table lacks."""
    instead = {
        "mode": "the modes are taken as fundamental",
        "phase_velocity_km_s": "it is derived from the angular order",
        "group_velocity_km_s": "it is derived from the slope of the dispersion curve",
        "q_temporal": f"it is derived from the kernels and the Q of {earth.name}",
        "w_kappa" if "w_mu" in rows else "kernel_kappa": "that kernel is taken as zero",
    }
    return [f"there is no column {name}, so {what}" for name, what in instead.items() if name not in rows]


def _read_branch(path: Path, wave: Wave, mode: int, branch_rows: Rows, earth: RadialModel) -> list[ModeKernels]:
    """Return the mode at each period of one branch, in order of period, deriving whatever the table leaves out."""
    periods_s = np.unique(branch_rows["period_s"])
    rows_by_period = [_subset(branch_rows, branch_rows["period_s"] == period_s) for period_s in periods_s]

    def value_per_period(name: str) -> Floats | None:
        """Return a column's one value at each period, or None if the table has no such column."""
        if name not in branch_rows:
            return None
        for rows in rows_by_period:
            differs = rows[name] != rows[name][0]
            _refuse_if_any(path, rows, differs, f"{name} differs from the first row of the same period")
        return np.array([rows[name][0] for rows in rows_by_period])

    # c = ωa / (l + ½), where a is the Earth's radius.
    phase_km_s = value_per_period("phase_velocity_km_s")
    if phase_km_s is None:
        angular_order = value_per_period("angular_order")
        if angular_order is None:
            raise InputError(f"{path} needs a column phase_velocity_km_s, or l for the angular order")
        frequency_rad_s = 2 * np.pi / periods_s
        phase_km_s = frequency_rad_s * RADIUS_KM / (angular_order + 0.5)

    # U = c / (d ln λ / d ln T), where λ = cT is the wavelength.
    group_km_s = value_per_period("group_velocity_km_s")
    if group_km_s is None:
        if len(periods_s) < FEWEST_PERIODS_FOR_SLOPE:
            raise InputError(
                f"{path} needs a column group_velocity_km_s: {wave} mode {mode} has too few periods to derive it"
            )
        ln_wavelength = CubicSpline(np.log(periods_s), np.log(phase_km_s * periods_s))
        group_km_s = phase_km_s / ln_wavelength(np.log(periods_s), 1)

    # The phase velocity of an overtone grows without bound as its angular order falls.
    slowest_km_s, fastest_km_s = POSSIBLE_VELOCITY_KM_S
    for rows, phase, group in zip(rows_by_period, phase_km_s, group_km_s, strict=True):
        is_possible = (
            slowest_km_s <= group <= fastest_km_s and phase >= slowest_km_s and (phase <= fastest_km_s or mode)
        )
        if not is_possible:
            refuse_implausible(
                f"{path} line {rows['line'].min()}: the phase and group velocity come out as {phase:.3g} and "
                f"{group:.3g} km/s. Check the periods and angular orders, or give both velocities"
            )

    kernels_by_period = [_read_kernels(path, rows) for rows in rows_by_period]
    q_temporal = value_per_period("q_temporal")
    if q_temporal is None:
        q_temporal = np.array([_temporal_q(earth, kernels) for kernels in kernels_by_period])

    return [
        ModeKernels(
            wave=wave,
            mode=mode,
            period_s=float(periods_s[i]),
            phase_velocity_km_s=float(phase_km_s[i]),
            group_velocity_km_s=float(group_km_s[i]),
            q_temporal=float(q_temporal[i]),
            kernels=kernels,
        )
        for i, kernels in enumerate(kernels_by_period)
    ]


def _read_kernels(path: Path, rows: Rows) -> DepthKernels:
    """Return the kernels in the rows of one branch at one period. A Qκ kernel that is not given is zero."""
    if {"depth_top_km", "depth_bottom_km", "w_mu"} <= rows.keys():
        grid, per_km = _kernels_of_layers(path, rows)
    elif {"depth_km", "kernel_mu"} <= rows.keys():
        grid, per_km = _kernels_of_samples(path, rows)
    else:
        raise InputError(f"{path} needs the columns depth_km and kernel_mu, or depth_top_km, depth_bottom_km and W_mu")
    kernels = DepthKernels(grid.edges_km, per_km["mu"], per_km.get("kappa", 0 * per_km["mu"]), per_km.get("vs"))

    energy_share = grid.weight_km @ (kernels.q_mu + kernels.q_kappa)
    lowest, highest = PLAUSIBLE_ENERGY_SHARE
    if not lowest <= energy_share <= highest:
        raise InputError(
            f"{path} line {rows['line'].min()}: the Q kernels at {rows['period_s'][0]:g} s integrate to "
            f"{energy_share:.3g}, not about 1. "
            "Scale them so that 1/Q = ∫ (kernel_mu/Qμ + kernel_kappa/Qκ) dz, with z in km"
        )

    where = f"{path} line {rows['line'].min()}: at {rows['period_s'][0]:g} s"
    negative_share = -grid.weight_km @ (np.minimum(kernels.q_mu, 0) + np.minimum(kernels.q_kappa, 0))
    if negative_share > LARGEST_NEGATIVE_SHARE:
        refuse_implausible(f"{where} a Q kernel is negative, which a share of energy cannot be. Check its sign")
    lowest, highest = PLAUSIBLE_VS_INTEGRAL
    if kernels.vs is not None and not lowest <= grid.weight_km @ kernels.vs <= highest:
        refuse_implausible(
            f"{where} the Vs kernel integrates to {grid.weight_km @ kernels.vs:.3g}, not about 1. "
            "Scale it so that δc/c = ∫ kernel_vs δVs/Vs dz, with z in km"
        )
    return kernels


def _kernels_of_layers(path: Path, rows: Rows) -> tuple[DepthGrid, dict[str, Floats]]:
    """Return a grid, and each kind of kernel per km at its points, from the kernels' integrals over layers.

    A kernel is constant within each layer, and zero in any gap between layers.
    """
    rows = _subset(rows, np.argsort(rows["depth_top_km"]))
    top_km, bottom_km = rows["depth_top_km"], rows["depth_bottom_km"]
    _refuse_if_any(path, rows, bottom_km <= top_km, "depth_bottom_km must be greater than depth_top_km")
    _refuse_if_any(path, rows, top_km < np.append(0, bottom_km[:-1]), "this layer overlaps another of the same period")

    grid = DepthGrid(np.union1d(top_km, bottom_km))
    layer = np.searchsorted(top_km, grid.depth_km) - 1  # the last that starts above each point
    within_layer = grid.depth_km < bottom_km[layer]
    share_per_km = within_layer / (bottom_km - top_km)[layer]
    return grid, {kind: rows[f"w_{kind}"][layer] * share_per_km for kind in KERNEL_KINDS if f"w_{kind}" in rows}


def _kernels_of_samples(path: Path, rows: Rows) -> tuple[DepthGrid, dict[str, Floats]]:
    """Return a grid, and each kind of kernel per km at its points, linear between the depths of the rows.

    The rows may run downwards or upwards. A repeated depth is a discontinuity.
    """
    if rows["depth_km"][0] > rows["depth_km"][-1]:
        rows = _subset(rows, slice(None, None, -1))
    depth_km = rows["depth_km"]
    _refuse_if_any(path, rows, np.diff(depth_km, prepend=0) < 0, "depth_km is out of order within its period")
    _refuse_if_any(path, rows, depth_km[:1] == depth_km[-1], "this period has only one depth")

    grid = DepthGrid(np.unique(depth_km))
    given_kinds = [kind for kind in KERNEL_KINDS if f"kernel_{kind}" in rows]
    return grid, {kind: np.interp(grid.depth_km, depth_km, rows[f"kernel_{kind}"]) for kind in given_kinds}


def _temporal_q(earth: RadialModel, kernels: DepthKernels) -> float:
    """Return the Q of a mode in an Earth model, from 1/Q = ∫ (q_mu / Qμ + q_kappa / Qκ) dz."""
    kernels = kernels.split_at(earth.depth_km)
    material = earth.at(np.minimum(kernels.depth_km, earth.radius_km))
    loss_per_km = kernels.q_mu * material.inverse_q_mu + kernels.q_kappa * material.inverse_q_kappa
    return float(1 / (kernels.weight_km @ loss_per_km))


def _weighted_sum(kernels: Sequence[DepthKernels], weights: Floats) -> DepthKernels:
    """Return Σ weight · kernels, on a grid that has the cell edges of them all."""
    grid = DepthGrid(np.unique(np.concatenate([entry.edges_km for entry in kernels])))

    def summed(name: str) -> Floats:
        return weights @ np.array([entry.interpolate(getattr(entry, name), grid.depth_km) for entry in kernels])

    vs = None if kernels[0].vs is None else summed("vs")
    return DepthKernels(grid.edges_km, summed("q_mu"), summed("q_kappa"), vs)


def _subset(rows: Rows, which: np.ndarray | slice) -> Rows:
    """Return the rows that a mask, a slice or an array of indices picks."""
    return {name: values[which] for name, values in rows.items()}


def _refuse_if_any(path: Path, rows: Rows, faulty: np.ndarray, cause: str) -> None:
    """Raise an error that gives the cause and the line of the first faulty row, if there is one."""
    if faulty.any():
        raise InputError(f"{path} line {rows['line'][faulty.argmax()]}: {cause}")
