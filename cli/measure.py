"""qstore measure."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from .figure_options import Output, several
from .options import Columns, Encoding, Json, Periods, Scheduler, numbers, opened, periods_of, settings_of
from .output import Rows, print_json, print_notes, print_table, text

app = typer.Typer(help="Measure seismograms into the catalogue.")

EventOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|FILE",
        help="An event in the store, or an event file. Otherwise that of the SAC headers, or the store's at that time.",
    ),
]
Stations = Annotated[
    list[Path] | None,
    typer.Option(
        "--stations", "--responses", help="StationXML, RESP, dataless SEED or a list of stations; may be repeated."
    ),
]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting; see docs/waveforms.md.")]
RemoveResponse = Annotated[
    bool | None,
    typer.Option("--remove-response/--keep-response", help="Otherwise it is removed from traces in counts."),
]
Workers = Annotated[int | None, typer.Option(min=1, help="Processes. Otherwise one per core, if the work is long.")]
Replace = Annotated[
    bool, typer.Option("--replace", help="Measure again, and withdraw all that these records gave before.")
]
SkipBad = Annotated[bool, typer.Option("--skip-bad", help="Record files that cannot be read, and go on.")]
Synthetic = Annotated[bool, typer.Option("--synthetic", help="Mark the batch as synthetic: the data are not real.")]
Name = Annotated[str, typer.Option(help="The array's name in the store.", show_default=False)]

EVENT_HEADINGS = {
    "event": "event",
    "batch_id": "batch",
    "records": "records",
    "records_known": "already known",
    "traces_measured": "traces measured",
    "traces_rejected": "rejected",
    "measurements": "measurements",
    "superseded": "superseded",
}
LEVELS = ("trace", "window", "period", "pair")
LISTED_TRACES = 12


@app.command()
def pairs(
    context: typer.Context,
    observed: Annotated[Path, typer.Argument(help="A file, a folder or a quoted pattern.", show_default=False)],
    synthetics: Annotated[Path, typer.Argument(help="Likewise: miniSEED, SAC or SPECFEM ASCII.", show_default=False)],
    reference: Annotated[
        str, typer.Option(metavar="MODEL", help="The synthetics' Earth model, such as prem.", show_default=False)
    ],
    event: EventOption = None,
    stations: Stations = None,
    periods: Periods = None,
    remove_response: RemoveResponse = None,
    settings: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    replace: Replace = False,
    skip_bad: SkipBad = False,
    synthetic: Synthetic = False,
    as_json: Json = False,
) -> None:
    """Measure amplitude ratios and delays of observed against synthetic seismograms."""
    with opened(context, scheduler) as store:
        report = store.measure_pairs(
            observed,
            synthetics,
            reference=reference,
            event=event,
            stations=stations or (),
            periods_s=periods_of(periods),
            settings=_settings(settings, remove_response),
            workers=workers,
            replace=replace,
            skip_bad=skip_bad,
            synthetic=synthetic,
        )
    _print(report, as_json)


@app.command()
def array(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(help="Records of one or more events, or folders.", show_default=False)],
    name: Name,
    periods: Periods = None,
    event: EventOption = None,
    stations: Stations = None,
    azimuth: Annotated[
        str | None, typer.Option(metavar="DEG|auto", help="Keep events within 20° of this axis; auto: the array's own.")
    ] = None,
    subarray: Annotated[
        list[str] | None, typer.Option(metavar="STA,STA,…", help="Stations that share one weight; may be repeated.")
    ] = None,
    two_station: Annotated[
        bool, typer.Option("--two-station", help="Also measure pairs of stations, for phase-map.")
    ] = False,
    noise_curve: Annotated[Path | None, typer.Option(help="An ambient-noise curve to merge with.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Draw sections, slices and curves here.")
    ] = None,
    remove_response: RemoveResponse = None,
    settings: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    replace: Replace = False,
    skip_bad: SkipBad = False,
    synthetic: Synthetic = False,
    as_json: Json = False,
) -> None:
    """Measure the Rayleigh-wave dispersion under an array, and print its mean over events."""
    with opened(context, scheduler) as store:
        report = store.measure_array(
            files,
            name=name,
            event=event,
            stations=stations or (),
            periods_s=periods_of(periods),
            azimuth_deg=azimuth
            if azimuth in (None, "auto")
            else numbers(str(azimuth), "--azimuth", "100 or auto", 1)[0],
            subarrays=[codes.replace(",", " ").split() for codes in subarray or ()],
            two_station=two_station,
            noise_curve=noise_curve,
            settings=_settings(settings, remove_response),
            output=output,
            workers=workers,
            replace=replace,
            skip_bad=skip_bad,
            synthetic=synthetic,
        )
    _print(report, as_json)


@app.command()
def curve(
    context: typer.Context,
    name: Name,
    file: Annotated[
        Path | None, typer.Argument(help="period_s, phase_velocity_km_s, sigma_km_s and mode.", show_default=False)
    ] = None,
    at: Annotated[str | None, typer.Option(metavar="LAT,LON", help="Where the array is, if it is new.")] = None,
    sigma: Annotated[float | None, typer.Option(help="The error in km/s of rows that have none.")] = None,
    columns: Columns = None,
    encoding: Encoding = None,
    where: Annotated[str | None, typer.Option(metavar="SQL", help="Average only these observations.")] = None,
    output: Output = None,
    replace: Annotated[bool, typer.Option("--replace", help="Supersede earlier files' values at its periods.")] = False,
    synthetic: Synthetic = False,
    as_json: Json = False,
) -> None:
    """Print an array's mean curve, after adding any curve from a file, such as one of ambient noise."""
    with opened(context) as store:
        report = store.measure_curve(
            file,
            name=name,
            at=several(at, "--at", "LAT,LON, such as -4.5,-106", 2),
            sigma_km_s=sigma,
            columns=columns,
            encoding=encoding,
            where=where,
            output=output,
            replace=replace,
            synthetic=synthetic,
        )
    _print(report, as_json)


