"""What would be measured along great-circle paths through a model, or through a checkerboard about PREM.

Slowness and 1/Q are averaged along each path. An amplitude is then

    ln A = decay × (mean 1/Q) + ln focusing + source term + receiver term + ln spreading

where the decay is −ωX / 2v for a path of length X, and v is the phase velocity for spatial Q and the group velocity
for temporal Q. A measured Q is the one that would explain all but the spreading by decay alone.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qstore.arguments import argument
from qstore.arrays import Floats
from qstore.earth.attenuation import ln_amplitude_per_inverse_q, ln_spreading
from qstore.earth.focusing import near_caustic
from qstore.earth.modes.kernels import ModeKernels
from qstore.earth.reference import ReferenceEarth
from qstore.earth.region import region_around
from qstore.earth.sphere import Arcs
from qstore.earth.surface_wave import SurfaceWave
from qstore.errors import InputError
from qstore.models.checkerboard import checkerboard
from qstore.models.forward.path_averages import PathAverager
from qstore.models.forward.prediction import is_3d, predicted_maps
from qstore.models.forward.velocity_maps import VelocityMaps
from qstore.models.grid import GridModel
from qstore.models.levels import bracket
from qstore.models.model import Model, Origin
from qstore.models.quantities import QUANTITIES, Family, Quantity, quantity_named

SPATIAL_Q = QUANTITIES["q_spatial"]
TEMPORAL_Q = QUANTITIES["q_temporal"]
AMPLITUDE = "amplitude"
AMPLITUDE_RATIO = "ln_amplitude_ratio"
"""The measurement ln(A / A in PREM). Like the amplitude itself, it is no quantity that a model could hold."""

CHECKERBOARD_PERIODS_S = (50, 100, 150)
VOLUME_PERIODS_S = tuple(range(50, 251, 25))
"""The default periods of data through a 3-D model, which are those of Dalton et al. (2008)."""
VELOCITY_CONTRAST = 0.03
Q_CONTRAST = 0.5
"""The default amplitudes of a checkerboard, in the logarithm of its quantity."""
FOCUSING_DEGREE = 40
"""The harmonic degree up to which maps of phase velocity focus the waves."""

Branch = tuple[str, int]
"""A wave and a mode, such as ("rayleigh", 0)."""


def checkerboard_about_prem(
    arcs: Arcs,
    size_deg: float,
    contrast: float | None,
    measured: str | None,
    branch: Branch,
    periods_s: Sequence[float] | None,
) -> Model:
    """Return a checkerboard that covers the arcs, and whose mean at each period is PREM's.

    It holds what is to be `measured`, by default spatial Q. If amplitudes are to be measured, it holds temporal Q.
    """
    quantity = quantity_named(measured) if measured else SPATIAL_Q
    is_velocity = quantity.family is Family.SURFACE_WAVE_VELOCITY
    if not is_velocity and quantity != SPATIAL_Q:
        quantity = TEMPORAL_Q
    if contrast is None:
        contrast = VELOCITY_CONTRAST if is_velocity else Q_CONTRAST

    wave, mode = branch
    periods = _ascending(periods_s or CHECKERBOARD_PERIODS_S)
    region = region_around(arcs).rounded_out(size_deg / 10)
    mean = ReferenceEarth().along_branch(quantity.name, wave, mode, periods)
    dataset = checkerboard(region, size_deg, contrast, periods, mean, quantity.name)
    return GridModel(dataset.assign_attrs(wave=wave, mode=mode, stated="wave mode"), Origin("the checkerboard"))


def surface_wave_maps(model: Model, branch: Branch, periods_s: Sequence[float] | None) -> Model:
    """Return the maps by period that waves cross: the model itself, or those that it predicts if it is 3-D."""
    if is_3d(model):
        maps = predicted_maps(model, _ascending(periods_s or VOLUME_PERIODS_S), *branch)
        maps.origin = model.origin
        return maps

    quantity = model.quantity
    of_surface_waves = quantity.family in (Family.SURFACE_WAVE_VELOCITY, Family.SURFACE_WAVE_Q)
    if model.axis != "period_s" or not of_surface_waves:
        raise InputError(f"{model.name} holds {quantity.name}, which does not predict surface-wave measurements")
    return model


class MeasurementPredictor:
    """Predicts one kind of measurement along a fixed set of arcs, through maps by period."""

    def __init__(
        self,
        maps: Model,
        arcs: Arcs,
        branch: Branch,
        *,
        periods_s: Sequence[float] | None,
        measured: str | None,
        focusing: Model | None,
        has_terms: bool,
    ) -> None:
        """By default the periods are those of the maps, and so is what is `measured`; but 1/Q gives amplitude ratios.

        `focusing` is a model of phase velocity whose focusing is added to the amplitudes. `has_terms` says that source
        or receiver terms will be added too.
        """
        self._arcs = arcs
        self._branch = branch
        self._kind_of_q = SPATIAL_Q if maps.quantity.name in (SPATIAL_Q.name, SPATIAL_Q.inverse) else TEMPORAL_Q

        self.periods_s = _ascending(periods_s or maps.levels)
        _, fraction = bracket(maps.levels, self.periods_s)
        if np.isnan(fraction).any():
            raise InputError(
                f"{maps.name} covers {maps.levels[0]:g} to {maps.levels[-1]:g} s. "
                f"Keep {argument('periods_s')} within that."
            )

        self.measured = _checked_measurement(maps.quantity, measured)
        self.is_velocity = maps.quantity.is_velocity
        if self.is_velocity and (focusing or has_terms):
            raise InputError("focusing and source and receiver terms act on amplitudes, not on velocities")

        # What is averaged along a path is slowness or 1/Q.
        to_averaged = np.asarray if maps.quantity.is_inverse_q else np.reciprocal
        self._averager = PathAverager(maps, self.periods_s, to_averaged, arcs)
        if np.isnan(self._averager.mean).any():
            raise InputError(
                f"the paths lie outside {maps.name}. Use {argument('on', 'stored')} or {argument('on', 'catalogue')}."
            )

        self._velocity_maps = VelocityMaps.of(focusing, self.periods_s, FOCUSING_DEGREE) if focusing else None

    def values(self, part: slice, ln_terms: Floats, ln_error: Floats) -> Floats:
        """Return the measurements on some of the arcs, with shape (arcs, periods).

        `ln_terms` is the sum of each arc's source and receiver terms. `ln_error`, in the shape of the result, is added
        to the logarithm of each value. A value is NaN near a caustic if there is focusing, or if it would be a Q that
        is not positive.
        """
        arcs = self._arcs[part]
        if self.is_velocity:
            return np.exp(ln_error) / self._averager(arcs)

        inverse_q = self._averager(arcs)
        ln_elastic = ln_terms[:, None]
        if self._velocity_maps:
            ln_focusing = self._velocity_maps.ln_focusing(arcs)
            ln_elastic = ln_elastic + np.where(near_caustic(arcs)[:, None], np.nan, ln_focusing)

        # Unless the maps' own kind of Q is measured with nothing added, the measurement follows from the amplitude.
        if self.measured != self._kind_of_q.name or np.any(ln_elastic):
            length_km = arcs.length_km[:, None]
            ln_amplitude = self._decay(length_km, self._kind_of_q) * inverse_q + ln_elastic
            if self.measured == AMPLITUDE:
                return np.exp(ln_amplitude + ln_spreading(length_km, "spherical") + ln_error)
            if self.measured == AMPLITUDE_RATIO:
                prem_q = np.array([mode.q_temporal for mode in self._prem_modes])
                return ln_amplitude - self._decay(length_km, TEMPORAL_Q) / prem_q + ln_error
            inverse_q = ln_amplitude / self._decay(length_km, QUANTITIES[self.measured])

        return np.exp(ln_error) / np.where(inverse_q > 0, inverse_q, np.nan)

    def _decay(self, length_km: Floats, kind_of_q: Quantity) -> Floats:
        """Return ln A per unit of 1/Q, with shape (arcs, periods). The velocity is the one an inversion would use."""
        if kind_of_q == TEMPORAL_Q:
            velocity_km_s = np.array([mode.group_velocity_km_s for mode in self._prem_modes])
        elif self._velocity_maps and self.measured == SPATIAL_Q.name:
            velocity_km_s = self._velocity_maps.mean_km_s
        else:
            velocity_km_s = np.array([mode.phase_velocity_km_s for mode in self._prem_modes])
        return ln_amplitude_per_inverse_q(length_km, self.periods_s, velocity_km_s)

    @cached_property
    def _prem_modes(self) -> list[ModeKernels]:
        """PREM's mode at each period. They are found only if needed, since maps may have periods that PREM lacks."""
        return ReferenceEarth().modes([SurfaceWave(*self._branch, period_s) for period_s in self.periods_s.tolist()])


def _checked_measurement(of_maps: Quantity, asked: str | None) -> str:
    """Return what is to be measured through maps of a quantity, or refuse what they cannot give."""
    possible = [of_maps.name] if of_maps.is_velocity else [SPATIAL_Q.name, TEMPORAL_Q.name, AMPLITUDE_RATIO, AMPLITUDE]
    default = AMPLITUDE_RATIO if of_maps.is_inverse_q else of_maps.name
    measured = asked or default
    if measured not in possible:
        raise InputError(f"a model of {of_maps.name} can give {', '.join(possible)}, not {measured}")
    return measured


def _ascending(periods_s: Sequence[float] | Floats) -> Floats:
    return np.unique(periods_s).astype(float)
