"""A figure of the sensitivity of surface waves to attenuation and shear velocity, against depth."""

import math
from collections.abc import Iterable

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qstore.earth.modes.kernels import DepthKernels, ModeKernels
from qstore.errors import InputError
from qstore.models.levels import level_heading

_TITLE_AND_SYMBOL = {
    "q_mu": ("Shear attenuation", r"$\partial Q^{-1} / \partial Q_\mu^{-1}$"),
    "q_kappa": ("Bulk attenuation", r"$\partial Q^{-1} / \partial Q_\kappa^{-1}$"),
    "vs": ("Shear velocity", r"$\partial \ln c\, / \partial \ln V_S$"),
}
"""The panels that a figure may have, by the field of `DepthKernels` that each shows."""
_DASHES = ((), (4, 1.5), (1, 1.5), (6, 1.5, 1, 1.5), (9, 2), (4, 1.5, 1, 1.5, 1, 1.5), (1, 4), (3, 5))
"""The lengths of the dashes and gaps of each branch's lines, in line widths."""
_SHARE_SHOWN = 0.99
"""The depth axis goes deep enough to hold this share of every mode's sensitivity to shear attenuation."""
_MOST_LEGEND_ROWS = 24


def kernel_figure(modes: Iterable[ModeKernels], title: str = "") -> Figure:
    """Draw a panel for each kind of kernel that the modes have, with a colour per period and a line style per branch.

    This figure keeps matplotlib's own style, because the shared one would not typeset the equations on its axes.
    """
    ordered = sorted(modes, key=lambda mode: (mode.wave != "rayleigh", mode.mode, mode.period_s))
    if not ordered:
        raise InputError("there are no kernels to plot: give at least one period")
    branches = list(dict.fromkeys(_branch_name(mode) for mode in ordered))
    kernel_names = [name for name in _TITLE_AND_SYMBOL if any(np.any(getattr(mode.kernels, name)) for mode in ordered)]

    legend_columns = math.ceil(len(ordered) / _MOST_LEGEND_ROWS)
    figure = Figure(figsize=(3 * len(kernel_names) + 2 * legend_columns, 5.5), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False)
    panels = figure.subplots(1, len(kernel_names), sharey=True, squeeze=False)[0]
    for axes, kernel_name in zip(panels, kernel_names, strict=True):
        _draw_kernels(axes, kernel_name, ordered, branches)

    deepest_km = max(_depth_of_sensitivity_km(mode.kernels) for mode in ordered)
    panels[0].set(ylabel="Depth (km)", ylim=(deepest_km, 0))
    figure.legend(
        handles=panels[0].lines,
        loc="outside right center",
        title=branches[0] if len(branches) == 1 else None,
        ncols=legend_columns,
        handlelength=3.5,
        fontsize="small",
        frameon=False,
    )
    return figure


def _draw_kernels(axes: Axes, kernel_name: str, modes: list[ModeKernels], branches: list[str]) -> None:
    """Draw one kind of kernel, in units of 10⁻³ per km, for each mode that has it."""
    periods_s = sorted({mode.period_s for mode in modes})
    for mode in modes:
        kernel_per_km = getattr(mode.kernels, kernel_name)
        if kernel_per_km is None:
            continue

        branch = _branch_name(mode)
        label = level_heading("period_s", mode.period_s)
        if len(branches) > 1:
            label += f", {branch}"

        # The last fifth of the colour map is too pale for a line on white.
        colour = cm.batlow(0.8 * periods_s.index(mode.period_s) / max(len(periods_s) - 1, 1))
        dashes = _DASHES[branches.index(branch) % len(_DASHES)]
        axes.plot(1000 * kernel_per_km, mode.kernels.depth_km, color=colour, dashes=dashes, linewidth=1.3, label=label)

    title, symbol = _TITLE_AND_SYMBOL[kernel_name]
    axes.set(title=title, xlabel=symbol + r" ($10^{-3}$ km$^{-1}$)")
    axes.grid(color="0.9", linewidth=0.6)


def _branch_name(mode: ModeKernels) -> str:
    """Return a name such as "Rayleigh fundamental" or "Love overtone 2"."""
    branch = f"overtone {mode.mode}" if mode.mode else "fundamental"
    return f"{mode.wave.capitalize()} {branch}"


def _depth_of_sensitivity_km(kernels: DepthKernels) -> float:
    """Return the depth above which lies `_SHARE_SHOWN` of a mode's sensitivity to shear attenuation."""
    sensitivity_above = np.cumsum(kernels.weight_km * np.abs(kernels.q_mu))
    return float(kernels.depth_km[np.searchsorted(sensitivity_above, _SHARE_SHOWN * sensitivity_above[-1])])
