"""How well a model fits, and how that depends on its damping."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qstore.arrays import Floats
from qstore.errors import InputError
from qstore.figures.style import BLUE, INK, RED, chart, legend, plain_log_ticks, series_colours, styled


@dataclass(frozen=True)
class Tradeoff:
    """One inversion for each of several settings of a parameter."""

    settings: Floats
    misfit: Floats
    model_norm: Floats
    held_out: Floats | None = None
    """Misfit to events that were left out, in the units of `misfit`."""
    held_out_error: Floats | None = None
    chosen: float | None = None
    parameter: str = "Damping"
    misfit_label: str = "Misfit"
    norm_label: str = "Model norm"


@styled
def residuals_figure(residuals: Mapping[str, Floats], *, label: str, title: str, caption: str) -> Figure:
    """Histograms of named sets of residuals, such as before and after inversion. `label` gives their unit."""
    sets = {name: np.asarray(values, dtype=float) for name, values in residuals.items()}
    sets = {name: values[np.isfinite(values)] for name, values in sets.items() if np.isfinite(values).any()}
    if not sets:
        raise InputError("there are no residuals to draw. Choose a model that was inverted, at a period that it has.")
    reach = max(float(np.quantile(np.abs(values), 0.995)) for values in sets.values()) or 1.0
    half_count = int(np.clip(np.sqrt(max(map(len, sets.values()))) / 2, 5, 50))
    edges = np.linspace(-reach, reach, 2 * half_count + 2)
    figure, (axes,) = chart(title, caption)
    entries: list[tuple[Artist, str]] = []
    beyond = 0
    for (name, values), colour in zip(sets.items(), series_colours(len(sets)), strict=True):
        counts = np.histogram(values, edges)[0]
        beyond += len(values) - counts.sum()
        mean = values.mean() if abs(values.mean()) > 1e-6 * reach else 0
        summary = f"{len(values):,} data, mean {mean:.2g}, rms {np.sqrt(np.mean(values**2)):.3g}"
        entries.append((axes.stairs(100 * counts / len(values), edges, color=colour, lw=1.2), f"{name}\n{summary}"))
    axes.axvline(0, color=INK, lw=0.5)
    axes.set(xlabel=f"{label}; {beyond:,} beyond the axis" if beyond else label, ylabel="Share of data (%)")
    legend(axes, entries, outside=True)
    return figure


@styled
def tradeoff_figure(tradeoff: Tradeoff, *, title: str, caption: str) -> Figure:
    """The L-curve, and beside it the fitted and held-out misfit against the parameter."""
    if not len(tradeoff.settings):
        raise InputError("the trade-off has no settings. Give at least one value to try.")
    order = np.argsort(tradeoff.settings)
    settings, misfit, norm = (
        np.asarray(row)[order] for row in (tradeoff.settings, tradeoff.misfit, tradeoff.model_norm)
    )
    figure, (corner, against) = chart(title, caption, columns=2)
    corner.plot(misfit, norm, "o-", color=BLUE)
    for index in range(0, len(settings), 1 + len(settings) // 8):
        place = (misfit[index], norm[index])
        corner.annotate(f"{settings[index]:.3g}", place, xytext=(4, 3), textcoords="offset points", size=6.5)
    corner.set(xlabel=tradeoff.misfit_label, ylabel=tradeoff.norm_label, title="L-curve")
    _scale_axes(corner, misfit, norm)
    against.plot(settings, misfit, "o-", color=BLUE, label="Fitted data")
    if tradeoff.held_out is not None:
        error = None if tradeoff.held_out_error is None else np.asarray(tradeoff.held_out_error)[order]
        against.errorbar(
            settings, np.asarray(tradeoff.held_out)[order], error, fmt="s-", color=RED, label="Held-out events"
        )
    if tradeoff.chosen is not None:
        against.axvline(tradeoff.chosen, color=INK, lw=0.7, ls="--", label=f"Chosen: {tradeoff.chosen:.3g}")
        chosen = np.isclose(settings, tradeoff.chosen, atol=0)
        corner.plot(misfit[chosen], norm[chosen], "o", ms=9, mfc="none", mec=INK)
    against.set(xlabel=tradeoff.parameter, ylabel=tradeoff.misfit_label, title="Misfit")
    _scale_axes(against, settings, misfit)
    against.legend(frameon=True, edgecolor="none", framealpha=0.9)
    return figure


def _scale_axes(axes: Axes, x: Floats, y: Floats) -> None:
    """Make each axis logarithmic if its values are positive and spread widely."""
    for values, set_scale, axis in ((x, axes.set_xscale, axes.xaxis), (y, axes.set_yscale, axes.yaxis)):
        if 0 < 5 * np.nanmin(values) < np.nanmax(values):
            set_scale("log")
            plain_log_ticks(axis)
