"""Columns of a table as text.

Names of events and stations repeat over millions of rows, so they are held as "codes": a dictionary-encoded Arrow
array, which has each distinct word once in its `dictionary`, and an integer per row in its `indices`. Work on such a
column is done once per distinct word. The functions here keep a dictionary free of repeats and nulls.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

CODES = pa.dictionary(pa.int32(), pa.string())

Faults = dict[str, str]
"""For each distinct cell that cannot be read, the words that complete "station_lat is '<cell>', ..."."""

# People write ="007" or '007 to stop a spreadsheet from taking a code for a number or a formula.
_SPREADSHEET_GUARD = r"""^="(.*)"$|^'([-=+@0-9].*)$"""


def as_strings(column: pa.Array) -> pa.Array:
    """Return a column of any type as trimmed strings, with null for each empty one."""
    if pa.types.is_nested(column.type):  # Arrow cannot cast lists or structures to text
        column = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], pa.string())

    text = pc.utf8_trim_whitespace(column.cast(pa.string()))
    is_empty = pc.equal(text, "")
    return pc.if_else(is_empty, None, text) if is_empty.true_count else text


def as_codes(column: pa.Array) -> pa.DictionaryArray:
    """Return a column as trimmed codes, null where empty, without the guards that keep it text in a spreadsheet."""
    codes = column if column.type == CODES else as_strings(column).dictionary_encode()

    words = as_strings(codes.dictionary)
    may_have_guards = pc.match_substring_regex(words, "^['=]").true_count
    if may_have_guards:
        words = as_strings(pc.replace_substring_regex(words, _SPREADSHEET_GUARD, r"\1\2"))
    return replace_words(codes, words)


def replace_words(codes: pa.DictionaryArray, words: pa.Array) -> pa.DictionaryArray:
    """Return `codes` with word i of its dictionary replaced by `words[i]`, which may be null or a repeat."""
    if words.equals(codes.dictionary):
        return codes

    distinct = words.dictionary_encode()
    return pa.DictionaryArray.from_arrays(distinct.indices.take(codes.indices), distinct.dictionary, safe=False)


def constant_column(word: str | None, row_count: int) -> pa.DictionaryArray:
    """Return a column that has the same word, or null, in every row."""
    if word is None:
        return pa.nulls(row_count, CODES)
    return pa.DictionaryArray.from_arrays(np.zeros(row_count, np.int32), pa.array([word]), safe=False)


def fill_null_codes(codes: pa.DictionaryArray, word: str) -> pa.DictionaryArray:
    """Return `codes` with `word` in place of each null."""
    if codes.null_count == len(codes):
        return constant_column(word, len(codes))
    if not codes.null_count:
        return codes

    # The nulls point to the word at the end of the dictionary, which is encoded again in case it had the word already.
    distinct = pa.concat_arrays([codes.dictionary, pa.array([word])]).dictionary_encode()
    indices = distinct.indices.take(codes.indices.fill_null(len(codes.dictionary)))
    return pa.DictionaryArray.from_arrays(indices, distinct.dictionary, safe=False)


def coalesce_codes(preferred: pa.DictionaryArray, fallback: pa.DictionaryArray) -> pa.DictionaryArray:
    """Return `preferred`, with the word of `fallback` in each row where it is null."""
    if preferred.null_count == 0:
        return preferred
    if preferred.null_count == len(preferred):
        return fallback
    return pc.coalesce(preferred.dictionary_decode(), fallback.dictionary_decode()).dictionary_encode()


def as_location_codes(codes: pa.DictionaryArray) -> pa.DictionaryArray:
    """Return SEED location codes with "" for none, which a file writes as an empty cell or as two dashes."""
    codes = fill_null_codes(codes, "")
    words = codes.dictionary
    return replace_words(codes, pc.if_else(pc.equal(words, "--"), "", words))


def parse_distinct(
    codes: pa.DictionaryArray, parse: Callable[[str], Any], result_type: pa.DataType
) -> tuple[pa.Array, Faults]:
    """Return the result of `parse` for every row, and the faults, calling `parse` once per distinct word.

    A word for which it raises ValueError gives null, and the error's message is that word's fault.
    """
    values = []
    faults = {}
    for word in codes.dictionary.to_pylist():
        try:
            values.append(parse(word))
        except ValueError as error:
            values.append(None)
            faults[word] = str(error)

    if result_type == CODES:
        return replace_words(codes, pa.array(values, pa.string())), faults
    return pa.array(values, result_type).take(codes.indices), faults


def parse_true_or_false(cell: str) -> bool:
    """Return what a cell such as yes, F or 1 says, for `parse_distinct`."""
    if cell.lower() in ("true", "t", "yes", "1"):
        return True
    if cell.lower() in ("false", "f", "no", "0"):
        return False
    raise ValueError("neither true nor false.")
