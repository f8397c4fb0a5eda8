"""Converting the raw columns of a block to checked values. Each fault becomes a refusal of its row."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qstore.arguments import argument
from qstore.arrays import Bools, Floats
from qstore.errors import InputError
from qstore.formats.rows import Block, quoted_value
from qstore.formats.tabular.expected_columns import ExpectedColumn, MatchedColumn
from qstore.formats.tabular.masks import is_null, is_true
from qstore.formats.tabular.number_columns import as_numbers, nan_to_null, to_floats
from qstore.formats.tabular.text_columns import Faults, as_codes, as_strings
from qstore.formats.tabular.times import AmbiguousDate, TimeReader, lacks_zone

_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_COORDINATE_RANGES_DEG = {"latitude": (-90.0, 90.0), "longitude": (-360.0, 360.0)}
_LABELS_OF_TOTALS = ["Total", "Total:", "Totals", "Grand Total", "Subtotal", "Sum", "Mean", "Average"]
# A plausible year has four digits.
_EARLIEST_TIME = np.datetime64("1000", "us")
_LATEST_TIME = np.datetime64("9999-12-31T23:59:59.999999", "us")


def read_expected_columns(
    block: Block, columns: Sequence[MatchedColumn], time_reader: TimeReader, path: Path
) -> dict[str, pa.Array]:
    """Return the values of each expected column that the file has, by name, and refuse the bad rows of `block`.

    Numbers are float64 in qstore's unit, times are timestamps, and text is codes. Empty cells are null. Every array
    covers the whole block, refused rows included.
    """
    values_by_name = {}
    for column in columns:
        expected = column.expected
        if expected is None:
            continue

        name = expected.name
        raw = block.columns[column.position]
        if expected.kind == "text":
            values = as_codes(raw)
            if column.position == 0:
                _refuse_totals(block, values, name)
        elif expected.kind == "time":
            values = read_times(block, raw, name, time_reader, path)
        else:
            values = _read_numbers(block, raw, expected, column.divisor)

        if expected.required:
            block.refuse(is_null(values), name, f"{name} has no value. Fill it in, or remove the row.")
        values_by_name[name] = values
    return values_by_name


def refuse_faults(block: Block, raw: pa.Array, name: str, faults: Faults) -> None:
    """Refuse each row whose cell in the column `raw` is one of those in `faults`, with that cell's fault as cause."""
    if not faults:
        return
    text = as_strings(raw)

    def cause(row: int) -> str:
        cell = text[row].as_py()
        return f"{name} is {quoted_value(cell)}, {faults[cell]}"

    block.refuse(is_true(pc.is_in(text, pa.array(list(faults)))), name, cause)


def _refuse_totals(block: Block, first_column: pa.DictionaryArray, name: str) -> None:
    """Refuse a spreadsheet's row of sums by the label in its first column, since it can pass every other check."""
    word_is_total = pc.is_in(first_column.dictionary, pa.array(_LABELS_OF_TOTALS))
    if word_is_total.true_count:
        row_is_total = is_true(word_is_total.take(first_column.indices))
        block.refuse(row_is_total, name, "the row looks like a spreadsheet's total. Remove it, or rename it.")


def refuse_labelled_totals(block: Block, labels: pa.Array, name: str) -> None:
    """Refuse a row of sums or means by its label in a column of free text, unless the column has only such words."""
    # In capitals, the shorter words could be a station's code.
    is_total = is_true(pc.match_substring_regex(labels, r"^\s*(grand |sub-?)?totals?\s*:?\s*$", ignore_case=True))
    is_total |= is_true(pc.is_in(labels, pa.array(_LABELS_OF_TOTALS)))
    if not is_total.all():
        block.refuse(is_total, name, "the row looks like a spreadsheet's total. Remove it, or rename it.")


def read_times(block: Block, raw: pa.Array, name: str, time_reader: TimeReader, path: Path) -> pa.Array:
    """Return a column as timestamps in UTC, and refuse the rows whose time is unreadable or implausible.

    A date whose day and month could be either way round is a fault of the whole file, and raises an InputError.
    """
    if not pa.types.is_temporal(raw.type):
        raw = as_codes(raw)

    try:
        times, faults = time_reader.read(raw)
    except AmbiguousDate as error:
        line = block.lines[pc.index(as_strings(raw), error.cell).as_py()]
        raise InputError(
            f"{path} line {line}: {name} is {quoted_value(error.cell)}, and the file does not settle whether day or "
            f"month comes first. Give {argument('date_order', 'dmy')} or {argument('date_order', 'mdy')}."
        ) from None
    refuse_faults(block, raw, name, faults)
    if time_reader.assumption:
        block.reading_notes.append(time_reader.assumption)

    instants = times.to_numpy(zero_copy_only=False)
    if time_reader.may_be_local:
        has_time_of_day = instants > instants.astype("datetime64[D]")
        if has_time_of_day.any() and (has_time_of_day & lacks_zone(raw)).any():
            block.reading_notes.append("a time without an offset, such as +09:00, is taken as UTC")

    is_implausible = (instants < _EARLIEST_TIME) | (instants > _LATEST_TIME)
    block.refuse(is_implausible, name, lambda row: f"{name} is {instants[row]}, which has no plausible year.")
    return times


