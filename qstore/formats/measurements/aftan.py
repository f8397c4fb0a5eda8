"""One path's dispersion curve, as AFTAN (Levshin and Barmin) writes it in NAME_1_DISP.0 to NAME_2_DISP.1.

A row is `filter central_period observed_period group_km/s phase_km/s amplitude_dB snr_dB`. The raw curves, which end
in .0, have the discrimination function before the last of these. A velocity belongs to the observed period, and not to
the filter's central one. If AFTAN was given no predicted curve, the fifth column is a phase in radians.

The file does not say where the path lies. That comes from the SAC file NAME beside it, or from a NAME like COR_A_B.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from qstore.arguments import argument
from qstore.arrays import Floats
from qstore.errors import InputError
from qstore.formats.measurements.columns import MEASUREMENT_COLUMNS
from qstore.formats.rows import Block, RawTable
from qstore.formats.tabular.checks import read_expected_columns
from qstore.formats.tabular.delimited_rows import TextLayout, delimited_blocks
from qstore.formats.tabular.expected_columns import ExpectedColumn, MatchedColumn
from qstore.formats.tabular.number_columns import looks_numeric, nan_to_null, to_floats
from qstore.formats.tabular.text_columns import constant_column
from qstore.formats.tabular.times import TimeReader
from qstore.formats.text import first_lines

_FILE_NAME = re.compile(r"(?P<seismogram>.+)_[12]_DISP\.(?P<is_cleaned>[01])(\.gz)?")
_STATION = r"(?:([A-Z0-9]{1,2})\.)?([A-Za-z0-9]+)"
_CORRELATION_NAME = re.compile(rf"COR_{_STATION}_{_STATION}(?:\.SAC|\.sac)?(?:_[sS])?")

# The position in a row of each column that is read. Other programs of this family differ only after the fifth.
_COMMON_POSITIONS = {"central_period_s": 1, "period_s": 2, "group_velocity_km_s": 3, "phase_velocity_km_s": 4}
_WIDTH_OF_CLEANED = {"0": 8, "1": 7}
_CHECKED = {column.name: column for column in MEASUREMENT_COLUMNS if column.name in ("period_s", "group_velocity_km_s")}
# Phase velocities give the group slowness to a few percent, and phases in radians miss it many times over.
_MAX_SLOWNESS_MISFIT = 0.5

Curve = dict[str, Floats]


def recognises(path: Path, lines: list[str]) -> bool:
    """Return whether a file has the name that AFTAN gives a curve, and begins with a row of numbers."""
    words = next((line.split() for line in lines if line.strip()), [])
    return _FILE_NAME.fullmatch(path.name) is not None and len(words) >= 5 and looks_numeric(words[0])


def open_table(path: Path, encoding: str | None, periods_s: Sequence[float] | None) -> RawTable:
    """Open a file as a table with a row per filter, or else per one of `periods_s`, to which it is interpolated."""
    name = _FILE_NAME.fullmatch(path.name)
    width = next((len(line.split()) for line in first_lines(path, encoding, 1) if line.strip()), 0)
    if name is None or width < 5:
        raise InputError(f"{path} is not one of AFTAN's curves, named like NAME_2_DISP.1, with five or more columns.")
    seismogram = path.with_name(name["seismogram"])
    ends, reading_notes = _path_ends(path, seismogram)

    positions = dict(_COMMON_POSITIONS)
    if width == _WIDTH_OF_CLEANED[name["is_cleaned"]]:
        positions |= {"amplitude_db": 5, "snr_db": width - 1}
    elif width > 5:
        reading_notes.append(f"ignored: the columns after the fifth, since AFTAN's own files do not have {width}")
    if name["is_cleaned"] == "0":
        reading_notes.append("this is a raw curve, jumps included, and its discrimination function is ignored")
    if not periods_s:
        reading_notes.append(
            "the periods are the observed ones, which differ from path to path. "
            f"For maps, give {argument('periods_s')} to interpolate the curve"
        )

    def blocks(_numeric_positions: Collection[int]) -> Iterator[Block]:
        for block in delimited_blocks(path, encoding, TextLayout(width)):
            curve = _read_curve(block, positions, path)
            if not _has_phase_velocities(curve):
                curve["phase_velocity_km_s"] = np.full(len(block.lines), np.nan)
                block.reading_notes.append(
                    "ignored: the fifth column, which does not fit the group velocities as phase velocities would. "
                    "Without a predicted curve, AFTAN writes phases in radians there"
                )
            if periods_s:
                block, curve = _interpolated(block, curve, periods_s)

            constants = [constant_column(word, len(block.lines)) for word in ends.values()]
            block.columns = [*map(nan_to_null, curve.values()), *constants]
            yield block

    headings = [*positions, *ends]
    return RawTable(path, "aftan", headings, len(headings), blocks, reading_notes, files_beside=[seismogram])


def _read_curve(block: Block, positions: dict[str, int], path: Path) -> Curve:
    """Return the columns of a block as numbers, with NaN in the rows that are refused."""
    columns = [
        MatchedColumn(position, name, name, _CHECKED.get(name, ExpectedColumn(name)))
        for name, position in positions.items()
    ]
    values = read_expected_columns(block, columns, TimeReader(None), path)
    return {name: np.where(block.kept, to_floats(column), np.nan) for name, column in values.items()}


def _has_phase_velocities(curve: Curve) -> bool:
    """Return whether the fifth column behaves as the phase velocity c of these group velocities: d(f/c)/df = 1/U."""
    frequency_hz = 1 / curve["period_s"]
    group_slowness = 1 / curve["group_velocity_km_s"]
    with np.errstate(all="ignore"):
        implied_slowness = np.diff(frequency_hz / curve["phase_velocity_km_s"]) / np.diff(frequency_hz)
        misfit = np.abs(implied_slowness / ((group_slowness[1:] + group_slowness[:-1]) / 2) - 1)

    misfit = misfit[np.isfinite(misfit)]
    return bool(len(misfit) and np.median(misfit) < _MAX_SLOWNESS_MISFIT)


def _interpolated(block: Block, curve: Curve, periods_s: Sequence[float]) -> tuple[Block, Curve]:
    """Return a curve interpolated linearly to some periods, each on the line of the first of the two rows around it.

    A period is left out if the curve does not reach it, or passes it more than once, as observed periods can.
    """
    wanted_s = np.unique(np.asarray(periods_s, dtype=float))[:, None]
    observed_s = curve["period_s"]
    start_s = observed_s[:-1]
    end_s = observed_s[1:]

    # Shape (wanted periods, rows): where the curve has a period exactly, and where it passes it on leaving a row.
    is_passed = observed_s == wanted_s
    is_passed[:, :-1] |= (np.minimum(start_s, end_s) < wanted_s) & (wanted_s < np.maximum(start_s, end_s))
    is_kept = is_passed.sum(axis=1) == 1
    row = np.nonzero(is_passed[is_kept])[1]
    kept_s = wanted_s[is_kept, 0]

    next_row = np.where(observed_s[row] == kept_s, row, row + 1)
    step_s = np.where(next_row == row, 1, observed_s[next_row] - observed_s[row])
    weight = (kept_s - observed_s[row]) / step_s
    values = {name: column[row] + weight * (column[next_row] - column[row]) for name, column in curve.items()}

    notes = [*block.reading_notes, "the curve is interpolated linearly between its observed periods"]
    if not is_kept.all():
        left_out = ", ".join(f"{period_s:g}" for period_s in wanted_s[~is_kept, 0])
        notes.append(f"no value at {left_out} s, which the curve does not reach or passes more than once")
    return Block(block.lines[row], [], block.refusals, reading_notes=notes), values | {"period_s": kept_s}


def _path_ends(path: Path, seismogram: Path) -> tuple[dict[str, str | None], list[str]]:
    """Return, by heading, what is known of the two ends of a curve's path, and notes on where that comes from."""
    ends: dict[str, str | None] = {}
    if names := _CORRELATION_NAME.fullmatch(seismogram.name):
        ends = dict(zip(("source_network", "source_station", "network", "station"), names.groups(), strict=True))

    if seismogram.is_file():
        ends, notes = _ends_from_sac(seismogram, ends)
    elif names:
        notes = [f"the stations are taken to be {names[2]} and {names[4]}, from the file's name"]
    else:
        raise InputError(
            f"{path} does not say where its path lies. Put the SAC file {seismogram.name} beside it, or name it like "
            "COR_NET.STA1_NET.STA2.SAC_2_DISP.1 and ingest the stations first."
        )

    # A row without a network matches a station of any network, but only if it has no such column.
    return {heading: word for heading, word in ends.items() if word or heading == "source_station"}, notes


