"""qstore why."""

from typing import Annotated, Any

import typer

from qstore.errors import InputError

from .options import Depth, Event, Json, Model, Period, Station, numbers, opened
from .output import print_json, print_pairs, print_table

LISTED = (
    "measurement_id",
    "file",
    "line",
    "event",
    "station",
    "period_s",
    "value",
    "ln_focusing",
    "cluster_id",
    "weight",
    "residual",
    "used",
    "reason",
)


def why(
    context: typer.Context,
    model: Model,
    event: Event = None,
    station: Station = None,
    measurement: Annotated[int | None, typer.Option(help="A measurement_id.")] = None,
    at: Annotated[str | None, typer.Option(metavar="LAT,LON", help="Explain the model's value at this place.")] = None,
    period: Period = None,
    depth: Depth = None,
    top: Annotated[int, typer.Option(min=0, help="With --at, how many contributions to list; 0 for all.")] = 10,
    as_json: Json = False,
) -> None:
    """Explain what became of some measurements, or what determines a value."""
    if at is not None and (event, station, measurement) != (None, None, None):
        raise InputError("--at explains a place, and cannot be combined with --event, --station or --measurement")
    if at is None and depth is not None:
        raise InputError("--depth goes with --at")
    result: Any
    with opened(context) as store:
        if at is None:
            result = store.why(
                model, event=event, station=station, measurement=measurement, period_s=period
            ).to_pylist()
        else:
            lat, lon = numbers(at, "--at", "LAT,LON, such as -15,-112", 2)
            result = store.why_at(model, lat, lon, period_s=period, depth_km=depth, top=top)
    if as_json:
        print_json(result)
    elif at is not None:
        _print_contributions(result)
    elif len(result) == 1:
        print_pairs(result[0] | {"verdicts": None})
        print_table(result[0]["verdicts"] or [], title="Rules")
    else:
        print_table(result, {name: name for name in LISTED})
        print(
            f"\n{sum(row['used'] for row in result):,} of {len(result):,} were used. "
            "--measurement ID shows each rule's verdict."
        )


def _print_contributions(report: dict[str, Any]) -> None:
    level = f"{report['period_s']:g} s" if "period_s" in report else f"{report['depth_km']:g} km"
    print(
        f"{report['model']} at {report['lat']:g}, {report['lon']:g} and {level}: {report['variable']} is the reference "
        f"{report['reference']:.6g} plus the anomaly {report['anomaly']:.6g}.\n"
        f"The contributions add up to {report['sum_of_contributions']:.6g}."
    )
    for group, rest in report["others"].items():
        others = [{next(iter(report[group][0])): "all others", "contribution": rest}] if rest else []
        print_table(report[group] + others, title=group.capitalize())
