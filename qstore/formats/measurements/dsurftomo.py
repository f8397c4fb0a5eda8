"""Station-pair dispersion in the format of DSurfTomo (Fang et al. 2015).

A line `# lat lon period_index wave kind` gives a source station, where wave is 2 for Rayleigh and 1 for Love, and
kind is 0 for phase and 1 for group velocity. Each row below it is `lat lon km/s` for one receiver. The periods of
each wave and kind are in the program's .in file, and period_index counts them from 1.
"""

import itertools
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from qstore.arguments import argument
from qstore.errors import InputError
from qstore.formats.measurements.source_lines import DATA_TYPES, NUMBER, SourceLine, open_source_lines
from qstore.formats.rows import RawTable
from qstore.formats.tabular.number_columns import leading_numbers
from qstore.formats.text import first_lines, read_text

_SOURCE_LINE = re.compile(rf"\s*#\s*({NUMBER})\s+({NUMBER})\s+([0-9]{{1,6}})\s+([12])\s+([01])\s*")
_PERIOD_COUNT_LINE = re.compile(r"\s*(?P<count>[0-9]{1,4})\s.*kmax(?P<data_type>[RL][cg])", re.IGNORECASE)


def recognises(path: Path, lines: list[str]) -> bool:
    """Return whether the first lines of a file include a source line with a row of three words below it."""
    filled_lines = [line for line in lines if line.strip()]
    return any(
        _SOURCE_LINE.fullmatch(line) and len(next_line.split()) == 3
        for line, next_line in itertools.pairwise(filled_lines)
    )


def open_table(path: Path, encoding: str | None, periods_s: Sequence[float] | None) -> RawTable:
    """Open a file as a table with a row per receiver. `periods_s`, if given, replace those of every data type."""
    parameter_file = None
    if periods_s:
        periods_by_type = dict.fromkeys(DATA_TYPES.values(), periods_s)
    else:
        parameter_file = _find_parameter_file(path)
        periods_by_type = _read_periods(parameter_file)

    table = open_source_lines(path, "dsurftomo", encoding, partial(_parse_source_line, periods_by_type))
    if parameter_file:
        table.reading_notes.append(f"the periods are taken from {parameter_file.name}")
        table.files_beside.append(parameter_file)
    return table


def _parse_source_line(periods_by_type: dict[str, Sequence[float]], line: int, text: str) -> SourceLine:
    match = _SOURCE_LINE.fullmatch(text)
    if match is None:
        return SourceLine(
            fault=f"its source on line {line} is not `# lat lon period_index wave kind`, "
            "with wave 1 or 2 and kind 0 or 1."
        )

    lat, lon, period_index, wave, kind = match.groups()
    data_type = DATA_TYPES[wave, kind]
    periods_s = periods_by_type.get(data_type, ())
    if not 1 <= int(period_index) <= len(periods_s):
        return SourceLine(
            fault=f"its source on line {line} has period index {period_index}, but {len(periods_s)} periods are "
            f"listed for {data_type}. Check the .in file or the periods given."
        )
    return SourceLine(lat, lon, float(periods_s[int(period_index) - 1]), data_type)


def _find_parameter_file(data_path: Path) -> Path:
    """Return the .in file beside the data that names their file, or else DSurfTomo.in."""
    data_names = {data_path.name, data_path.name.removesuffix(".gz")}

    def names_the_data(candidate: Path) -> bool:
        try:
            lines = first_lines(candidate, count=10)
        except InputError:
            return False
        first_words = {line.split()[0] for line in lines if line.strip()}
        return not first_words.isdisjoint(data_names)

    naming_files = [candidate for candidate in sorted(data_path.parent.glob("*.in")) if names_the_data(candidate)]
    if len(naming_files) == 1:
        return naming_files[0]

    usual_file = data_path.with_name("DSurfTomo.in")
    if usual_file in naming_files or (not naming_files and usual_file.is_file()):
        return usual_file
    raise InputError(
        f"{data_path} is DSurfTomo data, whose periods are in its .in file, and {len(naming_files)} such files beside "
        f"it name it. Put the one DSurfTomo.in there, or give {argument('periods_s')}."
    )


def _read_periods(path: Path) -> dict[str, Sequence[float]]:
    """Return the periods in s of each data type in an .in file.

    Each line labelled kmaxRc, kmaxRg, kmaxLc or kmaxLg gives a count, and exactly that many periods must follow it.
    """
    lines = read_text(path).split("\n")
    periods_by_type: dict[str, Sequence[float]] = {}
    for number, line in enumerate(lines, 1):
        if match := _PERIOD_COUNT_LINE.match(line):
            count = int(match["count"])
            data_type = match["data_type"].capitalize()
            periods_by_type[data_type] = periods_s = _periods_at_top(lines[number:]) if count else []
            if len(periods_s) != count:
                raise InputError(
                    f"{path} line {number}: kmax{data_type} is {count}, but {len(periods_s)} periods follow it. "
                    f"Correct it, or give {argument('periods_s')}."
                )

    if not periods_by_type:
        raise InputError(f"{path} has no line labelled kmaxRc, kmaxRg, kmaxLc or kmaxLg. Give {argument('periods_s')}.")
    return periods_by_type


def _periods_at_top(lines: list[str]) -> list[float]:
    """Return the numbers that some lines begin with, down to the next setting, which is a number with a label."""
    periods_s: list[float] = []
    for line in lines:
        numbers, label = leading_numbers(line)
        if _PERIOD_COUNT_LINE.match(line) or (label and periods_s and len(numbers) <= 1):
            break
        periods_s += numbers
        if label:
            break
    return periods_s
