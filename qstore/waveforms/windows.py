"""Time windows of surface-wave trains, from group velocities, and of body waves, from TauP."""

from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from qstore.earth.sphere import RADIUS_KM
from qstore.errors import InputError
from qstore.waveforms.settings import PairSettings

CIRCUMFERENCE_KM = 2 * np.pi * RADIUS_KM
PADDING_PERIODS = 0.75
"""A train's window is widened by this many of the longest period on each side, as far as the next train allows."""


@dataclass(frozen=True)
class Window:
    """Seconds after the origin.

    `name` is R1, R2… and G1, G2… for fundamental Rayleigh and Love waves, XR1 and XG1… for their overtones, or
    a TauP phase. `kind` is fundamental, overtone or body, and `wave` is rayleigh, love, p-sv or sh.
    """

    name: str
    kind: str
    wave: str
    orbit: int
    start_s: float
    end_s: float

    def overlaps(self, other: "Window") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s


@dataclass(frozen=True)
class WindowPlan:
    """The windows to measure on one component, and the name, reason and detail of each that cannot be."""

    windows: tuple[Window, ...]
    refused: tuple[tuple[str, str, str], ...]


def plan_windows(distance_deg: float, depth_km: float | None, component: str, settings: PairSettings) -> WindowPlan:
    """Every window asked for. Trains that arrive together are refused (Karaoğlu & Romanowicz 2018, section 3)."""
    trains = _trains(np.radians(distance_deg) * RADIUS_KM, component, settings)
    windows, refused = [], []
    for train in trains:
        if train.orbit not in settings.orbits or (train.kind == "overtone" and not settings.overtones):
            continue
        others = [other for other in trains if other is not train]
        if mixed := [other.name for other in others if other.overlaps(train)]:
            refused.append((train.name, "overlap", f"arrives with {', '.join(mixed)}"))
        else:
            windows.append(_padded(train, others, PADDING_PERIODS * settings.periods_s[-1]))

    phases = [phase for phase in settings.body_phases if component != "T" or not set(phase) & set("PpKIk")]
    if depth_km is None:
        refused += [(phase, "no arrival", "the event's depth is unknown") for phase in phases]
    elif phases:
        arrivals = _first_arrivals_s(settings.taup_model, max(depth_km, 0.0), distance_deg, phases)
        refused += [(phase, "no arrival", f"none at {distance_deg:.1f}°") for phase in phases if phase not in arrivals]
        before_s, after_s = settings.body_window_s
        wave = "sh" if component == "T" else "p-sv"
        bodies = [Window(name, "body", wave, 1, at - before_s, at + after_s) for name, at in arrivals.items()]
        rivals = bodies + [train for train in trains if train.kind == "fundamental"]  # overtones are these same waves
        for body in bodies:
            if mixed := [other.name for other in rivals if other is not body and other.overlaps(body)]:
                refused.append((body.name, "overlap", f"arrives with {', '.join(mixed)}"))
            else:
                windows.append(body)
    return WindowPlan(tuple(windows), tuple(refused))


def _trains(distance_km: float, component: str, settings: PairSettings) -> list[Window]:
    """Trains that can disturb those asked for. Overtones past the major arc count as faded unless asked for."""
    wave, letter, fundamental_km_s, overtone_km_s = (
        ("love", "G", settings.love_km_s, settings.love_overtone_km_s)
        if component == "T"
        else ("rayleigh", "R", settings.rayleigh_km_s, settings.rayleigh_overtone_km_s)
    )
    last_orbit = max(settings.orbits, default=1)
    trains = []
    for orbit in range(1, last_orbit + 2):
        path_km = float(CIRCUMFERENCE_KM * (orbit // 2) + (distance_km if orbit % 2 else -distance_km))
        slow, fast = fundamental_km_s
        trains.append(Window(f"{letter}{orbit}", "fundamental", wave, orbit, path_km / fast, path_km / slow))
        if orbit <= max(2, last_orbit):
            slow, fast = overtone_km_s
            trains.append(Window(f"X{letter}{orbit}", "overtone", wave, orbit, path_km / fast, path_km / slow))
    return trains


def _padded(train: Window, others: list[Window], padding_s: float) -> Window:
    earlier = [other.end_s for other in others if other.end_s <= train.start_s]
    later = [other.start_s for other in others if other.start_s >= train.end_s]
    return replace(
        train, start_s=max(0.0, train.start_s - padding_s, *earlier), end_s=min([train.end_s + padding_s, *later])
    )


@cache
def _taup(model: str) -> Any:
    from obspy.taup import TauPyModel  # slow to import, and only body waves need it

    built_in = {
        entry.name[:-4]: entry for entry in (files("obspy.taup") / "data").iterdir() if entry.name[-4:] == ".npz"
    }
    if model not in built_in:
        raise InputError(f"taup_model is {model!r}: choose from {', '.join(sorted(built_in))}")
    return TauPyModel(str(built_in[model]))


def _first_arrivals_s(model: str, depth_km: float, distance_deg: float, phases: list[str]) -> dict[str, float]:
    if depth_km > 1000:
        raise InputError(f"the event's depth is {depth_km:g} km, below any earthquake. Is it in metres?")
    try:
        arrivals = _taup(model).get_travel_times(depth_km, distance_deg, phases)
    except ValueError as error:
        raise InputError(f"body_phases is {phases}: {error}. Use TauP names such as P, S or ScS") from error
    first: dict[str, float] = {}
    for arrival in arrivals:  # in order of time
        first.setdefault(arrival.name, float(arrival.time))
    return first
