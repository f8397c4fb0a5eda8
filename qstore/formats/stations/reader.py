"""Reading a station list in any format: StationXML, FDSN text, SPECFEM STATIONS, a table, or one that ObsPy reads."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qstore.formats.obspy_lists import read_list
from qstore.formats.rows import Block, Chunk, Listing, RawTable
from qstore.formats.stations import stationxml
from qstore.formats.stations.channels import ChannelReconciler
from qstore.formats.tabular.checks import read_expected_columns, refuse_faults
from qstore.formats.tabular.delimited_rows import TextLayout, delimited_blocks
from qstore.formats.tabular.expected_columns import (
    ExpectedColumn,
    apply_columns_option,
    known_spellings,
    match_columns,
)
from qstore.formats.tabular.masks import is_true
from qstore.formats.tabular.number_columns import looks_numeric
from qstore.formats.tabular.tables import (
    TABLE_FORMATS,
    as_listing,
    blocks_within_limit,
    detect_binary_format,
    open_table,
    with_absent_as_null,
)
from qstore.formats.tabular.text_columns import as_location_codes, fill_null_codes, parse_distinct, parse_true_or_false
from qstore.formats.tabular.times import TimeReader
from qstore.formats.text import first_lines, read_text
from qstore.formats.xml_records import is_xml

_NATIVE_FORMATS = ("stationxml", "fdsn", "specfem", *TABLE_FORMATS)

# These are also the columns of the result, after `line`.
_STATION_COLUMNS = (
    ExpectedColumn("network", "text", "net network_code knetwk"),
    ExpectedColumn(
        "station",
        "text",
        "sta station_code code stat stn stnm kstnm station_name name",
        required=True,
        assumed_meanings=dict.fromkeys(("station_name", "name"), "the station's code"),
    ),
    ExpectedColumn("location", "text", "loc location_code khole"),
    ExpectedColumn("lat", "latitude", "latitude station_lat station_latitude stla stlat", required=True),
    ExpectedColumn("lon", "longitude", "longitude long station_lon station_longitude stlo stlon", required=True),
    ExpectedColumn(
        "elevation_m",
        spellings="elevation elev elev_m stel altitude altitude_m",
        other_units={"elevation_km": 0.001},
        low=-13_000,
        high=9000,
        missing_marks=(-9999.0, -12345.0, -99999.0),  # the sea floor can be at -999 m
    ),
    ExpectedColumn("start_time", "time", "start start_date ondate"),
    ExpectedColumn("end_time", "time", "end end_date offdate"),
)
_CHANNEL_COLUMNS = (
    ExpectedColumn("channel", "text", "cha chan channel_code kcmpnm"),
    ExpectedColumn("gain", spellings="scale sensitivity", assumed_meanings={"scale": "the channel's gain"}),
    ExpectedColumn("gain_frequency_hz", spellings="scale_freq scale_frequency", low=0),
    ExpectedColumn("input_unit", "text", "scale_units"),
)
_SHAPE_COLUMNS = (ExpectedColumn("poles", "text"), ExpectedColumn("zeros", "text"))  # only StationXML has them
_WITHDRAWAL_COLUMN = ExpectedColumn("withdraw_epoch", "text")  # only in tables without gains

_EARLIEST_DATE = datetime(1850, 1, 1)
_PLANNED_AHEAD = timedelta(days=2 * 365)  # a station may be listed before it is installed

# A SPECFEM STATIONS file has these columns, separated by spaces, and no header.
_SPECFEM_HEADINGS = ["station", "network", "lat", "lon", "elevation_m", "burial_m"]


@dataclass
class StationList(Listing):
    """The station epochs of a file, and a row for each epoch of a channel of ground motion whose gain it gives."""

    responses: list[dict[str, Any]] = field(default_factory=list, kw_only=True)
    withdrawn_lines: set[int] = field(default_factory=set, kw_only=True)  # of the rows that mark an epoch as wrong


def read_stations(
    path: Path,
    *,
    format: str | None = None,
    columns: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
) -> StationList:
    """Return a row for each station epoch in a file, repeats and overlaps included, and a refusal for each bad one.

    The columns are `line`, `network`, `station`, `location`, `lat`, `lon`, `elevation_m`, `start_time` and
    `end_time`. Times are UTC, and a null start or end is open. An absent network or location is "". The options are
    those of `Store.ingest_stations`.
    """
    listing = read_list(
        "inventory",
        path,
        format,
        native_formats=_NATIVE_FORMATS,
        open_xml=partial(stationxml.table_from_xml, path),
        open_native=partial(_open_native, path, columns=columns, encoding=encoding),
        check_table=partial(_check_table, columns=columns, date_order=date_order),
        may_guess=not columns,
    )
    return cast(StationList, listing)


def read_converted_resp(path: Path, xml: str) -> StationList:
    """Return the list in StationXML that was made from a RESP file. Its positions mean nothing, so it has no notes."""
    listing = _check_table(stationxml.table_from_xml(path, xml, "resp"), None, None)
    listing.notes = {}
    return listing


def _open_native(path: Path, format: str | None, columns: str | None, encoding: str | None) -> RawTable:
    """Open a file in one of the formats that qstore parses itself, recognising which if `format` is None."""
    format = format or detect_binary_format(path)
    if format is None and is_xml(path, encoding):
        format = "stationxml"

    if format == "stationxml":
        return stationxml.table_from_xml(path, read_text(path, encoding), format)
    if format == "specfem":
        layout = TextLayout(width=len(_SPECFEM_HEADINGS))
        return RawTable(
            path, format, _SPECFEM_HEADINGS, layout.width, lambda _: delimited_blocks(path, encoding, layout)
        )

    table = open_table(path, known_spellings(_STATION_COLUMNS, columns), format, encoding, columns)
    could_be_specfem = format is None and table.headings is None and table.width == len(_SPECFEM_HEADINGS)
    if could_be_specfem and _has_specfem_rows(path, encoding):
        table.format = "specfem"
        table.headings = _SPECFEM_HEADINGS
        table.reading_notes.append(f"the file has no header, and is taken as SPECFEM's: {' '.join(table.headings)}")
    return table


def _has_specfem_rows(path: Path, encoding: str | None) -> bool:
    """Return whether most rows of six words begin with a station and then a network, as SPECFEM's do.

    Other lists begin with the network, whose code has at most two characters, or have the latitude second.
    """
    split_lines = [line.split() for line in first_lines(path, encoding)]
    rows = [words for words in split_lines if len(words) == len(_SPECFEM_HEADINGS) and not words[0].startswith("#")]

    with_network_first = sum(len(row[0]) <= 2 < len(row[1]) for row in rows)
    with_latitude_second = sum("." in row[1] and looks_numeric(row[1]) for row in rows)
    return 2 * (with_network_first + with_latitude_second) < len(rows)


def _check_table(table: RawTable, columns: str | None, date_order: str | None) -> StationList:
    """Return the checked station epochs and responses of a table that came from any format."""
    is_stationxml = isinstance(table, stationxml.StationXmlTable)
    names = apply_columns_option(table, columns)
    matched = match_columns(table, names, _STATION_COLUMNS + _CHANNEL_COLUMNS + _SHAPE_COLUMNS * is_stationxml)

    # Without gains, nothing says that two epochs of a channel are alike, so each row stays an epoch.
    has_gains = any(column.expected and column.name == "gain" for column in matched)
    if not has_gains:
        matched = match_columns(table, names, (*_STATION_COLUMNS, _WITHDRAWAL_COLUMN))

    time_reader = TimeReader(date_order, may_be_local=table.is_users_own)
    chunks = []
    for block in blocks_within_limit(table, matched):
        found = read_expected_columns(block, matched, time_reader, table.path)
        chunks.append(_station_chunk(block, found))
    listing = StationList(**vars(as_listing(table, matched, chunks)))

    reconciler = ChannelReconciler()
    epoch_columns = pa.schema(map(listing.rows.schema.field, ["line", *(column.name for column in _STATION_COLUMNS)]))
    if isinstance(table, stationxml.StationXmlTable):
        _refuse_whole_stations(listing)
        listing.rows = pa.Table.from_pylist(reconciler.epochs_of_stationxml(listing.rows.to_pylist()), epoch_columns)
        listing.notes |= table.notes
    elif has_gains:
        listing.rows = pa.Table.from_pylist(reconciler.epochs_of_table(listing.rows.to_pylist()), epoch_columns)
    else:
        if "withdraw_epoch" in listing.rows.column_names:
            listing.withdrawn_lines = set(listing.rows["line"].filter(listing.rows["withdraw_epoch"]).to_pylist())
        listing.rows = listing.rows.select(epoch_columns.names)

    listing.responses = reconciler.responses
    listing.notes |= reconciler.notes()
    return listing


def _refuse_whole_stations(listing: Listing) -> None:
    """Leave one refusal, and no row, for each <Station> that has a fault in itself or in a channel."""
    lines = listing.refusals["line"].to_numpy()
    listing.refusals = listing.refusals.take(np.unique(lines, return_index=True)[1])
    listing.rows = listing.rows.filter(~np.isin(listing.rows["line"].to_numpy(), lines))


def _station_chunk(block: Block, found: dict[str, pa.Array]) -> Chunk:
    """Complete the rows of a block, given the values `found` in it, and refuse those whose dates cannot be true."""
    values = with_absent_as_null(found, _STATION_COLUMNS + _CHANNEL_COLUMNS + _SHAPE_COLUMNS, len(block.lines))
    values["network"] = fill_null_codes(values["network"], "")
    values["location"] = as_location_codes(values["location"])
    values["channel"] = fill_null_codes(values["channel"], "")
    if "withdraw_epoch" in found:
        values["withdraw_epoch"], faults = parse_distinct(found["withdraw_epoch"], parse_true_or_false, pa.bool_())
        refuse_faults(block, found["withdraw_epoch"], "withdraw_epoch", faults)

    def refuse(is_bad: pa.Array, name: str, cause: str) -> None:
        def explain(row: int) -> str:
            channel = values["channel"][row].as_py()
            subject = f"{name} of channel {channel}" if channel else name
            return f"{subject} is {values[name][row]}, {cause.format(start=values['start_time'][row])}"

        block.refuse(is_true(is_bad), name, explain)

    start = values["start_time"]
    end = values["end_time"]
    latest_start = datetime.now(UTC).replace(tzinfo=None) + _PLANNED_AHEAD
    for name in ("start_time", "end_time"):
        is_too_early = pc.less(values[name], pa.scalar(_EARLIEST_DATE, start.type))
        refuse(is_too_early, name, "before there were seismographs. Correct it, or leave it empty.")
    refuse(pc.greater(start, pa.scalar(latest_start, start.type)), "start_time", "years in the future. Correct it.")
    refuse(pc.less(end, start), "end_time", "before start_time {start}. Are they swapped?")
    return block.to_chunk(values)
