"""Which model versions and selections were made with which others, for following a change to all that it reaches."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import sqlalchemy as sa

from qstore.store import schema
from qstore.store.archive import Archive
from qstore.store.names import Results, label

Result = tuple[str, int]
"""A model version or a selection, as the name of its id column and its id, such as ("version_id", 3)."""


class Dependencies:
    """The graph of a store's results, as its catalogue records it.

    Attributes:
        versions: The name, number, selection and batch of each model version, oldest first.
        labels: Each result as NAME@N.
    """

    def __init__(self, archive: Archive) -> None:
        read = archive.catalogue.rows
        column = schema.model_versions.c
        versions = sa.select(column.version_id, column.name, column.version, column.selection_id, column.as_of_batch)
        self.versions = read(versions.order_by(column.version_id))
        self.labels: dict[Result, str] = {}
        self._inputs: dict[Result, set[tuple[Result, str]]] = defaultdict(set)

        for version in self.versions:
            self.labels["version_id", version["version_id"]] = label(version)
            if version["selection_id"] is not None:
                own_selection = ("selection_id", version["selection_id"])
                self._inputs["version_id", version["version_id"]].add((own_selection, "selection"))

        for owner, table in (
            ("version_id", schema.model_dependencies),
            ("selection_id", schema.selection_dependencies),
        ):
            for link in read(table.select()):
                self._inputs[owner, link[owner]].add((("version_id", link["depends_on_id"]), link["role"]))

        column = schema.selections.c
        for selection in read(sa.select(column.selection_id, column.name, column.version, column.rule_inputs)):
            self.labels["selection_id", selection["selection_id"]] = label(selection)
            with suppress(TypeError):  # a damaged record must not keep `verify` from reporting it
                self.add_rule_inputs(selection["selection_id"], Results.recorded_with(selection))

    def add_rule_inputs(self, selection_id: int, read: Results) -> None:
        """Enter what a selection's rules read."""
        inputs = self._inputs["selection_id", selection_id]
        inputs.update((("version_id", version_id), "rule") for version_id in read.version_ids)
        inputs.update((("selection_id", other_id), "rule") for other_id in read.selections_read)

    def made_with(self, version_id: int) -> set[tuple[Result, str]]:
        """Return the results that a version or its own selection was made with, each with its role."""
        links = set()
        for other, role in self._inputs["version_id", version_id]:
            links |= self._inputs[other] if role == "selection" else {(other, role)}
        return links

    def reached_from(self, results: Iterable[Result]) -> set[Result]:
        """Return those results, and all that rest on one of them at any remove."""
        dependants = defaultdict(list)
        for result, inputs in self._inputs.items():
            for other, _role in inputs:
                dependants[other].append(result)

        reached, waiting = set(), list(results)
        while waiting:
            result = waiting.pop()
            if result not in reached:
                reached.add(result)
                waiting += dependants[result]
        return reached
