"""The figures of `compare`: which curves and maps of a comparison are shown, and under which names."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from qstore.arguments import argument
from qstore.arrays import Floats
from qstore.errors import InputError
from qstore.figures import comparison as charts
from qstore.figures.maps import centre_of_paths, difference_figure
from qstore.models import spectra
from qstore.models.analysis import DegreeBand, Numbers, analysed_name
from qstore.models.comparison.by_degree import HarmonicComparison
from qstore.models.comparison.by_region import RegionalComparison
from qstore.models.comparison.pairing import PairedMaps
from qstore.models.levels import evenly_spaced
from qstore.models.quantities import Family
from qstore.models.regions import RegionAverages

MOST_CURVES = 7
"""A chart has at most this many curves, so that their colours can be told apart. Its levels are evenly spaced."""
MOST_MAP_ROWS = 8


def draw_spectra(harmonic: HarmonicComparison) -> Figure:
    """Draw each model's power against degree. Different quantities are each scaled to their power in the band."""
    paired = harmonic.paired
    curves_per_model = MOST_CURVES // len(paired.members)

    curves: dict[str, Floats] = {}
    for member, coefficients in zip(paired.members, harmonic.coefficients, strict=True):
        power = _in_band(harmonic, spectra.power(coefficients))
        if not paired.same_quantity:
            power = power / np.nansum(power, axis=1, keepdims=True)
        if member.varies_with_level:
            curves |= _curves_by_level(paired, power, curves_per_model, member.name)
        else:
            curves[member.name] = power[0]

    label, caption = "Share of the power in the band", _caption(paired)
    if paired.same_quantity:
        label, caption = f"Power of {analysed_name(paired.members[0].grid)}", paired.caption
    return charts.spectra_figure(curves, label=label, title="Power spectra", caption=caption)


def draw_correlation(harmonic: HarmonicComparison) -> Figure:
    """Draw the correlation of two models against degree and, if they hold one quantity, their ratio of amplitudes."""
    paired = harmonic.paired
    first, second = harmonic.coefficients
    correlations = _curves_by_level(paired, _in_band(harmonic, spectra.correlation(first, second)), MOST_CURVES)

    ratios = None
    if paired.same_quantity:
        ratios = _curves_by_level(paired, _in_band(harmonic, spectra.amplitude_ratio(first, second)), MOST_CURVES)
    return charts.correlation_figure(correlations, ratios, title=_title(paired), caption=_caption(paired))


def draw_scaling(harmonic: HarmonicComparison) -> Figure:
    """Draw Q against velocity at the level where the two are most strongly correlated."""
    paired = harmonic.paired
    index = int(np.argmax([abs(scaling.correlation) for scaling in harmonic.scalings]))
    title = f"Q and velocity, degrees {harmonic.lowest}–{harmonic.highest}"
    if paired.axis:
        title += f", {paired.level_heading(index)}"

    caption = paired.caption
    if len(harmonic.scalings) > 1:
        caption += f"\nThe most strongly correlated of {len(harmonic.scalings)} levels"
    is_shear = any(member.quantity.family is Family.SHEAR_VELOCITY for member in paired.members)
    velocity = "Vs" if is_shear else "c"
    return charts.scaling_figure(harmonic.scalings[index], velocity=velocity, title=title, caption=caption)


def draw_correlation_by_level(paired: PairedMaps, level_table: Sequence[Numbers], curve_name: str) -> Figure:
    """Draw the column `correlation` of a table that has a row for each level, against period or depth."""
    if paired.axis is None:
        raise InputError(
            f"neither model varies with period or depth, so there is no curve to draw. Leave out {argument('output')}."
        )
    curve = np.array([row["correlation"] for row in level_table], float)
    return charts.level_correlation_figure(
        paired.levels, {curve_name: curve}, dimension=paired.axis, title=_title(paired), caption=_caption(paired)
    )


def draw_maps(paired: PairedMaps, band: DegreeBand | None) -> Figure:
    """Draw the two models and their difference at a few levels, filtered to a band of degrees if one is given."""
    first, second = paired.filtered(band).on_one_grid()
    if paired.axis:
        shown = evenly_spaced(len(paired.levels), MOST_MAP_ROWS)
        first, second = first[shown], second[shown]

    title = _title(paired)
    if band:
        title += f", degrees {band[0]:g}–{band[1]:g}"
    names = (paired.names[0], paired.names[1])
    centre_lon = centre_of_paths(paired.smaller.model)
    return difference_figure(first, second, names=names, title=title, caption=paired.caption, centre_lon=centre_lon)


def draw_averages(regional: RegionalComparison) -> Figure:
    """Draw the averages by region or by age at a few levels. Of two different quantities only the first is drawn."""
    paired = regional.paired
    drawn_members = paired.members if paired.same_quantity else paired.members[:1]

    curves = {}
    for member, averages in zip(drawn_members, regional.averages, strict=False):
        for level in evenly_spaced(len(averages.mean), MOST_CURVES // len(paired.members)):
            name = f"{member.name}, {paired.level_heading(level)}" if member.varies_with_level else member.name
            curves[name] = RegionAverages(
                averages.names, averages.mean[level], averages.std[level], averages.area_km2[level]
            )

    label = analysed_name(paired.members[0].grid)
    if regional.age_edges_myr:
        return charts.age_figure(
            curves, regional.age_edges_myr, label=label, title="Averages by sea-floor age", caption=paired.caption
        )
    return charts.regions_figure(
        _without_empty_regions(curves), label=label, title="Averages by region", caption=paired.caption
    )


def _without_empty_regions(curves: dict[str, RegionAverages]) -> dict[str, RegionAverages]:
    """Leave out the regions in which none of the curves has a value."""
    kept = np.flatnonzero(sum(curve.area_km2 for curve in curves.values()))
    return {
        name: RegionAverages(
            [curve.names[region] for region in kept], curve.mean[kept], curve.std[kept], curve.area_km2[kept]
        )
        for name, curve in curves.items()
    }


def _in_band(harmonic: HarmonicComparison, by_degree: Floats) -> Floats:
    """Return values with shape (levels, degrees), with NaN at the degrees below the band."""
    return np.where(np.arange(by_degree.shape[-1]) >= harmonic.lowest, by_degree, np.nan)


def _curves_by_level(paired: PairedMaps, by_degree: Floats, most: int, model_name: str = "") -> dict[str, Floats]:
    """Return at most that many rows of an array with shape (levels, degrees), each under its name in the legend."""
    curves = {}
    for index in evenly_spaced(len(by_degree), most):
        name = ", ".join(filter(None, (model_name, paired.level_heading(index))))
        curves[name or "All"] = by_degree[index]
    return curves


def _title(paired: PairedMaps) -> str:
    return " against ".join(paired.names)


def _caption(paired: PairedMaps) -> str:
    """Return a line for each model with the variable that is analysed, on which the sign of a correlation depends."""
    return "\n".join(f"{member.model.caption_with_wave} · {analysed_name(member.grid)}" for member in paired.members)
