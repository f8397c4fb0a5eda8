"""Names of selections and models, and references to their versions: NAME, NAME@N or NAME@TAG."""

import difflib
import re

import sqlalchemy as sa

from qstore.errors import InputError
from qstore.store import schema
from qstore.store.archive import Archive
from qstore.store.catalogue import Row

NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,99}")


def check_name(archive: Archive, table: sa.Table, name: str) -> None:
    """Names become folder names, on file systems that may not tell capitals apart."""
    if not NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot be a name. Use up to 100 letters, digits, '_', '.' and '-', a letter or digit first."
        )
    twin = archive.catalogue.one(sa.select(table.c.name).where(sa.func.lower(table.c.name) == name.lower()))
    if twin and twin["name"] != name:
        raise InputError(
            f"{name} differs from the existing {twin['name']} only by capitals. Use that, or another name."
        )


def label(version: Row) -> str:
    return f"{version['name']}@{version['version']}"


def find_model(archive: Archive, reference: str) -> Row:
    return _find(archive, schema.model_versions, "model", reference)


def find_selection(archive: Archive, reference: str) -> Row:
    return _find(archive, schema.selections, "selection", reference)


def by_id(archive: Archive, table: sa.Table, row_id: int) -> Row:
    return archive.catalogue.rows(table.select().where(table.primary_key.columns[0] == row_id))[0]


def newest(archive: Archive, table: sa.Table, name: str) -> Row | None:
    return archive.catalogue.one(table.select().where(table.c.name == name).order_by(table.c.version.desc()))


def _find(archive: Archive, table: sa.Table, noun: str, reference: str) -> Row:
    name, _, which = reference.partition("@")
    last = newest(archive, table, name) if NAME.fullmatch(name) else None
    if last is None:
        names = sorted(row["name"] for row in archive.catalogue.rows(sa.select(table.c.name).distinct()))
        if table is schema.model_versions and NAME.fullmatch(name) and newest(archive, schema.selections, name):
            raise InputError(f"{name} is a selection, not a model. See `qstore query rejections --selection {name}`.")
        close = difflib.get_close_matches(name, names, 1)
        hint = f"Did you mean {close[0]}?" if close else f"It has: {', '.join(names[:10]) or 'none yet'}."
        raise InputError(f"the store has no {noun} named {name!r}. {hint}")
    if not which:
        return last
    found = None
    if re.fullmatch(r"[0-9]{1,9}", which):
        found = archive.catalogue.one(table.select().where(table.c.name == name, table.c.version == int(which)))
    elif table is schema.model_versions and NAME.fullmatch(which):
        tags = schema.tags
        found = archive.catalogue.one(table.select().join(tags).where(tags.c.name == name, tags.c.tag == which))
    if found is None:
        raise InputError(f"there is no {noun} {reference}. Its versions run from 1 to {last['version']}.")
    return found
