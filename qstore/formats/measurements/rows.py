"""Turning a block of a measurement file into checked rows, one per measurement.

A row of the file gives a path, a period and a wave, and one or more measured values. Each value becomes a row of the
result. A row is refused for the first fault found in it, so the order of the checks decides which cause is reported.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qstore.arguments import argument
from qstore.arrays import Bools, Floats
from qstore.formats.measurements.columns import (
    KNOWN_EXTRA_COLUMNS,
    MEASUREMENT_COLUMNS,
    QUANTITY_COLUMNS,
    SIGMA_COLUMNS,
    why_q_is_ambiguous,
)
from qstore.formats.measurements.wave_names import implied_orbit, implied_wave, parse_mode, parse_orbit, parse_wave
from qstore.formats.rows import Block, Chunk, quoted_value
from qstore.formats.tabular.checks import (
    convert_unit,
    read_expected_columns,
    refuse_faults,
    refuse_future_times,
    refuse_out_of_range,
)
from qstore.formats.tabular.expected_columns import MatchedColumn
from qstore.formats.tabular.headers import spelling_key
from qstore.formats.tabular.masks import is_null, is_true
from qstore.formats.tabular.number_columns import as_numbers_or_text, nan_to_null, to_floats
from qstore.formats.tabular.reading_notes import assumption
from qstore.formats.tabular.tables import with_absent_as_null
from qstore.formats.tabular.text_columns import (
    CODES,
    as_location_codes,
    coalesce_codes,
    constant_column,
    fill_null_codes,
    parse_distinct,
    parse_true_or_false,
    replace_words,
)
from qstore.formats.tabular.time_parts import read_spread_times
from qstore.formats.tabular.times import TimeReader

# For the key of each spelling of a quantity: the quantity, and the divisor that gives qstore's unit.
_QUANTITY_OF_SPELLING = {
    key: (quantity, divisor) for quantity in QUANTITY_COLUMNS for key, divisor in quantity.divisor_by_spelling().items()
}
_USUAL = {"wave": "Rayleigh waves", "mode": "the fundamental mode", "orbit": "the minor arc"}
_KNOWN_BY_POSITION = "an event or station without a name is known by its position, so a corrected one makes another"


@dataclass(frozen=True)
class MeasurementDefaults:
    """What fills a column that the file lacks, or an empty cell."""

    period_s: float | None
    wave: str | None  # for each of these three, None leaves it to what is usual, and the user is told so
    mode: int | None
    orbit: int | None
    component: str | None  # None gives T for Love waves and Z for all others
    q_kind: str | None  # "spatial" or "temporal": what a quantity named only q is


class _ValueColumn(NamedTuple):
    """One column of measured values, with an element for each row of the block, in qstore's unit."""

    quantity: pa.DictionaryArray
    value: Floats  # NaN where the row has none
    sigma: Floats  # NaN where it is unknown


def measurement_chunk(
    block: Block, columns: Sequence[MatchedColumn], defaults: MeasurementDefaults, time_reader: TimeReader, path: Path
) -> Chunk:
    """Return the measurements of a block in file order, with the refusals. See `MeasurementFile.chunks`."""
    found = read_expected_columns(block, columns, time_reader, path)
    values = with_absent_as_null(found, MEASUREMENT_COLUMNS, len(block.lines))
    if parts := {column.time_part: block.columns[column.position] for column in columns if column.time_part}:
        values["event_time"] = read_spread_times(block, values["event_time"], parts, "event_time", time_reader, path)
    refuse_future_times(block, values["event_time"], "event_time")

    path_and_wave = {
        "line": pa.array(block.lines),
        **_source_columns(block, values, is_station_pair="source_station" in found),
        **_receiver_columns(block, values, has_network="network" in found),
        "period_s": _periods_s(block, values, defaults.period_s),
        **_wave_columns(block, values, defaults),
    }
    value_columns = _value_columns(block, found, columns, defaults.q_kind)
    extras = _extra_columns(block, found, columns)

    has_value = np.column_stack([~np.isnan(column.value) for column in value_columns])  # shape (rows, value columns)
    lacks_value = has_value.sum(axis=1) == 0
    block.refuse(lacks_value, "value", "the row has no measured value. Fill it in, or remove the row.")

    tables = [
        pa.table({**path_and_wave, "quantity": quantity, "value": value, "sigma": nan_to_null(sigma), **extras})
        for quantity, value, sigma in value_columns
    ]
    if len(tables) == 1:
        rows = tables[0] if block.kept.all() else tables[0].filter(block.kept)
    else:
        # The tables are stacked, and the measurements of each row of the file are then brought together again.
        row_index, table_index = np.nonzero(has_value & block.kept[:, None])
        rows = pa.concat_tables(tables).combine_chunks().take(table_index * len(block.lines) + row_index)
    return Chunk(rows, block.refusal_table(), reading_notes=block.reading_notes)


