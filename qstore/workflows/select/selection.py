"""A selection in memory: the measurements for a method, and the account of how every other one was rejected."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from qstore.arrays import Bools, Ints
from qstore.earth.surface_wave import SurfaceWave
from qstore.methods.data.selected import Selected
from qstore.recipes.recipe import Recipe
from qstore.store.names import Results


@dataclass
class SelectionStep:
    """One step of the funnel. Steps are numbered from 1, in the order in which they are applied."""

    name: str
    rule: str | None = None
    rejected: int = 0
    unjudged: int = 0  # how many measurements lacked what the rule reads


@dataclass
class Selection:
    """Every measurement that was live as of a batch is either in `data` or among those that an SQL rule rejected."""

    recipe: Recipe  # with the choices that were made in selecting
    as_of_batch: int
    steps: list[SelectionStep]
    data: Selected
    ruled_out_id: Ints
    ruled_out_by: Ints  # the number of the step that rejected each of those
    # The distinct paths and waves of those that are of the recipe's kind, and that one of its own rules rejected.
    ruled_out_path_id: Ints
    ruled_out_waves: list[SurfaceWave]

    notes: list[str] = field(default_factory=list)
    rule_notes: list[str] = field(default_factory=list)  # those of the notes that doubt a rule's wording
    depends_on: list[tuple[int, str]] = field(default_factory=list)  # the ids of model versions, with their roles
    rule_inputs: Results = field(default_factory=Results)  # the earlier results that the rules read
    earth_sha256: str | None = None  # of the file `reference.earth`, before anything was read from it
    focusing_inherited: Bools | None = None  # for each of `data`, whether the parent selection holds its correction
    work: list[str] = field(default_factory=list)  # what an update could reuse, for its report
    left_out: int = 0  # how many rejected measurements the store lacks, being a bundle of kept data

    @property
    def live_count(self) -> int:
        return len(self.data) + len(self.ruled_out_id) + self.left_out

    def reject(self, name: str, rejected: Bools, rule: str | None = None) -> None:
        """Add a step that rejects those of `data` which are marked and are still kept."""
        rejected = rejected & self.data.kept
        self.steps.append(SelectionStep(name, rule, int(np.count_nonzero(rejected))))
        self.data.rejected_by[rejected] = len(self.steps)

    def flags(self) -> tuple[Ints, Ints]:
        """Return the id of every live measurement, ascending, and the step that rejected each, or 0 if it is kept."""
        ids = np.concatenate([self.data.measurement_id, self.ruled_out_id])
        step_by_id = np.full(ids.max(initial=0) + 1, -1, np.int8)
        step_by_id[ids] = np.concatenate([self.data.rejected_by, self.ruled_out_by])
        ids = np.flatnonzero(step_by_id >= 0)
        return ids, step_by_id[ids]

    def funnel(self) -> list[dict[str, Any]]:
        """Return each step with the number of measurements that remain after it."""
        remaining = self.live_count - np.cumsum([step.rejected for step in self.steps])
        return [asdict(step) | {"remaining": int(count)} for step, count in zip(self.steps, remaining, strict=True)]
