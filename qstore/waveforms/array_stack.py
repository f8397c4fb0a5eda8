"""Phase shifting and stacking into the period × phase velocity × group velocity volume.

Zhai et al. (2019), eqs 3 to 6. With NumPy's sign of the Fourier transform, a trace is advanced to the nearest
station by exp(+iω Δr / c). The sum over stations is taken on the spectra, once for all periods, and only the
frequencies under each Gaussian and the times inside the range of group velocity are ever transformed back.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from qstore.arrays import Floats
from qstore.waveforms.array_section import Section
from qstore.waveforms.settings import ArraySettings

SMALLEST_GAIN = 1e-7
"""The Gaussian is cut off where it falls below what the volume's single precision can hold."""


@dataclass(frozen=True, eq=False)
class Volume:
    """The stack's envelope, shape (period, phase velocity, group velocity). Group velocity falls along its axis."""

    period_s: Floats
    phase_velocity_km_s: Floats
    group_velocity_km_s: Floats
    amplitude: Floats


@dataclass(frozen=True, eq=False)
class Spectra:
    """Spectra of the kept traces, scaled so that Σ values·exp(iωt) is the analytic signal at t after the origin."""

    omega: Floats
    values: NDArray[np.complex128]
    distance_km: Floats

    @classmethod
    def of(cls, section: Section, settings: ArraySettings, taper: Floats | float = 1.0) -> "Spectra":
        """Padded so that neither the largest shift nor the filter's ringing wraps round."""
        distance_km = section.distance_km[section.kept]
        ringing_s = settings.periods_s[-1] * np.sqrt(-np.log(SMALLEST_GAIN) * settings.gaussian_alpha) / np.pi
        padding_s = np.ptp(distance_km) / settings.phase_velocity_km_s[0] + ringing_s
        size = fft.next_fast_len(len(section.time_s) + int(padding_s / settings.delta_s), real=True)
        omega = 2 * np.pi * fft.rfftfreq(size, settings.delta_s)
        values = fft.rfft(section.samples[section.kept] * taper, size) * np.exp(-1j * omega * section.time_s[0])
        return cls(omega, values * 2 / size, distance_km)

    @property
    def offset_km(self) -> Floats:
        return self.distance_km - self.distance_km[0]

    def gaussian(self, period_s: float, alpha: float) -> tuple[slice, Floats]:
        """The frequencies that the narrow-band filter passes, and its gain at them."""
        gain = np.exp(-alpha * (self.omega * period_s / (2 * np.pi) - 1) ** 2)
        passed = np.flatnonzero(gain >= SMALLEST_GAIN)
        band = slice(passed[0], passed[-1] + 1)
        return band, gain[band]

    def aligned(self, period_s: float, velocity_km_s: float, alpha: float) -> tuple[Floats, NDArray[np.complex128]]:
        """Frequencies, and each station's narrow-band spectrum advanced to the nearest station."""
        band, gain = self.gaussian(period_s, alpha)
        omega = self.omega[band]
        return omega, self.values[:, band] * gain * np.exp(1j * np.outer(self.offset_km / velocity_km_s, omega))


def station_weights(section: Section, settings: ArraySettings) -> Floats:
    """α of eq. 4, shape (period, kept station): each sub-array has the same weight, and a period's sum to one.

    A period has no weights if no station is half a wavelength beyond the nearest one.
    """
    distance_km = section.distance_km[section.kept]
    half_wavelength_km = settings.wavelength_km_s * np.array(settings.periods_s)[:, None] / 2
    far_enough = distance_km - distance_km[0] >= half_wavelength_km
    may_join = far_enough | (np.arange(len(distance_km)) == 0) | (settings.half_wavelength == "aperture")
    stacked = (may_join & far_enough.any(axis=1, keepdims=True)).astype(float)
    subarray = np.array(section.subarrays)[section.kept]
    weights = stacked / np.maximum(stacked @ (subarray[:, None] == subarray), 1)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)


def stack_volume(section: Section, settings: ArraySettings) -> Volume:
    """The volume P of eq. 6, from a section with at least one kept trace."""
    spectra = Spectra.of(section, settings)
    slowest, fastest = settings.phase_velocity_km_s
    steps = round((fastest - slowest) / settings.velocity_step_km_s)
    velocity_km_s = slowest + settings.velocity_step_km_s * np.arange(steps + 1)
    group_km_s = spectra.distance_km[0] / np.maximum(section.time_s, settings.delta_s)
    in_range = (group_km_s >= settings.group_velocity_km_s[0]) & (group_km_s <= settings.group_velocity_km_s[1])

    filters = [spectra.gaussian(period_s, settings.gaussian_alpha) for period_s in settings.periods_s]
    omega = spectra.omega[: filters[0][0].stop]
    weights = station_weights(section, settings)
    shift_s = np.outer(spectra.offset_km, 1 / velocity_km_s)
    shift, shift_step = np.ones_like(shift_s, dtype=complex), np.exp(1j * spectra.omega[1] * shift_s)
    stacked = np.empty((len(filters), len(velocity_km_s), len(omega)), dtype=np.complex64)
    for index in range(len(omega)):  # frequencies are evenly spaced, so each shift follows from the last
        stacked[:, :, index] = (weights * spectra.values[:, index]) @ shift
        shift *= shift_step

    to_time = np.exp(1j * np.outer(omega, section.time_s[in_range])).astype(np.complex64)
    amplitude = np.empty((len(filters), len(velocity_km_s), to_time.shape[1]), dtype=np.float32)
    for row, (band, gain) in enumerate(filters):
        np.abs((stacked[row, :, band] * gain.astype(np.float32)) @ to_time[band], out=amplitude[row])
    return Volume(np.array(settings.periods_s), velocity_km_s, group_km_s[in_range], amplitude)
