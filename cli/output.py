"""Printing results as JSON or as plain aligned text."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any

Rows = Sequence[Mapping[str, Any]]


def print_json(result: Any) -> None:
    print(json.dumps(plain(result), indent=2, ensure_ascii=False))


def plain(value: Any) -> Any:
    """JSON has no NaN, infinity or times."""
    if isinstance(value, Mapping):
        return {str(key): plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    return value.isoformat() if isinstance(value, date) else str(value)


def print_rows(rows: Rows, as_json: bool, if_empty: str = "no rows") -> None:
    if as_json:
        print_json(rows)
    elif rows:
        print_table(rows)
    else:
        print(if_empty)


def print_table(rows: Rows, headings: Mapping[str, str] | None = None, title: str | None = None) -> None:
    """With `headings`, only those columns, so named, and of them only the ones that hold something."""
    if not rows:
        return
    names = list(dict.fromkeys(name for row in rows for name in row))
    if headings is not None:
        names = [name for name in headings if any(row.get(name) not in (None, []) for row in rows)]
    columns = []
    for name in names:
        texts = [(headings or {}).get(name, name), *(text(row.get(name), name) for row in rows)]
        numeric, width = any(type(row.get(name)) in (int, float, Decimal) for row in rows), max(map(len, texts))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in texts])
    if title:
        print(f"\n{title}")
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def print_pairs(pairs: Mapping[str, Any]) -> None:
    shown = {name: value for name, value in pairs.items() if value not in (None, [], "")}
    width = max(map(len, shown), default=0)
    for name, value in shown.items():
        print(f"{name.ljust(width)}  {text(value, name)}")


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {text(note)}")


def text(value: Any, name: str = "") -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.1%}" if name.startswith("variance_reduction") else f"{value:.6g}"
    if isinstance(value, int):
        return str(value) if name.endswith(("_id", "line", "batch", "version", "year")) else f"{value:,}"
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}"
    if isinstance(value, list):
        return ", ".join(text(part) for part in value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {text(part)}" for key, part in value.items()) + "}"
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f]", lambda found: " " if found[0].isspace() else "?", str(value)
    )  # no escape codes
