"""Users' SQL and the named reports."""

import difflib
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from qstore.errors import InputError
from qstore.store import schema
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.names import find_model, find_selection
from qstore.store.session import Parameters, open_session, sql_files
from qstore.workflows import lookup

OPTIONS = {"version_id": "--model", "selection_id": "--selection", "station_ids": "--station"}


def sql(
    archive: Archive, query: str, parameters: Parameters = None, as_of_batch: int | None = None
) -> Iterator[pa.RecordBatch]:
    with open_session(archive, as_of_batch) as session:
        yield from session.users_query(query, parameters)


def reports() -> list[Row]:
    return [
        {
            "name": name,
            "takes": " ".join(OPTIONS[key] for key in _parameters(text)),
            "shows": text.splitlines()[0].removeprefix("-- "),
        }
        for name, text in sql_files("reports").items()
    ]


def query(archive: Archive, name: str, model: str | None, selection: str | None, station: str | None) -> pa.Table:
    """A report that needs a model or a selection takes the store's newest unless one is named."""
    known = sql_files("reports")
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        raise InputError(
            f"there is no report {name!r}. "
            + (f"Did you mean {close[0]}?" if close else f"There are: {', '.join(known)}.")
        )
    needed = _parameters(known[name])
    takes = {OPTIONS[key] for key in needed} | ({"--model"} if "selection_id" in needed else set())
    for option, given in (("--model", model), ("--selection", selection), ("--station", station)):
        if given and option not in takes:
            raise InputError(f"the report {name} takes no {option}")
    values: dict[str, Any] = {}
    if "selection_id" in needed and selection:
        values["selection_id"] = find_selection(archive, selection)["selection_id"]
    elif "selection_id" in needed and not model:
        values["selection_id"] = _last(archive, schema.selections, "selection")["selection_id"]
    elif needed:
        version = find_model(archive, model) if model else _last(archive, schema.model_versions, "inverted model")
        if version["selection_id"] is None:
            raise InputError(f"{model} was imported, so the store does not have its data")
        values = {key: version[key] for key in needed if key in version}
    with open_session(archive) as session:
        if "station_ids" in needed:
            if station is None:
                raise InputError(f"the report {name} needs --station")
            values["station_ids"] = lookup.station_ids(session, station)
        return session.table(known[name], values or None)


def _parameters(text: str) -> list[str]:
    return list(dict.fromkeys(re.findall(r"\$(\w+)", text)))


def _last(archive: Archive, table: Any, noun: str) -> Row:
    found = archive.catalogue.one(
        table.select().where(table.c.selection_id.is_not(None)).order_by(table.primary_key.columns[0].desc())
    )
    if found is None:
        raise InputError(f"the store has no {noun} yet")
    return found
