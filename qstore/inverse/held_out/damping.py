"""Choosing damping by the misfit of held-out groups, as a continuous number that varies smoothly with period.

The misfit is found at every half decade of damping around its minimum, and interpolated between them. A damping is
scored by that misfit plus one standard error of its gain over a model with no anomaly. Where the gain is certain this
moves the minimum little. Where it could be chance, it leads to strong damping, and so to a model that claims nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from qstore.arrays import Floats

STEPS_PER_DECADE = 2
WEAKEST_STEP, FIRST_STEP, STRONGEST_STEP = -5, 0, 7
"""The dampings that are tried are 10^(step / 2), which runs from 0.003 to 3,000."""
LEAST_GAIN = 1e-5
"""The search ends when a step lowers the score by less than this share."""
CANDIDATES = np.linspace(WEAKEST_STEP / STEPS_PER_DECADE, STRONGEST_STEP / STEPS_PER_DECADE, 601)
"""The values of log₁₀ damping that can be chosen. They are 2 % apart, far closer than data can tell."""
LEAST_USEFUL_REDUCTION = 0.005
STIFFNESS = 0.03
"""A damping that changes by a decade for each e-fold of period costs as much as this share of the misfit does."""


@dataclass(frozen=True)
class HeldOutFit:
    """The share of the held-out groups' misfit that a model's anomaly explains, and its standard error."""

    variance_reduction: float | None  # None if there was nothing to explain
    error: float

    @classmethod
    def of(cls, misfit: Floats, without_anomaly: Floats) -> "HeldOutFit":
        """Compare each group's squared misfit with that of the model with no anomaly."""
        total = float(without_anomaly.sum())
        return cls(1 - float(misfit.sum()) / total if total > 0 else None, share_error(misfit, without_anomaly))

    @property
    def beats_constant(self) -> bool:
        """Whether the gain is beyond two standard errors, and is not too small to matter."""
        return (self.variance_reduction or 0) > max(2 * self.error, LEAST_USEFUL_REDUCTION)


@dataclass(frozen=True)
class DampingCurve:
    """How held-out groups judge some dampings, which rise. Misfits are shares of that of a model with no anomaly."""

    log_damping: Floats
    misfit: Floats
    score: Floats

    @property
    def best(self) -> float:
        """The damping with the least score, if no other period has a say."""
        return _damping(CANDIDATES[self.ln_scores().argmin()])

    def ln_scores(self) -> Floats:
        """Return ln of the score of each of the `CANDIDATES`. Beyond the dampings that were tried, it only rises."""
        ln_score, steps = np.log(self.score), np.diff(self.log_damping)
        within = np.clip(CANDIDATES, self.log_damping[0], self.log_damping[-1])
        beyond = CANDIDATES - within

        # A slope that is never quite nil keeps the choice off a plateau where nothing was tried.
        slopes = np.diff(ln_score) / steps
        end_slope = np.where(beyond < 0, min(slopes[0], -LEAST_GAIN), max(slopes[-1], LEAST_GAIN))
        return CubicSpline(self.log_damping, ln_score)(within) + end_slope * beyond

    def fit_at(self, damping: float) -> HeldOutFit | None:
        """Return the held-out fit at a damping, or None if that is beyond those that were tried."""
        if not self.log_damping[0] - 0.01 <= np.log10(damping) <= self.log_damping[-1] + 0.01:
            return None
        misfit = np.exp(CubicSpline(self.log_damping, np.log(self.misfit))(np.log10(damping)))
        return HeldOutFit(
            float(1 - misfit), float(np.interp(np.log10(damping), self.log_damping, self.score - self.misfit))
        )


