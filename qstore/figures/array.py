"""An array's record section, slices of its stacked volume, and its dispersion curves."""

from collections.abc import Sequence

import numpy as np
from cmcrameri import cm
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import isotonic_regression

from qstore.arrays import Floats
from qstore.errors import InputError
from qstore.figures.style import BLUE, INK, MASKED, RED, SERIES, chart, legend, plain_log_ticks, styled
from qstore.waveforms.array_dispersion import ArrayResult
from qstore.waveforms.array_section import station_code
from qstore.waveforms.array_stack import stack_volume
from qstore.waveforms.array_tracing import largest_maxima
from qstore.waveforms.curves import Curve

SLICE_COLUMNS = 3
LABEL_ROWS = 48


@styled
def section_figure(result: ArrayResult) -> Figure:
    """Normalised traces against distance, with the rejected ones in grey."""
    if (section := result.section) is None:
        raise InputError(f"event {result.source.name} has no usable trace to plot. Its rejections say why.")
    slow, fast = result.settings.window_km_s
    caption = f"Vertical traces, normalised. Grey ones were rejected. Dashed lines mark {fast:g} and {slow:g} km/s."
    figure, (axes,) = chart(f"{result.source.name}: record section", caption, height_in=5)
    distance_km = section.distance_km
    height_km = max(float(np.ptp(distance_km)), 10.0) / max(len(distance_km), 8)
    for samples, at_km, kept in zip(section.samples, distance_km, section.kept, strict=True):
        wiggle = np.where(samples != 0, at_km + height_km * samples, np.nan)
        axes.plot(section.time_s, wiggle, color=INK if kept else MASKED, linewidth=0.45, zorder=2 + kept)
    ends_km = distance_km[[0, -1]] + [-1.5 * height_km, 1.5 * height_km]
    for velocity_km_s in (slow, fast):
        axes.plot(ends_km / velocity_km_s, ends_km, color=BLUE, linestyle="--", linewidth=0.8)
    axes.set(xlabel="Time after origin (s)", ylabel="Distance (km)", ylim=ends_km)
    if len(distance_km) <= LABEL_ROWS:
        label_km = _spread(distance_km, np.ptp(ends_km) / (LABEL_ROWS + 4))
        for name, at_km, kept in zip(section.traces, label_km, section.kept, strict=True):
            text, colour = station_code(name).lstrip("."), INK if kept else RED
            axes.text(1.01, at_km, text, transform=axes.get_yaxis_transform(), va="center", size=6, color=colour)
    return figure


@styled
def slices_figure(result: ArrayResult, periods_s: Sequence[float] | None = None) -> Figure:
    """Slices of the volume at the stacked periods nearest to those asked for, by default six across the range."""
    volume = stack_volume(result.section, result.settings) if result.section and result.used else None
    if volume is None or not len(stacked := np.flatnonzero(volume.amplitude.any(axis=(1, 2)))):
        raise InputError(f"event {result.source.name} has no stack to plot. Its rejections say why.")
    shortest_s, longest_s = volume.period_s[stacked[[0, -1]]]
    wanted_s = np.array(periods_s) if periods_s else np.geomspace(shortest_s, longest_s, 6)
    rows = np.unique(stacked[np.abs(volume.period_s[stacked] - wanted_s[:, None]).argmin(axis=1)])
    columns = min(SLICE_COLUMNS, len(rows))
    figure, panels = chart(
        f"{result.source.name}: slices of the stack",
        "Envelope of the stack, each slice scaled to its peak. Circles are its largest maxima; the filled one is on "
        "the curve.",
        rows=-(-len(rows) // columns),
        columns=columns,
        height_in=2.3,
    )
    curve = {point.period_s: point for point in result.curve}
    for axes, row in zip(panels, rows, strict=False):
        scaled = volume.amplitude[row] / volume.amplitude[row].max()
        mesh = axes.pcolormesh(
            volume.group_velocity_km_s, volume.phase_velocity_km_s, scaled, cmap=cm.oslo_r, vmin=0, rasterized=True
        )
        for peak in largest_maxima(volume, row, result.settings.maxima):
            axes.plot(
                peak.group_velocity_km_s, peak.phase_velocity_km_s, "o", color=RED, fillstyle="none", markersize=6
            )
        if point := curve.get(volume.period_s[row]):
            axes.plot(point.group_velocity_km_s, point.phase_velocity_km_s, "o", color=RED, markersize=6)
        title = f"{volume.period_s[row]:g} s" + ("" if point else " (rejected)")
        axes.set(title=title, xlabel="Group velocity (km/s)")
    for axes in panels[::columns]:
        axes.set_ylabel("Phase velocity (km/s)")
    for axes in panels[len(rows) :]:
        axes.set_visible(False)
    figure.colorbar(mesh, ax=panels, label="Relative amplitude", shrink=0.7, aspect=30)
    return figure


@styled
def curves_figure(
    title: str,
    mean: Curve,
    events: Sequence[Curve] = (),
    noise: Curve | None = None,
    pairs: tuple[Floats, Floats] | None = None,
) -> Figure:
    """The mean or merged curve, over single events, an ambient-noise curve and two-station periods and values."""
    if not len(mean):
        raise InputError(f"{title} has no dispersion curve to plot. Its rejections say why.")
    figure, (axes,) = chart(title, "Rayleigh-wave phase velocity. Bars are one standard error.", height_in=3.8)
    entries: list[tuple[Artist, str]] = []
    if pairs is not None:
        (dots,) = axes.plot(*pairs, ".", color=SERIES[4], markersize=2, alpha=0.6)
        entries.append((dots, "Station pairs"))
    lines = [axes.plot(each.period_s, each.phase_velocity_km_s, color=MASKED, linewidth=0.6)[0] for each in events]
    entries += [(line, f"Single events ({len(events)})") for line in lines[:1]]
    if noise is not None:
        (squares,) = axes.plot(
            noise.period_s, noise.phase_velocity_km_s, "s", color=INK, fillstyle="none", markersize=5
        )
        entries.append((squares, "Ambient noise"))
    entries += draw_curve(axes, mean)
    legend(axes, entries)
    return figure


def draw_curve(axes: Axes, curve: Curve) -> list[tuple[Artist, str]]:
    """Points with error bars, a colour per mode, on a logarithmic axis of period. Returns legend entries."""
    entries: list[tuple[Artist, str]] = []
    for mode in np.unique(curve.mode):
        rows = curve.mode == mode
        bars = axes.errorbar(
            curve.period_s[rows],
            curve.phase_velocity_km_s[rows],
            curve.sigma_km_s[rows],
            fmt="o",
            color=SERIES[mode % len(SERIES)],
            markersize=2.5,
            elinewidth=0.7,
            zorder=3,
        )
        entries.append((bars.lines[0], mode_name(mode)))
    axes.set(xscale="log", xlabel="Period (s)", ylabel="Phase velocity (km/s)")
    plain_log_ticks(axes.xaxis)
    return entries


def mode_name(mode: int) -> str:
    return f"Higher mode {mode}" if mode else "Fundamental mode"


def _spread(positions: Floats, gap: float) -> Floats:
    """Rising positions moved as little as possible to be `gap` apart."""
    steps = gap * np.arange(len(positions))
    return isotonic_regression(positions - steps).x + steps