def _parse_column(
    block: Block, values: dict[str, pa.Array], name: str, parse: Callable[[str], Any], result_type: pa.DataType
) -> pa.Array:
    """Return the text column `name` parsed word by word, and refuse the rows for which `parse` raises ValueError."""
    codes = values[name]
    if codes.null_count == len(codes):
        return pa.nulls(len(codes), result_type)

    parsed, faults = parse_distinct(codes, parse, result_type)
    refuse_faults(block, codes, name, faults)
    return parsed


def _check_path_end(block: Block, values: dict[str, pa.Array], name_column: str, end: str) -> None:
    """Refuse the rows in which one end of the path has only one coordinate, or neither a name nor coordinates."""
    lat = f"{end}_lat"
    lon = f"{end}_lon"
    lacks_lat = is_null(values[lat])
    lacks_lon = is_null(values[lon])
    lacks_name = is_null(values[name_column])

    block.refuse(lacks_lat & ~lacks_lon, lat, f"{lat} is empty, but {lon} is not. Give both or neither.")
    block.refuse(lacks_lon & ~lacks_lat, lon, f"{lon} is empty, but {lat} is not. Give both or neither.")
    block.refuse(lacks_lat & lacks_name, name_column, f"the {end} has neither a name nor coordinates.")
    if (lacks_name & block.kept).any():
        block.reading_notes.append(_KNOWN_BY_POSITION)


def _source_columns(block: Block, values: dict[str, pa.Array], is_station_pair: bool) -> dict[str, pa.Array]:
    """Return the start of each path. A source station is given in the columns of an event, and marked as a station."""
    name_column = "source_station" if is_station_pair else "event"
    end = "source" if is_station_pair else "event"
    _check_path_end(block, values, name_column, end)

    source_is_station = _parse_column(block, values, "source_is_station", parse_true_or_false, pa.bool_())
    return {
        "event": values[name_column],
        "event_time": values["event_time"],
        "event_lat": values[f"{end}_lat"],
        "event_lon": values[f"{end}_lon"],
        "event_depth_km": values["event_depth_km"],
        "magnitude": values["magnitude"],
        "source_is_station": source_is_station.fill_null(is_station_pair),
        "source_network": fill_null_codes(values["source_network"], ""),
    }


def _receiver_columns(block: Block, values: dict[str, pa.Array], has_network: bool) -> dict[str, pa.Array]:
    """Return the end of each path. The network is "" for an empty cell, but null if the file has no such column."""
    _check_path_end(block, values, "station", "station")
    return {
        "network": fill_null_codes(values["network"], "") if has_network else values["network"],
        "station": values["station"],
        "location": as_location_codes(values["location"]),
        "station_lat": values["station_lat"],
        "station_lon": values["station_lon"],
    }


def _periods_s(block: Block, values: dict[str, pa.Array], default_s: float | None) -> pa.Array:
    """Return the period of each row: as stated, or else from its frequency to 1e-9 s, or else the default."""
    stated_s = values["period_s"]
    if not stated_s.null_count and values["frequency_hz"].null_count == len(stated_s):
        return stated_s

    with np.errstate(all="ignore"):
        from_frequency_s = nan_to_null(np.round(1 / to_floats(values["frequency_hz"]), 9))
        # Either may have been rounded to a digit or two.
        disagree = np.abs(np.log(to_floats(from_frequency_s) / to_floats(stated_s))) > np.log(1.5)
    block.refuse(
        disagree,
        "period_s",
        lambda row: f"period_s is {stated_s[row]}, but the frequency gives {from_frequency_s[row]} s. Correct one.",
    )

    period_s = pc.coalesce(stated_s, from_frequency_s, pa.scalar(default_s, pa.float64()))
    block.refuse(is_null(period_s), "period_s", f"period_s is empty. Fill it in, or give {argument('period_s')}.")
    return period_s


def _wave_columns(block: Block, values: dict[str, pa.Array], defaults: MeasurementDefaults) -> dict[str, pa.Array]:
    """Return wave, mode, orbit and component. R2 or G1, in either the wave or the orbit column, gives both."""

    def refuse_contradictions(name: str, stated: pa.Array, implied: pa.Array) -> None:
        block.refuse(
            is_true(pc.not_equal(stated, implied)),
            name,
            lambda row: f"wave is {values['wave'][row]}, but orbit is {values['orbit'][row]}. Correct one of them.",
        )

    wave = _parse_column(block, values, "wave", parse_wave, CODES)
    wave_from_orbit = _parse_column(block, values, "orbit", implied_wave, CODES)
    if wave_from_orbit.null_count < len(wave_from_orbit):
        refuse_contradictions("wave", wave, wave_from_orbit)
        wave = coalesce_codes(wave, wave_from_orbit)
    lacks_wave = bool(wave.null_count)
    wave = fill_null_codes(wave, defaults.wave or "rayleigh")

    stated_component = _parse_column(block, values, "component", str.upper, CODES)
    component_of_each_wave = [defaults.component or _usual_component(name) for name in wave.dictionary.to_pylist()]
    default_component = replace_words(wave, pa.array(component_of_each_wave, pa.string()))

    mode = _parse_column(block, values, "mode", parse_mode, pa.int16())

    orbit = _parse_column(block, values, "orbit", parse_orbit, pa.int16())
    orbit_from_wave = _parse_column(block, values, "wave", implied_orbit, pa.int16())
    if orbit_from_wave.null_count < len(orbit_from_wave):
        refuse_contradictions("orbit", orbit, orbit_from_wave)
        orbit = pc.coalesce(orbit, orbit_from_wave)

    is_assumed = {
        "wave": lacks_wave and defaults.wave is None,
        "mode": mode.null_count and defaults.mode is None,
        "orbit": orbit.null_count and defaults.orbit is None,
    }
    if assumed := [name for name in is_assumed if is_assumed[name]]:
        block.reading_notes.append(
            f"assumed where the file does not say: {', '.join(_USUAL[name] for name in assumed)}. "
            f"Otherwise give {', '.join(map(argument, assumed))}"
        )

    return {
        "wave": wave,
        "mode": mode.fill_null(defaults.mode or 0),
        "orbit": orbit.fill_null(defaults.orbit or 1),
        "component": coalesce_codes(stated_component, default_component),
    }