def damping_curve(
    misfit_per_group: Callable[[float], Floats], without_anomaly: Floats, near: float = 0
) -> DampingCurve:
    """Walk downhill in damping until the least score has a step on either side of it.

    `misfit_per_group` gives each held-out group's squared misfit at a damping, and `without_anomaly` is the same for
    the model that the damping pulls towards. The walk starts `near` a damping, if one is given.
    """
    total = float(without_anomaly.sum())
    misfits: dict[int, float] = {}
    scores: dict[int, float] = {}

    def score(step: int) -> float:
        if step not in scores:
            per_group = misfit_per_group(10 ** (step / STEPS_PER_DECADE))
            misfits[step] = max(float(per_group.sum()) / total, 1e-30) if total > 0 else 1.0
            scores[step] = misfits[step] + share_error(per_group, without_anomaly)
        return scores[step]

    best = int(np.clip(round(STEPS_PER_DECADE * np.log10(near)), WEAKEST_STEP, STRONGEST_STEP)) if near else FIRST_STEP
    for direction in (1, -1):
        while WEAKEST_STEP <= best + direction <= STRONGEST_STEP:
            if not score(best + direction) < score(best) * (1 - LEAST_GAIN):
                break
            best += direction

    steps = sorted(scores)
    return DampingCurve(
        np.array(steps) / STEPS_PER_DECADE,
        np.array([misfits[step] for step in steps]),
        np.array([scores[step] for step in steps]),
    )


def refined(curve: DampingCurve, misfit_per_group: Callable[[float], Floats], without_anomaly: Floats) -> DampingCurve:
    """Return a curve with half a step more on either side of its least score. The arguments are those that made it.

    A misfit that is steep on one side of its minimum and flat on the other is interpolated too far to the flat side.
    """
    total, tried = float(without_anomaly.sum()), curve.log_damping
    if total <= 0:
        return curve

    best = int(curve.score.argmin())
    before = [index for index in (best, best + 1) if 0 < index < len(tried)]
    halfway = [(tried[index - 1] + tried[index]) / 2 for index in before]
    per_group = [misfit_per_group(10**log_damping) for log_damping in halfway]
    misfit = np.array([max(float(values.sum()) / total, 1e-30) for values in per_group])
    score = misfit + [share_error(values, without_anomaly) for values in per_group]
    return DampingCurve(
        np.insert(tried, before, halfway),
        np.insert(curve.misfit, before, misfit),
        np.insert(curve.score, before, score),
    )


def share_error(misfit: Floats, without_anomaly: Floats) -> float:
    """Return the standard error of Σ misfit / Σ without_anomaly, from the scatter between the groups."""
    count, total = len(misfit), float(without_anomaly.sum())
    if count < 2 or total <= 0:
        return 0.0
    excess = misfit - without_anomaly * misfit.sum() / total
    return float(np.sqrt(excess @ excess * count / (count - 1)) / total)


def smooth_dampings(periods_s: Floats, curves: Sequence[DampingCurve | float]) -> list[float]:
    """Return a damping for each of some rising periods. A number in place of a curve is a damping that is settled.

    With x = log₁₀ damping, they minimise ∫ [ln score + STIFFNESS (dx / d ln T)²] d ln T. A period whose score has a
    sharp minimum thus keeps it, and one that cannot tell follows its neighbours. Dynamic programming finds the minimum.
    """
    if len(curves) == 1 or not any(isinstance(curve, DampingCurve) for curve in curves):
        return [curve.best if isinstance(curve, DampingCurve) else curve for curve in curves]

    gaps = np.diff(np.log(periods_s))
    widths = (np.append(gaps, gaps[-1]) + np.insert(gaps, 0, gaps[0])) / 2
    squared_jumps = (CANDIDATES[:, None] - CANDIDATES) ** 2

    # For each candidate at a period: the least cost of all the periods so far, and the candidate that then precedes it.
    least_cost = widths[0] * _costs(curves[0])
    preceding = []
    for curve, gap, width in zip(curves[1:], gaps, widths[1:], strict=True):
        costs = least_cost + STIFFNESS * squared_jumps / gap
        preceding.append(costs.argmin(axis=1))
        least_cost = costs.min(axis=1) + width * _costs(curve)

    chosen = [int(least_cost.argmin())]
    for before in reversed(preceding):
        chosen.insert(0, int(before[chosen[0]]))
    return [
        _damping(CANDIDATES[index]) if isinstance(curve, DampingCurve) else curve
        for index, curve in zip(chosen, curves, strict=True)
    ]


def _costs(curve: DampingCurve | float) -> Floats:
    if isinstance(curve, DampingCurve):
        return curve.ln_scores()
    nearest = np.abs(CANDIDATES - np.log10(max(curve, 1e-30))).argmin()
    return np.where(np.arange(len(CANDIDATES)) == nearest, 0.0, np.inf)


def _damping(log_damping: float) -> float:
    """Return a damping to three digits, so that a recipe shows it exactly."""
    return float(f"{10**log_damping:.3g}")
