"""Names of selections and models, and references to their versions: NAME, NAME@N or NAME@TAG.

A version is a row of `schema.model_versions` or `schema.selections`. Those of one name are numbered from 1.
"""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from qstore.errors import InputError
from qstore.store import schema
from qstore.store.archive import Archive
from qstore.store.catalogue import Row

NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,99}")
"""What a name or a tag may look like."""

_VERSION_NUMBER = re.compile(r"[0-9]{1,9}")
_NAMES_IN_MESSAGE = 10


@dataclass(frozen=True)
class Results:
    """Some of a store's model versions and selections, with the tags and appraisals that they had at one moment."""

    version_ids: list[int] = field(default_factory=list)
    selection_ids: list[int] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)  # each as NAME@TAG
    last_appraisal_id: int = 0
    selections_read: list[int] = field(default_factory=list)  # the ids of those that are not just part of a version

    @classmethod
    def recorded_with(cls, selection: Row) -> "Results":
        """Return what a selection's row says that its rules read. A row of format 0001 says nothing."""
        return cls(**(selection["rule_inputs"] or {}))

    def conditions(self, table: sa.Table) -> list[sa.ColumnElement[bool]]:
        """Return the conditions that a row of a catalogue table must meet to belong to these, or to no result."""

        def among(column: sa.ColumnElement[Any], values: Sequence[object]) -> sa.ColumnElement[bool]:
            # The values are written out, since there may be more than a statement can have parameters.
            return column.is_(None) | column.in_(sa.bindparam(None, values, column.type, literal_execute=True))

        ids = {"version_id": self.version_ids, "selection_id": self.selection_ids}
        conditions = [among(table.c[column], ids[column]) for column in ids if column in table.c]
        if table is schema.tags:
            conditions.append(among(table.c.name + "@" + table.c.tag, self.tags))
        if table is schema.appraisals:
            conditions.append(table.c.appraisal_id <= self.last_appraisal_id)
        return conditions


def check_name(archive: Archive, table: sa.Table, name: str) -> None:
    """Raise InputError unless a new version in the table of models or of selections may have this name.

    Names become folder names, on file systems that may not tell capitals apart.
    """
    if not NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot be a name. Use up to 100 letters, digits, '_', '.' and '-', a letter or digit first."
        )
    existing = archive.catalogue.one(sa.select(table.c.name).where(sa.func.lower(table.c.name) == name.lower()))
    if existing and existing["name"] != name:
        raise InputError(
            f"{name} differs from the existing {existing['name']} only by capitals. Use that, or another name."
        )


def label(version: Row) -> str:
    """Return NAME@N for a version of a model or of a selection."""
    return f"{version['name']}@{version['version']}"


def find_model(archive: Archive, reference: str) -> Row:
    """Return the model version that NAME@N or NAME@TAG means, or the newest for NAME. Raise InputError if none."""
    return _find(archive, schema.model_versions, "model", reference)


def find_selection(archive: Archive, reference: str) -> Row:
    """Return the selection that NAME@N means, or the newest for NAME. Raise InputError if there is none."""
    return _find(archive, schema.selections, "selection", reference)


def by_id(archive: Archive, table: sa.Table, row_id: int) -> Row:
    """Return the row of a catalogue table that has this primary key. It must exist, as when another row names it."""
    return archive.catalogue.rows(table.select().where(table.primary_key.columns[0] == row_id))[0]


def newest(archive: Archive, table: sa.Table, name: str) -> Row | None:
    """Return the newest version with this name in the table of models or of selections, or None if there is none."""
    return archive.catalogue.one(table.select().where(table.c.name == name).order_by(table.c.version.desc()))


def _find(archive: Archive, table: sa.Table, noun: str, reference: str) -> Row:
    name, _, number_or_tag = reference.partition("@")
    newest_version = newest(archive, table, name) if NAME.fullmatch(name) else None
    if newest_version is None:
        raise _unknown_name_error(archive, table, noun, name)
    if not number_or_tag:
        return newest_version

    version = None
    if _VERSION_NUMBER.fullmatch(number_or_tag):
        numbered = table.select().where(table.c.name == name, table.c.version == int(number_or_tag))
        version = archive.catalogue.one(numbered)
    elif table is schema.model_versions and NAME.fullmatch(number_or_tag):
        tags = schema.tags
        tagged = table.select().join(tags).where(tags.c.name == name, tags.c.tag == number_or_tag)
        version = archive.catalogue.one(tagged)

    if version is None:
        raise InputError(f"there is no {noun} {reference}. Its versions run from 1 to {newest_version['version']}.")
    return version


def _unknown_name_error(archive: Archive, table: sa.Table, noun: str, name: str) -> InputError:
    """Return the error for a name that the table lacks, with a guess at what was meant."""
    if table is schema.model_versions and NAME.fullmatch(name) and newest(archive, schema.selections, name):
        return InputError(f"{name} is a selection, not a model. See `qstore query rejections --selection {name}`.")

    names = sorted(row["name"] for row in archive.catalogue.rows(sa.select(table.c.name).distinct()))
    if similar := difflib.get_close_matches(name, names, 1):
        hint = f"Did you mean {similar[0]}?"
    else:
        hint = f"It has: {', '.join(names[:_NAMES_IN_MESSAGE]) or 'none yet'}."
    return InputError(f"the store has no {noun} named {name!r}. {hint}")