def _ends_from_sac(seismogram: Path, named: dict[str, str | None]) -> tuple[dict[str, str | None], list[str]]:
    """Return the ends of the path in a SAC header, with the codes `named` by the file's name where it has none."""
    from qstore.formats.seismograms.reader import read_waveforms, sac_source

    trace = read_waveforms(seismogram).traces[0]
    header = {key: str(value).strip() for key, value in trace.stats.get("sac", {}).items()}
    if not {"evla", "evlo", "stla", "stlo"} <= header.keys():
        raise InputError(f"{seismogram} lacks evla, evlo, stla or stlo, which place AFTAN's curve. Set them.")

    ends = {
        "network": header.get("knetwk") or named.get("network"),
        "station": header.get("kstnm") or named.get("station"),
        "station_lat": header["stla"],
        "station_lon": header["stlo"],
    }
    is_earthquake = float(header.get("evdp", 0)) > 0 and not seismogram.name.startswith("COR")
    if is_earthquake:
        ends |= {"event": header.get("kevnm"), "event_lat": header["evla"], "event_lon": header["evlo"]}
        if source := sac_source(trace):
            ends |= {"event_time": source.time.isoformat(), "event_depth_km": str(source.depth_km)}
    else:
        ends |= {
            "source_network": named.get("source_network"),
            "source_station": named.get("source_station") or header.get("kevnm"),
            "source_lat": header["evla"],
            "source_lon": header["evlo"],
        }
    notes = [f"the path is taken from {seismogram.name}, with {'an event' if is_earthquake else 'a station'} as source"]

    if header.get("kcmpnm", "").endswith("T"):
        ends["wave"] = "love"
        notes.append(f"the waves are taken as Love waves, since the component is {header['kcmpnm']}")
    return ends, notes
