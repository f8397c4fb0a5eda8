"""Measurement files of any supported format, read as chunks of checked rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qstore.arguments import argument
from qstore.errors import InputError
from qstore.formats.measurements import aftan, dsurftomo, etl97, fmst, jdsurfg, ma2014, rem3d, surfatt, yao
from qstore.formats.measurements.columns import MEASUREMENT_COLUMNS, match_measurement_columns
from qstore.formats.measurements.rows import MeasurementDefaults, measurement_chunk
from qstore.formats.measurements.wave_names import parse_mode, parse_orbit, parse_wave
from qstore.formats.rows import Chunk, RawTable, quoted_value, without_repeats
from qstore.formats.tabular.expected_columns import (
    MatchedColumn,
    apply_columns_option,
    describe_columns,
    known_spellings,
    names_in_order,
    numeric_positions,
)
from qstore.formats.tabular.reading_notes import column_notes
from qstore.formats.tabular.tables import TABLE_FORMATS, checked_format, detect_binary_format, open_table
from qstore.formats.tabular.times import TimeReader, check_date_order
from qstore.formats.text import first_lines

# Each module has `recognises(path, lines)` and `open_table(path, encoding)`. They are asked in this order.
_FORMAT_MODULES = {
    "etl97": etl97,
    "dsurftomo": dsurftomo,
    "jdsurfg": jdsurfg,
    "rem3d": rem3d,
    "ma2014": ma2014,
    "surfatt": surfatt,
    "aftan": aftan,
    "yao": yao,
    "fmst": fmst,
}
# What a file of these formats means depends on its name too, so the same bytes under another name are other data.
FORMATS_READ_BY_NAME = ("ma2014", "surfatt", "aftan", "yao")
# The `open_table` of these also takes the option periods_s.
_FORMATS_WITH_PERIODS = ("dsurftomo", "aftan")
_FORMATS = (*TABLE_FORMATS, *_FORMAT_MODULES)

# The topic of a note about each option. It is stored as the note's kind, so it is the same for every caller.
_NOTE_TOPICS = {
    "period_s": "--period",
    "wave": "--wave",
    "mode": "--mode",
    "orbit": "--orbit",
    "component": "--component",
    "q_kind": "--q-kind",
    "periods_s": "--periods",
}

Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class MeasurementOptions:
    """How to read a file. Period, wave, mode, orbit and component fill what it lacks and never overrule it."""

    format: str | None = None  # None: recognised from the content
    columns: str | None = None  # every column in order, as "event,-,station,amp", or renames, as "Qs=q_spatial"
    period_s: float | None = None
    wave: str | None = None  # None: Rayleigh. R2 gives the orbit too
    mode: int | None = None  # None: 0, the fundamental
    orbit: int | None = None  # None: 1, the minor arc
    component: str | None = None  # None: T for Love waves and Z for all others
    q_kind: str | None = None  # "spatial" or "temporal": what a column or a quantity named only q is
    periods_s: tuple[float, ...] | None = None  # in place of a DSurfTomo .in file's, or to interpolate AFTAN to
    encoding: str | None = None
    date_order: str | None = None  # "dmy" or "mdy", for dates such as 03/04/2005


@dataclass(frozen=True)
class MeasurementFile:
    """A file whose format and columns are known, and whose rows are still to be read."""

    _table: RawTable
    _columns: list[MatchedColumn]
    _defaults: MeasurementDefaults
    _options: MeasurementOptions

    @property
    def format(self) -> str:
        return self._table.format

    @property
    def files_beside(self) -> list[Path]:
        return self._table.files_beside

    @property
    def understood(self) -> list[dict[str, str]]:
        """For each column of the file: its heading, what it is read as, and a note."""
        return describe_columns(self._columns)

    def chunks(self) -> Iterator[Chunk]:
        """Yield the file in chunks, with a row per measurement in file order.

        The columns are `line`; for the source, `event`, `event_time`, `event_lat`, `event_lon`, `event_depth_km`,
        `magnitude`, `source_is_station` and `source_network`; for the receiver, `network`, `station`, `location`,
        `station_lat` and `station_lon`; then `period_s`, `wave`, `mode`, `orbit`, `component`, `quantity`, `value`,
        `sigma` and any extra columns. Names are dictionary-encoded, and a dictionary may hold words that only refused
        rows used.
        """
        time_reader = TimeReader(self._options.date_order, may_be_local=self._table.is_users_own)
        for block in self._table.blocks(numeric_positions(self._columns)):
            if len(block.lines) or block.refusals or block.reading_notes:
                chunk = measurement_chunk(block, self._columns, self._defaults, time_reader, self._table.path)
                chunk.notes = self._notes_on_overruled_options(chunk.rows) | self._notes_on_unused_options()
                chunk.reading_notes = without_repeats(column_notes(self._table, self._columns), chunk.reading_notes)
                yield chunk

    def _notes_on_overruled_options(self, rows: pa.Table) -> dict[str, str]:
        """Return, by topic, a note for each option that one of `rows` contradicts, naming the first such line."""
        notes = {}
        for name in ("period_s", "wave", "mode", "orbit", "component"):
            if getattr(self._options, name) is None:
                continue

            given = getattr(self._defaults, name)
            if name == "period_s":  # the tolerance lets 1.3333 s stand for 0.75 Hz
                differs = pa.array(~np.isclose(rows[name].to_numpy(), given, rtol=1e-3, atol=0))
            else:
                differs = pc.not_equal(rows[name], given)

            row = pc.index(differs, True).as_py()  # -1 if there is none
            if row >= 0:
                in_file = quoted_value(rows[name][row].as_py()).strip("'")
                notes[_NOTE_TOPICS[name]] = (
                    f"{argument(name)} only fills what the file lacks: "
                    f"line {rows['line'][row]} has {name} {in_file}, and that is kept"
                )
        return notes

    def _notes_on_unused_options(self) -> dict[str, str]:
        """Return, by topic, a note for each option that has nothing to act on in this file."""
        notes = {}
        q_kind = self._options.q_kind
        if q_kind and not any(column.name in (f"q_{q_kind}", "quantity") for column in self._columns):
            notes[_NOTE_TOPICS["q_kind"]] = f"{argument('q_kind')} is not used: the file has no column q"
        if self._options.periods_s and self.format not in _FORMATS_WITH_PERIODS:
            notes[_NOTE_TOPICS["periods_s"]] = (
                f"{argument('periods_s')} is not used: it is for DSurfTomo files. Did you mean {argument('period_s')}?"
            )
        return notes


def open_measurements(path: Path, options: MeasurementOptions | None = None) -> MeasurementFile:
    """Recognise a file's format and columns. A fault of the whole file raises InputError; a bad row is a refusal."""
    options = options or MeasurementOptions()
    defaults = _checked_defaults(options)
    table = _open_any_format(path, options)
    columns = match_measurement_columns(table, apply_columns_option(table, options.columns), options.q_kind)

    has_periods = any(column.name in ("period_s", "frequency_hz") for column in columns)
    if not has_periods and options.period_s is None:
        raise InputError(
            f"{path} has no column period_s, frequency_hz or frequency_mhz. Give {argument('period_s', 'SECONDS')}."
        )
    check_date_order(options.date_order)
    return MeasurementFile(table, columns, defaults, options)


