"""Judging a model by events that it was not given, and choosing its damping so.

Whole events are held out, because the data of one event share its errors. Which events those are follows from a hash
of their names, and so depends neither on the store nor on the order in which they arrived.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from qstore.arrays import Bools, Floats, Ints
from qstore.inverse.design import Design
from qstore.inverse.observations import Observations
from qstore.parallel.threads import blas_shared_by, in_threads

FOLDS = 5

STEPS_PER_DECADE = 4
WEAKEST_STEP, FIRST_STEP, STRONGEST_STEP = -10, 2, 14
"""The dampings that are tried are 10^(step / 4), which runs from 0.003 to 3,000."""


class Divisible(Protocol):
    """A linear problem that can be posed again for some of its data."""

    @property
    def data(self) -> Observations: ...

    @property
    def source_terms(self) -> bool: ...

    @property
    def receiver_terms(self) -> bool: ...

    @property
    def parts(self) -> list[slice]:
        """The runs of data that share their source and receiver terms: one for each wave, mode and period."""

    @property
    def designs(self) -> list[Design]:
        """The design of each of those parts."""

    def __getitem__(self, wanted: Bools) -> Self: ...


Problem = TypeVar("Problem", bound=Divisible)


@dataclass(frozen=True)
class Fold(Generic[Problem]):
    """One division of a problem's events into those that are held out and those that a model is trained on."""

    held: Bools  # for each datum of the whole problem
    training: Problem
    normal: Floats | None  # what `normal_of` gave for the training data


class CrossValidation(Generic[Problem]):
    """The events of a problem in five folds, of which as many are held out in turn as the limits ask for.

    Folds are added until `enough_events` or `enough_data` have been held out, since more would add time and little
    else. `normal_of` is given each fold's training problem and held-out data. It returns the normal matrix, which is
    kept for all the dampings that are tried, or None if the solver needs none.
    """

    def __init__(
        self,
        problem: Problem,
        normal_of: Callable[[Problem, Bools], Floats | None],
        *,
        enough_events: float = math.inf,
        enough_data: float = math.inf,
    ) -> None:
        self._problem = problem
        hashes, rank = np.unique(problem.data.source_hash, return_inverse=True)
        self._event = np.unique(problem.data.source, return_inverse=True)[1]

        folds_needed = min(FOLDS * enough_events / len(hashes), FOLDS * enough_data / len(rank), FOLDS, len(hashes))
        self._folds = []
        for number in range(math.ceil(folds_needed)):
            held = rank % FOLDS == number
            training = problem[~held]
            self._folds.append(Fold(held, training, normal_of(training, held)))

    def residual(self, unexplained: Callable[[Fold[Problem]], Floats], *, side_by_side: bool = False) -> Floats:
        """Return each held-out datum less its prediction from the model that was trained without its event.

        `unexplained` solves a fold's training problem, and returns what that model leaves of ALL the data, before any
        terms. The result is NaN for data that were never held out, and at stations that the training data lack.
        """
        if side_by_side:
            with blas_shared_by(len(self._folds)):
                of_folds = in_threads(unexplained, self._folds)
        else:
            of_folds = [unexplained(fold) for fold in self._folds]

        residual = np.full(len(self._event), np.nan)
        for fold, before_terms in zip(self._folds, of_folds, strict=True):
            for part, design in zip(self._problem.parts, fold.training.designs, strict=True):
                tested, after_terms = self._less_terms(part, fold.held[part], before_terms[part], design)
                residual[part.start + tested] = after_terms
        return residual

    def misfit_per_event(self, residual: Floats) -> Floats:
        """Return the sum of the squared weighted residuals of each event that has any."""
        tested = ~np.isnan(residual)
        squares = (self._problem.data.weight * residual)[tested] ** 2
        return np.bincount(self._event[tested], squares)[np.bincount(self._event[tested]) > 0].astype(float)

    def _less_terms(self, part: slice, held: Bools, before_terms: Floats, training: Design) -> tuple[Ints, Floats]:
        """Return the indices within a part of the data that can be tested, and their residuals without the terms."""
        data = self._problem.data[part]
        tested = np.flatnonzero(held)
        residual = before_terms[tested]

        # A station's term comes from the training data, so a station that has none cannot be predicted.
        if training.terms and self._problem.receiver_terms:
            _, receiver_terms = training.terms.fit((data.weight * before_terms)[~held])
            known = np.isin(data.receiver[tested], training.terms.receivers)
            tested = tested[known]
            residual = (
                residual[known] - receiver_terms[np.searchsorted(training.terms.receivers, data.receiver[tested])]
            )

        # A held-out event's own term is unknown, so it takes the one that suits it best.
        if self._problem.source_terms:
            residual = residual - data[tested].event_means(residual)
        return tested, residual


@dataclass(frozen=True)
class ChosenDamping:
    damping: float
    misfit: float  # summed over the held-out events, at that damping


def choose_damping(misfit_per_event: Callable[[float], Floats]) -> ChosenDamping:
    """Return the strongest damping whose held-out misfit is within one standard error of the least.

    Events differ far more among themselves than dampings do, so the error is that of the paired differences.
    """
    misfits: dict[int, Floats] = {}

    def total_misfit(step: int) -> float:
        if step not in misfits:
            misfits[step] = misfit_per_event(_damping_at(step))
        return float(misfits[step].sum())

    # Walk downhill, first in long strides and then in short ones.
    best = FIRST_STEP
    for stride in (-2, 2, -1, 1):
        while WEAKEST_STEP <= best + stride <= STRONGEST_STEP:
            if not total_misfit(best + stride) < total_misfit(best) * (1 - 1e-9):
                break
            best += stride

    # Then climb towards stronger damping for as long as the loss could be chance.
    chosen = best
    while chosen < STRONGEST_STEP:
        excess = total_misfit(chosen + 1) - total_misfit(best)
        differences = misfits[chosen + 1] - misfits[best]
        if len(differences) < 2 or excess > differences.std(ddof=1) * np.sqrt(len(differences)):
            break
        chosen += 1
    return ChosenDamping(_damping_at(chosen), total_misfit(chosen))


def _damping_at(step: int) -> float:
    """Return a step's damping to three digits, so that a recipe shows it exactly."""
    return float(f"{10 ** (step / STEPS_PER_DECADE):.3g}")
