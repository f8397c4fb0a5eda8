"""Settings of the waveform measurements. They are flat, so `Settings(**json)` undoes `dataclasses.asdict`."""

import math
from dataclasses import dataclass, fields
from typing import Any

from qstore.errors import InputError

Range = tuple[float, float]
GROUND_MOTIONS = ("DISP", "VEL", "ACC")


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError(message)


def _check_and_freeze(settings: Any, positive: tuple[str, ...], ranges: tuple[str, ...]) -> None:
    for field in fields(settings):
        if isinstance(value := getattr(settings, field.name), list):
            object.__setattr__(settings, field.name, tuple(value))
    periods_s = tuple(sorted({float(period) for period in settings.periods_s}))
    object.__setattr__(settings, "periods_s", periods_s)
    _require(
        bool(periods_s) and all(0 < period < math.inf for period in periods_s),
        f"periods_s is {list(periods_s)}: give one or more positive periods",
    )
    _require(
        settings.ground_motion in GROUND_MOTIONS,
        f"ground_motion is {settings.ground_motion!r}: choose from {', '.join(GROUND_MOTIONS)}",
    )
    for name in positive:
        value = getattr(settings, name)
        _require(0 < value < math.inf, f"{name} is {value}: give a positive number")
    for name in ranges:
        value = getattr(settings, name)
        _require(
            len(value) == 2 and 0 < value[0] < value[1] < math.inf,
            f"{name} is {list(value)}: give two positive numbers, the smaller first",
        )


@dataclass(frozen=True)
class PairSettings:
    """How observed seismograms are compared with synthetic ones. See docs/waveforms.md."""

    periods_s: tuple[float, ...] = (50.0, 75.0, 100.0, 150.0, 200.0, 250.0)
    remove_response: bool = False
    ground_motion: str = "DISP"  # that of the synthetics
    components: tuple[str, ...] = ("Z", "R", "T")
    orbits: tuple[int, ...] = (1, 2)
    overtones: bool = True
    rayleigh_km_s: Range = (3.4, 4.1)  # group velocities that bound each train
    love_km_s: Range = (3.9, 4.6)
    rayleigh_overtone_km_s: Range = (4.3, 6.0)
    love_overtone_km_s: Range = (4.8, 6.0)
    body_phases: tuple[str, ...] = ()  # TauP names
    body_window_s: tuple[float, float] = (30.0, 90.0)  # before and after the arrival
    taup_model: str = "ak135"
    time_bandwidth: float = 2.5
    tapers: int = 5
    refinements: int = 2  # 0 is the classical multitaper estimate
    min_cycles: float = 3.0
    min_spectral_level: float = 0.05  # of the largest spectral amplitude in the synthetic's window
    max_delay_s: float = 60.0
    max_amplitude_factor: float = 100.0
    max_sigma_ln_amplitude: float = 0.5  # also the phase's error in radians
    min_sigma_delay_s: float = 0.1
    min_sigma_ln_amplitude: float = 0.01

    def __post_init__(self) -> None:
        _check_and_freeze(
            self,
            positive=(
                "time_bandwidth",
                "min_cycles",
                "min_spectral_level",
                "max_delay_s",
                "max_amplitude_factor",
                "max_sigma_ln_amplitude",
                "min_sigma_delay_s",
                "min_sigma_ln_amplitude",
            ),
            ranges=("rayleigh_km_s", "love_km_s", "rayleigh_overtone_km_s", "love_overtone_km_s"),
        )
        _require(
            bool(self.components) and set(self.components) <= {"Z", "R", "T"},
            f"components is {list(self.components)}: choose from Z, R and T",
        )
        _require(
            all(isinstance(orbit, int) and orbit >= 1 for orbit in self.orbits),
            f"orbits is {list(self.orbits)}: 1 is the minor arc, 2 the major arc, and so on",
        )
        _require(bool(self.orbits or self.body_phases), "orbits and body_phases are both empty: nothing to measure")
        _require(
            len(self.body_window_s) == 2 and min(self.body_window_s) > 0,
            f"body_window_s is {list(self.body_window_s)}: give the seconds before and after the arrival",
        )
        _require(
            2 <= self.tapers <= 2 * self.time_bandwidth,
            f"tapers is {self.tapers}: errors need at least 2, and more than 2 × time_bandwidth leak",
        )
        _require(
            self.min_cycles >= self.time_bandwidth,
            f"min_cycles is {self.min_cycles}: below time_bandwidth the tapers' band reaches zero frequency",
        )
        _require(self.refinements >= 0, f"refinements is {self.refinements}: give 0 or more")

    @property
    def band_s(self) -> Range:
        """Corners of the band-pass that both seismograms go through."""
        return self.periods_s[0] / 1.25, self.periods_s[-1] * 1.25

    @property
    def delta_s(self) -> float:
        return self.periods_s[0] / 16