def _open_any_format(path: Path, options: MeasurementOptions) -> RawTable:
    """Open a file in the format that the options name, or else in the one that its content shows."""
    format = checked_format(options.format, _FORMATS) or detect_binary_format(path)

    # Naming every column says that the file is a plain table.
    if format is None and not names_in_order(options.columns):
        lines = first_lines(path, options.encoding, 20)
        format = next((name for name, module in _FORMAT_MODULES.items() if module.recognises(path, lines)), None)

    if format in _FORMATS_WITH_PERIODS:
        return _FORMAT_MODULES[format].open_table(path, options.encoding, options.periods_s)
    if format in _FORMAT_MODULES:
        return _FORMAT_MODULES[format].open_table(path, options.encoding)
    known_keys = known_spellings(MEASUREMENT_COLUMNS, options.columns) | {"q"}
    return open_table(path, known_keys, format, options.encoding, options.columns)


def _checked_defaults(options: MeasurementOptions) -> MeasurementDefaults:
    """Return what the options say should fill empty cells, or raise an InputError that names a bad option."""
    if options.period_s is not None and not 0.001 <= options.period_s <= 10_000:
        raise InputError(
            f"{argument('period_s')} is {options.period_s:g}. Give a period in seconds, between 0.001 and 10000."
        )
    if options.q_kind not in (None, "spatial", "temporal"):
        raise InputError(f"{argument('q_kind')} is {quoted_value(options.q_kind)}. Give spatial or temporal.")

    wave = _parse_option("wave", options.wave, parse_wave)
    mode = _parse_option("mode", options.mode, parse_mode)

    orbit = _parse_option("orbit", options.orbit, parse_orbit)
    wave_names_orbit = wave in ("rayleigh", "love") and (options.wave or "")[-1:].isdigit()  # as R2 does
    if wave_names_orbit and orbit is None:
        orbit = _parse_option("wave", options.wave, parse_orbit)

    component = (options.component or "").strip().upper() or None
    return MeasurementDefaults(options.period_s, wave, mode, orbit, component, options.q_kind)


def _parse_option(name: str, value: object, parse: Callable[[str], Parsed]) -> Parsed | None:
    """Return an option parsed as a cell of the file would be, or None if it was not given."""
    if value is None:
        return None
    try:
        return parse(str(value))
    except ValueError as error:
        raise InputError(f"{argument(name)} is {quoted_value(value)}, {error}") from None
