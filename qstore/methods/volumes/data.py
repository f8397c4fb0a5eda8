"""A selection's amplitudes as the data of a 3-D model: eq. 13 of Dalton et al. (2008), in units of ln A."""

from functools import cached_property

import numpy as np

from qstore.arrays import Floats
from qstore.earth.attenuation import ln_amplitude_per_inverse_q
from qstore.earth.bsplines import RadialSplines
from qstore.earth.region import GLOBE
from qstore.errors import RecipeError
from qstore.inverse import bases
from qstore.inverse.observations import Observations
from qstore.inverse.rows import PathRows
from qstore.methods.data.conversion import ln_amplitude, usual_spreading
from qstore.methods.data.inversion_data import InversionData
from qstore.methods.data.selected import Selected
from qstore.methods.interface import Context
from qstore.methods.settings import Choices
from qstore.methods.volumes.corrections import crust_maps, redundancy_weights
from qstore.methods.volumes.modes import find_modes
from qstore.methods.volumes.problem import VolumeProblem
from qstore.methods.volumes.settings import VolumeSettings
from qstore.models.attenuation_profile import AttenuationProfile
from qstore.models.forward.depth_kernels import attenuation_maps
from qstore.models.forward.path_averages import PathAverager
from qstore.models.forward.prediction import is_3d
from qstore.models.forward.projection import project_attenuation
from qstore.models.levels import stated_at_periods
from qstore.models.map import MapModel
from qstore.models.model import Model
from qstore.models.quantities import Family, names_in
from qstore.models.volume import VolumeBasis