def _usual_component(wave: str) -> str:
    return "T" if wave == "love" else "Z"


def _value_columns(
    block: Block, found: dict[str, pa.Array], columns: Sequence[MatchedColumn], q_kind: str | None
) -> list[_ValueColumn]:
    """Return each column of measured values: `value` if there is one, then those named for a quantity.

    A quantity without a column of errors of its own takes the column `sigma`, which is then in the quantity's unit.
    """
    row_count = len(block.lines)
    shared_sigma = to_floats(found["sigma"]) if "sigma" in found else np.full(row_count, np.nan)

    value_columns = []
    if "value" in found:
        value_columns.append(_long_form_values(block, found, shared_sigma, q_kind))

    for column in columns:
        if not column.expected or column.name not in SIGMA_COLUMNS:  # which has every quantity
            continue
        if f"{column.name}_sigma" in found:
            sigma = to_floats(found[f"{column.name}_sigma"])
        else:
            _check_shared_sigma(block, shared_sigma, column.name, column.divisor, where=~is_null(found[column.name]))
            sigma = shared_sigma if column.divisor == 1 else convert_unit(shared_sigma, column.divisor)
        value_columns.append(
            _ValueColumn(constant_column(column.name, row_count), to_floats(found[column.name]), sigma)
        )
    return value_columns


def _check_shared_sigma(block: Block, sigma: Floats, quantity: str, divisor: float, where: Bools) -> None:
    """Refuse the rows, of those `where` it belongs to this quantity, in which the column sigma cannot be its error."""
    refuse_out_of_range(block, sigma, replace(SIGMA_COLUMNS[quantity], name="sigma"), divisor, where)


def _long_form_values(block: Block, found: dict[str, pa.Array], sigma: Floats, q_kind: str | None) -> _ValueColumn:
    """Return the column `value`, each row checked and converted as the quantity that its cell in `quantity` names."""

    def parse_spelling(cell: str) -> str:
        key = spelling_key(cell)
        if key == "q":
            if not q_kind:
                raise ValueError(f"which is {why_q_is_ambiguous()}")
            key = spelling_key(f"q_{q_kind}")
        if key not in _QUANTITY_OF_SPELLING:
            raise ValueError(f"not one of {', '.join(quantity.name for quantity in QUANTITY_COLUMNS)}.")
        return key

    spellings = _parse_column(block, found, "quantity", parse_spelling, CODES)
    value = to_floats(found["value"]).copy()
    sigma = sigma.copy()
    block.refuse(is_null(spellings) & ~np.isnan(value), "quantity", "quantity is empty. Say what the value is.")

    spelling_of_row = spellings.indices.fill_null(-1).to_numpy()
    quantity_names = []
    for index, key in enumerate(spellings.dictionary.to_pylist()):
        quantity, divisor = _QUANTITY_OF_SPELLING[key]
        quantity_names.append(quantity.name)
        spelling = quantity.spelling_of(key)
        if note := assumption(f"quantity {quoted_value(spelling)}", quantity, spelling):
            block.reading_notes.append(note)

        has_spelling = spelling_of_row == index
        refuse_out_of_range(block, value, quantity, divisor, where=has_spelling)
        _check_shared_sigma(block, sigma, quantity.name, divisor, where=has_spelling)
        if divisor != 1:
            value[has_spelling] = convert_unit(value[has_spelling], divisor)
            sigma[has_spelling] = convert_unit(sigma[has_spelling], divisor)

    return _ValueColumn(replace_words(spellings, pa.array(quantity_names, pa.string())), value, sigma)


def _extra_columns(block: Block, found: dict[str, pa.Array], columns: Sequence[MatchedColumn]) -> dict[str, pa.Array]:
    """Return the known extra columns that the file has, and then its other columns as float64 or strings."""
    extras = {known.name: found[known.name] for known in KNOWN_EXTRA_COLUMNS if known.name in found}
    for column in columns:
        if column.is_extra:
            extra = as_numbers_or_text(block.columns[column.position], block.decimal_mark)
            if column.heading or extra.null_count < len(extra):  # a delimiter at the end of each line is no column
                extras[column.name] = extra
    return extras
