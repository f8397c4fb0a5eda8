"""The funnel, the fit and the change of a map, as several commands print them."""

import textwrap
from collections.abc import Mapping
from typing import Any

from .output import Rows, print_notes, print_table

RULE_WIDTH = 70
FIT_HEADINGS = {
    "period_s": "period (s)",
    "mean_q": "mean Q",
    "constant_q": "constant Q",
    "mean_velocity_km_s": "mean (km/s)",
    "rms_residual": "rms residual",
    "variance_reduction_first_pass": "VR first pass",
    "variance_reduction_kept": "VR kept",
    "variance_reduction": "VR all",
    "variance_reduction_held_out": "VR held out",
}
FIT_DETAILS = ("model_sigma", "data_sigma", "norm_damping", "held_out")
CHANGE_HEADINGS = {
    "period_s": "period (s)",
    "depth_km": "depth (km)",
    "rms_change": "rms change",
    "largest_change": "largest",
    "rms_change_in_std": "rms / std",
    "largest_change_in_std": "largest / std",
    "rms_anomaly": "rms anomaly",
    "correlation": "correlation",
}


def print_funnel(measurements: int, funnel: Rows) -> None:
    steps = [
        step
        | {
            "unjudged": step["unjudged"] or None,
            "rule": textwrap.shorten(step["rule"] or "", RULE_WIDTH, placeholder=" …"),
        }
        for step in map(dict, funnel)
    ]
    headings = {"name": "step", "rejected": "rejected", "unjudged": "unjudged", "remaining": "left", "rule": "rule"}
    print_table([{"name": "live measurements", "remaining": measurements}, *steps], headings, "Funnel")


def print_result(version: Mapping[str, Any]) -> None:
    print_funnel(version["measurements"], version["funnel"])
    names = dict.fromkeys(name for row in version["fit"] for name in row if name not in FIT_DETAILS)
    headings = {
        name: FIT_HEADINGS.get(name, name.replace("variance_reduction", "VR").replace("_", " ")) for name in names
    }
    print_table(_rounded(version["fit"]), headings, "Fit (VR: variance reduction)")
    print()
    print_notes(version["notes"])


def print_map_change(changes: Rows) -> None:
    print_table(
        _rounded(changes),
        CHANGE_HEADINGS,
        "Change of the model where it is sampled (Q as ln Q; std is its uncertainty)",
    )


def _rounded(rows: Rows) -> Rows:
    return [
        {
            name: float(f"{value:.4g}") if type(value) is float and name != "period_s" else value
            for name, value in row.items()
        }
        for row in rows
    ]