class VolumeData:
    """The amplitudes, the basis of the model, and everything about the data that is known before inverting.

    For each datum, `observed` is ln A without focusing and spreading, `scale` is its change per unit of the path's 1/Q,
    and `known` is what the crust and the reference model make of it. `start` holds the coefficients of that reference.
    """

    def __init__(self, selected: Selected, settings: VolumeSettings, context: Context) -> None:
        self.settings = settings
        self.choices = Choices()
        self._context = context

        self.are_ratios = "amplitude" not in selected.quantities
        if not self.are_ratios and (len(selected.quantities) > 1 or not settings.source_terms):
            raise RecipeError(
                "raw amplitudes depend on the size of the event: they need inversion.source_terms = true, "
                "and cannot be mixed with ratios in selection.quantity"
            )
        spreading = self.choices.settle("spreading", settings.spreading, usual_spreading(selected))
        self.amplitudes = InversionData(selected, lambda: ln_amplitude(selected, spreading))
        self.waves = self.amplitudes.waves
        self._paths = self.amplitudes.along_paths
        self.wave_index = self._paths.period_index()
        self.observed = self._paths.value

        self.found = find_modes(self.waves, settings, context)
        self.modes = self.found.modes
        self.choices.pinned["kernels_sha256"] = self.found.files_sha256

        lateral = {"kind": settings.basis, "degree": settings.degree, "cell_deg": settings.cell_deg, "region": GLOBE}
        splines = RadialSplines(tuple(settings.knots_km))
        self.basis = VolumeBasis(splines, bases.from_spec(lateral), self._reference_profile())
        self.rows = PathRows(self.basis.lateral, self._paths.arcs)

        velocity_km_s = self._stated_or("group_velocity_km_s", self.modes.group_velocity_km_s)
        length_km = self._paths.arcs.length_km[self._paths.arc]
        self.scale = ln_amplitude_per_inverse_q(
            length_km, self._paths.periods_s[self.wave_index], velocity_km_s[self.wave_index]
        )

        self.start: Floats = np.zeros(self.basis.shape)
        if settings.reference_model:
            reference = self.stored_3d_model("reference_model", settings.reference_model, Family.SHEAR_Q)
            self.start = project_attenuation(self.basis, reference)
        self._of_profile_and_crust = self._ln_amplitude_of_profile() + self._ln_amplitude_of_moho()

    @cached_property
    def problem(self) -> VolumeProblem:
        """The least-squares problem for the departure from the reference model."""
        paths, settings = self._paths, self.settings
        data = Observations(
            arc=paths.arc,
            value=self.observed - self.known,
            scale=self.scale,
            weight=self._weights(),
            source=paths.source[paths.arc],
            receiver=paths.receiver[paths.arc],
        )
        return VolumeProblem(
            self.rows, self._depth_weights, data, self.wave_index, settings.source_terms, settings.receiver_terms
        )

    @cached_property
    def known(self) -> Floats:
        if not self.start.any():
            return self._of_profile_and_crust
        averages = self.rows.forward((self._depth_weights @ self.start).T)
        return self._of_profile_and_crust + self.scale * self._paths.for_each_datum(averages)

    def predict(self, model: Model) -> Floats:
        """Return `observed` as a 3-D model of attenuation would make it, with no terms and no noise.

        The crust stays as it is, and so does the reference profile wherever the model has no value.
        """
        no_change = np.zeros(len(self.waves))
        kernels, top_km = self.modes.kernels, self.basis.top_km
        maps = attenuation_maps(model, kernels, self._wave_numbers, no_change, self._whole_profile, top_km)
        return self._of_profile_and_crust + self._ln_amplitude_of_maps(maps)

    def stored_3d_model(self, key: str, name: str, family: Family) -> Model:
        """Return the 3-D model that a key of [inversion] names, which must hold a quantity of that family."""
        model = self._stored_model(key, name)
        if not is_3d(model, family):
            raise _wrong_model(key, f"3-D model of {' or '.join(names_in(family))}", model)
        return model

    def _stored_model(self, key: str, name: str) -> Model:
        model = self._context.model(name, role=key.removesuffix("_model"))
        self.choices.pinned[key] = model.name
        return model

    def _reference_profile(self) -> AttenuationProfile:
        stated, knots_km = self.settings.reference_q_mu, self.settings.knots_km
        if stated == "earth":
            return self.modes.profile.between(knots_km[0], knots_km[-1])
        if isinstance(stated, dict):
            depth_km, inverse_q = np.array(sorted((float(depth), 1 / q_mu) for depth, q_mu in stated.items())).T
            return AttenuationProfile(depth_km, inverse_q)
        return AttenuationProfile.constant(1 / stated)

    @property
    def _crust(self) -> AttenuationProfile:
        return AttenuationProfile.constant(1 / self.settings.crust_q_mu)

    @cached_property
    def _whole_profile(self) -> AttenuationProfile:
        """The crust above the first knot, the reference profile down to the last, and the Earth model below that."""
        basis = self.basis
        return self._crust.above(basis.top_km, basis.profile.above(basis.bottom_km, self.modes.profile))

    @cached_property
    def _depth_weights(self) -> Floats:
        """Each wave's kernel integrated against each radial spline, with shape (waves, radial splines)."""
        splines = self.basis.splines
        return self.modes.kernels.integrate(splines.evaluate, splines.knots_km)

    @property
    def _wave_numbers(self) -> Floats:
        """Labels for a map of each wave. Their periods would not do, since two branches may share a period."""
        return np.arange(1.0, len(self.waves) + 1)

    def _stated_or(self, key: str, of_modes: Floats) -> Floats:
        """Return a key of the recipe's [reference] for each wave, or else the value that the modes give."""
        stated = self._context.reference.stated[key]
        if stated == "auto":
            return of_modes
        if len({wave.branch for wave in self.waves}) > 1:
            raise RecipeError(
                f'reference.{key} cannot hold for several waves or modes. Set it to "auto", or select one.'
            )
        return stated_at_periods(stated, self._paths.periods_s, f"reference.{key}")

    def _ln_amplitude_of_profile(self) -> Floats:
        """Return the ln A that the radial reference makes. For ratios, that of the synthetics is taken off."""
        modes = self.modes
        inverse_q = modes.inverse_q + modes.kernels.change_of_inverse_q(self._whole_profile, modes.profile)
        if self.are_ratios:
            stated = self._context.reference.stated
            if stated["q_spatial"] != "auto" and stated["q_temporal"] == "auto":
                raise RecipeError("a 3-D inversion works in temporal Q. State reference.q_temporal, not q_spatial.")
            inverse_q = inverse_q - 1 / self._stated_or("q_temporal", 1 / modes.inverse_q)
        return self.scale * inverse_q[self.wave_index]

    def _ln_amplitude_of_moho(self) -> Floats | float:
        """Return the ln A that comes from a Moho above or below the first knot."""
        if not self.settings.crust_model:
            return 0.0
        moho = self._stored_model("crust_model", self.settings.crust_model)
        if moho.quantity.name != "moho_depth_km" or moho.axis is not None:
            raise _wrong_model("crust_model", "map of moho_depth_km", moho)

        basis = self.basis
        mantle = basis.profile.between(basis.top_km, basis.bottom_km)
        maps = crust_maps(moho, self.modes.kernels, self._wave_numbers, self._crust, mantle, basis.top_km)
        return self._ln_amplitude_of_maps(maps)

    def _ln_amplitude_of_maps(self, maps: Model) -> Floats:
        """Return the ln A that a map of the change of each wave's 1/Q makes. There is no change outside the maps."""
        arcs = self._paths.arcs
        averages: Floats
        if isinstance(maps, MapModel):  # whose averages are exact
            rows = self.rows if maps.basis.spec() == self.rows.basis.spec() else PathRows(maps.basis, arcs)
            averages = maps.reference + rows.forward(maps.coefficients.T)
        else:
            averages = PathAverager(maps, maps.levels, np.nan_to_num, arcs)(arcs)
        return self.scale * self._paths.for_each_datum(averages)

    def _weights(self) -> Floats:
        settings = self.settings
        weights: Floats
        if settings.weights == "path-length":  # the paper's choice, which fits the path's 1/Q rather than ln A
            weights = 1 / np.abs(self.scale)
        else:
            weights = self.amplitudes.weights(settings.weights, self.choices)

        if settings.redundancy_deg:
            weights = weights * redundancy_weights(self._paths, settings.redundancy_deg)
        return weights


def _wrong_model(key: str, needed: str, model: Model) -> RecipeError:
    return RecipeError(f"inversion.{key} needs a {needed}, and {model.name} is not one: it holds {model.quantity.name}")