@dataclass(frozen=True)
class ArraySettings:
    """How an array's dispersion curve is measured. Grids and windows default to those of Zhai et al. (2019)."""

    periods_s: tuple[float, ...] = tuple(20 + 2.5 * step for step in range(33))
    remove_response: bool = False
    ground_motion: str = "DISP"
    distance_deg: Range = (20.0, 150.0)
    max_depth_km: float = 100.0
    azimuth_deg: float | None = None  # the array's axis; None takes events from every side
    azimuth_tolerance_deg: float = 20.0
    window_km_s: Range = (2.0, 5.0)
    band_s: Range = (10.0, 160.0)
    delta_s: float = 1.0
    min_neighbour_correlation: float = 0.5
    half_wavelength: str = "station"  # the rule holds for each "station", or for the "aperture" alone
    wavelength_km_s: float = 4.0  # turns a period into the wavelength of that rule
    gaussian_alpha: float = 30.0  # G = exp(−α (ω − ω₀)² / ω₀²)
    phase_velocity_km_s: Range = (2.0, 5.0)
    velocity_step_km_s: float = 0.01
    group_velocity_km_s: Range = (2.5, 4.5)
    start_period_s: float = 60.0  # the nearest measurable period is taken
    maxima: int = 4
    accept_km_s: Range = (2.8, 4.8)
    accept_slope: tuple[float, float] = (-0.2, 0.6)  # d ln c / d ln T, which is c/U − 1
    min_coherence: float = 0.6
    pair_azimuth_deg: float = 7.0  # two-station method: largest angle between the pair and the wave's path

    def __post_init__(self) -> None:
        _check_and_freeze(
            self,
            positive=(
                "azimuth_tolerance_deg",
                "delta_s",
                "wavelength_km_s",
                "gaussian_alpha",
                "velocity_step_km_s",
                "start_period_s",
                "maxima",
                "pair_azimuth_deg",
            ),
            ranges=(
                "distance_deg",
                "window_km_s",
                "band_s",
                "phase_velocity_km_s",
                "group_velocity_km_s",
                "accept_km_s",
            ),
        )
        _require(
            self.half_wavelength in ("station", "aperture"),
            f"half_wavelength is {self.half_wavelength!r}: choose station or aperture",
        )
        _require(
            self.band_s[0] <= self.periods_s[0] and self.periods_s[-1] <= self.band_s[1],
            f"periods_s run from {self.periods_s[0]:g} to {self.periods_s[-1]:g} s, outside band_s "
            f"{list(self.band_s)}: widen band_s",
        )
        _require(
            self.band_s[0] >= 4 * self.delta_s,
            f"delta_s is {self.delta_s}: give at most a quarter of band_s's shorter period, {self.band_s[0]:g} s",
        )
        _require(
            self.window_km_s[0] <= self.group_velocity_km_s[0] and self.group_velocity_km_s[1] <= self.window_km_s[1],
            f"group_velocity_km_s {list(self.group_velocity_km_s)} is not inside window_km_s: widen window_km_s",
        )
        _require(
            len(self.accept_slope) == 2 and self.accept_slope[0] < self.accept_slope[1],
            f"accept_slope is {list(self.accept_slope)}: give two numbers, the smaller first",
        )
        _require(
            self.phase_velocity_km_s[1] - self.phase_velocity_km_s[0] >= 2 * self.velocity_step_km_s,
            f"velocity_step_km_s is {self.velocity_step_km_s}: phase_velocity_km_s must span at least two steps",
        )