def refuse_future_times(block: Block, times: pa.Array, name: str) -> None:
    """Refuse the rows whose earthquake has yet to happen. A day is allowed for clocks and time zones."""
    instants = times.to_numpy(zero_copy_only=False)
    is_future = instants > np.datetime64("now") + np.timedelta64(1, "D")
    block.refuse(is_future, name, lambda row: f"{name} is {instants[row].astype('M8[D]')}, which is in the future.")


def _read_numbers(block: Block, raw: pa.Array, expected: ExpectedColumn, divisor: float) -> pa.Array:
    """Return a column as float64 in qstore's unit, and refuse the rows that are unreadable or out of range."""
    name = expected.name
    numbers, faults = as_numbers(raw, block.decimal_mark, _HEMISPHERES.get(expected.kind, ""))
    refuse_faults(block, raw, name, faults)

    values = to_floats(numbers)
    if not expected.nan_is_empty:
        is_written_as_nan = np.isnan(values) & ~is_null(numbers)
        block.refuse(is_written_as_nan, name, f"{name} is NaN. Leave the cell empty, or remove the row.")
    refuse_out_of_range(block, values, expected, divisor)

    if divisor != 1:
        values = convert_unit(values, divisor)
    if expected.kind == "longitude":
        values = wrapped_lon(values)
    return nan_to_null(values)


def convert_unit(values: Floats, divisor: float) -> Floats:
    """Return `values / divisor`, rounded so that 3930.47 m/s is the same float as 3.93047 km/s.

    The rounding is to 12 decimals, which suits only results between 0.001 and 1000. Others are left unrounded.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        converted = values / divisor
        is_moderate = (np.abs(converted) > 1e-3) & (np.abs(converted) < 1e3)
        return np.where(is_moderate, np.round(converted, 12), converted)


def wrapped_lon(lon_deg: Floats) -> Floats:
    """Return longitudes in [-180, 180) degrees, rounded to 1e-9° so that 190.1 and -169.9 are the same float."""
    with np.errstate(over="ignore", invalid="ignore"):
        nanodegrees = np.rint(lon_deg * 1e9)
        nanodegrees -= 360e9 * np.floor((nanodegrees + 180e9) / 360e9)
        return nanodegrees / 1e9 + 0.0  # adding zero turns -0.0 into 0.0


def refuse_out_of_range(
    block: Block, values: Floats, expected: ExpectedColumn, divisor: float = 1.0, where: Bools | None = None
) -> None:
    """Refuse the rows whose value is out of range, infinite, or a mark for a missing value such as -999.

    `values` are in the file's unit, of which `divisor` make one of qstore's, and are NaN where a row has none.
    `where` confines the check to some rows.
    """
    low, high = _range_in_file_unit(expected, divisor)
    is_bad = (values < low) | (values > high) | np.isinf(values)

    if expected.positive:
        is_bad |= values <= 0
    else:
        # The marks are all far below zero, so the slow search for them is needed only if some value is that low.
        highest_mark = max(expected.missing_marks)
        if low < highest_mark and np.fmin.reduce(values, initial=0) <= highest_mark:
            is_bad |= np.isin(values, expected.missing_marks)

    if where is not None:
        is_bad &= where
    block.refuse(is_bad, expected.name, lambda row: _out_of_range_cause(float(values[row]), expected, divisor))


def _range_in_file_unit(expected: ExpectedColumn, divisor: float) -> tuple[float, float]:
    low, high = _COORDINATE_RANGES_DEG.get(expected.kind, (expected.low, expected.high))
    return low * divisor, high * divisor


def _out_of_range_cause(value: float, expected: ExpectedColumn, divisor: float) -> str:
    """Return the sentence that says why a value, in the file's unit, is refused, and what to do about it."""
    name = expected.name
    statement = f"{name} is {quoted_value(value)}"
    if divisor != 1:
        statement += f" (before dividing by {divisor:g})"

    if value in expected.missing_marks:
        return f"{statement}, a mark for a missing value. Leave the cell empty, or remove the row."
    if np.isinf(value):
        return f"{statement}, not a finite number."
    if expected.positive and value <= 0:
        return f"{statement}, but must be positive. Leave the cell empty if it is unknown."

    hint = expected.hint
    if not hint and expected.kind == "latitude":
        hint = f"Are {name} and {name.replace('lat', 'lon')} swapped?"
    low, high = _range_in_file_unit(expected, divisor)
    return f"{statement}, outside {low:g}..{high:g}. {hint}".rstrip()
