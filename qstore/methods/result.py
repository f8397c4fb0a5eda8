"""What a method gives back: a model, its predictions and fit, and the choices that it made."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qstore.arrays import Bools, Floats, Ints
from qstore.earth.surface_wave import SurfaceWave
from qstore.methods.settings import Choices

if TYPE_CHECKING:
    from qstore.models.model import Model


@dataclass(frozen=True)
class Predictions:
    """Some of the data that were inverted, with what the model predicts for each: rows of the view `model_data`.

    A single value stands for all the rows. Each datum is either one measurement or the mean of one cluster.
    """

    wave: str
    mode: int | Ints
    period_s: float | Floats
    observed: Floats
    predicted: Floats  # NaN where the model predicts nothing
    weight: float | Floats
    used: bool | Bools = True  # false for a datum that the method left out
    measurement_id: Ints | None = None
    cluster_id: Ints | None = None
    robust_weight: Floats | None = None  # the factor by which `weight` was lowered for an outlier; None if none can be


@dataclass(frozen=True)
class AmplitudeTerms:
    """The terms in ln A of the sources, or of the receivers, of one wave, mode and period."""

    wave: str
    mode: int
    period_s: float
    ids: Ints  # of the sources or the stations, ascending
    term: Floats
    measurements: Ints  # how many data each term comes from


@dataclass(frozen=True)
class FunnelStep:
    """A step by which a method merged or dropped data, which the funnel shows after the selection's steps."""

    name: str
    rule: str
    rejected: int
    remaining: int


@dataclass
class Result:
    """Everything that one inversion gives."""

    model: Model
    predictions: list[Predictions]
    fit: list[dict[str, Any]]  # a row for each period or mode, with `data` and `variance_reduction` among its keys
    choices: Choices = field(default_factory=Choices)  # by the keys of [inversion]
    source_terms: list[AmplitudeTerms] = field(default_factory=list)
    receiver_terms: list[AmplitudeTerms] = field(default_factory=list)
    funnel: list[FunnelStep] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # stored with the version, and printed with its summary
    work: list[str] = field(default_factory=list)  # what an update could not reuse, for its report

    def add_terms(self, wave: SurfaceWave, source: Ints, receiver: Ints, terms: tuple[Floats, Floats]) -> None:
        """Add one wave's source and receiver terms, each by ascending id, given the two ids of each of its data.

        A kind of term that was not fitted is an empty array.
        """
        kinds = ((self.source_terms, source, terms[0]), (self.receiver_terms, receiver, terms[1]))
        for collected, id_of_datum, values in kinds:
            if len(values):
                ids, counts = np.unique(id_of_datum, return_counts=True)
                collected.append(AmplitudeTerms(wave.wave, wave.mode, wave.period_s, ids, values, counts))
