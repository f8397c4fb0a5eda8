"""Choosing damping by how well it predicts events that were held out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qstore.arrays import Floats

STEPS_PER_DECADE = 4
WEAKEST, START, STRONGEST = -10, 2, 14


@dataclass(frozen=True)
class Tuning:
    damping: float
    misfit: float  # summed over the held-out events, at that damping


def damping_at(step: int) -> float:
    return float(f"{10 ** (step / STEPS_PER_DECADE):.3g}")


def tune(misfit_per_event: Callable[[float], Floats]) -> Tuning:
    """The strongest damping whose held-out misfit is within one standard error of the least.

    Events differ far more among themselves than dampings do, so the error is that of the paired differences.
    """
    misfits: dict[int, Floats] = {}

    def total(step: int) -> float:
        if step not in misfits:
            misfits[step] = misfit_per_event(damping_at(step))
        return float(misfits[step].sum())

    best = START
    for stride in (-2, 2, -1, 1):
        while WEAKEST <= best + stride <= STRONGEST and total(best + stride) < total(best) * (1 - 1e-9):
            best += stride
    chosen = best
    while chosen < STRONGEST:
        excess = total(chosen + 1) - total(best)
        differences = misfits[chosen + 1] - misfits[best]
        if len(differences) < 2 or excess > differences.std(ddof=1) * np.sqrt(len(differences)):
            break
        chosen += 1
    return Tuning(damping_at(chosen), total(chosen))