@app.command()
def sources(
    context: typer.Context,
    event: Annotated[str | None, typer.Option(help="An event's name. Otherwise all.")] = None,
    min_correlation: Annotated[float, typer.Option(min=-1, max=1, help="Of a window, once aligned.")] = 0.5,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Search the measured pairs for corrections of origin time and moment, and store them in event_corrections."""
    with opened(context) as store:
        report = store.measure_sources(event=event, min_correlation=min_correlation, settings=settings_of(settings))
    if as_json:
        print_json(report)
        return
    print_table(
        [row | {"event_id": None} for row in report["corrections"]], {key: key for key in report["corrections"][0]}
    )
    print(f"\nStored as batch {report['batch_id']}." if report["batch_id"] else "\nThe store has these already.")


def _settings(settings: list[str] | None, remove_response: bool | None) -> dict[str, Any]:
    return settings_of(settings) | ({} if remove_response is None else {"remove_response": remove_response})


def _print(report: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(report)
        return
    events, added = report.get("events", []), report.get("curve_file")
    print_table([event | {"superseded": event["superseded"] or None} for event in events], EVENT_HEADINGS)
    print_table(_rejections(events), title="Rejected (the table waveform_rejections has each)")
    if len(lost := [{"event": e["event"], **row} for e in events for row in e["rejected_traces"]]) <= LISTED_TRACES:
        print_table(lost, title="Rejected traces")
    if added:
        counts = f"{added['rows_stored']:,} stored, {added['rows_known']:,} already known"
        print("\n" * bool(events) + f"{text(added['file'])}: {counts}")
    if "curve" in report:
        rounded = [{key: round(value, 4) for key, value in row.items()} for row in report["curve"]]
        print_table(rounded, title=f"Mean curve of {report['array']}")
    notes = [f"{event['event']}: {note}" for event in events for note in event["notes"]]
    notes += [f"passed over {row['cause']}" for row in report.get("unreadable", [])] + (added["notes"] if added else [])
    notes += ["no period was measured: the rejections say why"] * (report.get("curve") == [])
    if notes or report.get("figures"):
        print()
    print_notes(notes)
    for figure in report.get("figures", []):
        print(f"Wrote {figure}")


def _rejections(events: Rows) -> Rows:
    counts: Counter[tuple[str, str]] = Counter()
    for row in (row for event in events for row in event["rejections"]):
        counts[row["level"], row["reason"]] += row["count"]
    ordered = sorted(counts.most_common(), key=lambda entry: LEVELS.index(entry[0][0]))
    return [{"level": level, "reason": reason, "count": count} for (level, reason), count in ordered]
