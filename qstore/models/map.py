"""A map at each period, held as the coefficients of a basis on the sphere: what the map inversions make.

    value = link(reference + anomaly)

The reference is one number per period, and the anomaly is a sum over the basis. Both are in the variable that the
inversion solves for, which the link turns into the model's quantity: slowness into velocity, or ln Q into Q.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from qstore.arrays import Floats, Ints
from qstore.earth.sphere import unit_vectors
from qstore.errors import InputError
from qstore.inverse import bases
from qstore.inverse.appraisal import OutputGrid
from qstore.inverse.basis import Basis
from qstore.models.cautions import Caution
from qstore.models.levels import bracket
from qstore.models.model import ExactHarmonics, StackOfMaps

MAP_AXES = ("period_s", "lat", "lon")
COARSEST_STEP_DEG = 2.0
"""The stored grid has about three nodes to a cell of the basis, and its nodes are never farther apart than this."""


@dataclass(frozen=True)
class Link:
    """How a map's quantity follows from the variable that its inversion solves for."""

    name: str  # as it is stored
    value_of: Callable[[Floats], Floats]
    variable: str  # the variable solved for, as `why` names it
    variable_heading: str  # the same, as a file of coefficients names it
    test_anomaly: str  # the quantity in which a recovery test states its anomalies
    std_long_name: str
    std_units: str

    def std_as_stored(self, std: Floats, value: Floats) -> Floats:
        """Convert a standard deviation of the variable. That of slowness becomes one of velocity; the others stay."""
        return std * value**2 if self is RECIPROCAL else std


IDENTITY = Link("identity", np.asarray, "1/Q", "Temporal 1/Q", "anomaly_inverse_q", "Standard deviation of 1/Q", "1")
RECIPROCAL = Link(
    "reciprocal", np.reciprocal, "slowness (s/km)", "Slowness (s/km)", "anomaly_slowness", "Standard deviation", "km/s"
)
EXPONENTIAL = Link("exp", np.exp, "ln Q", "ln(Spatial Q)", "anomaly_ln_q", "Standard deviation of ln Q", "1")
LINKS = {link.name: link for link in (IDENTITY, RECIPROCAL, EXPONENTIAL)}


def map_grid(basis: Basis) -> OutputGrid:
    """Return the grid on which maps in that basis are stored beside their coefficients."""
    step_deg = min(bases.round_step(basis.resolution_deg / 3), COARSEST_STEP_DEG)

    def centres_deg(low_deg: float, high_deg: float) -> Floats:
        count = max(2, round((high_deg - low_deg) / step_deg))
        return low_deg + (np.arange(count) + 0.5) * (high_deg - low_deg) / count

    box = basis.region
    return OutputGrid(basis, centres_deg(box.south, box.north), centres_deg(box.west, box.east))


class MapModel(StackOfMaps):
    """Maps that are evaluated exactly from their coefficients. The stored grid only serves figures and exports."""

    kind = "map"

    @classmethod
    def of(
        cls,
        basis: Basis,
        periods_s: Floats,
        reference: Floats,
        anomaly: Floats,
        *,
        quantity: str,
        link: Link,
        branch: tuple[str, int] = ("rayleigh", 0),
    ) -> "MapModel":
        """Return the maps of one wave and mode, given the anomaly's coefficients with shape (periods, basis size)."""
        grid = map_grid(basis)
        values = link.value_of(reference[:, None, None] + basis.on_grid(anomaly, grid.lat_deg, grid.lon_deg))
        variables = {
            "value": (MAP_AXES, values, {"quantity": quantity}),
            "coefficients": (("period_s", "coefficient"), anomaly, {"long_name": "the anomaly in the basis"}),
            "reference": ("period_s", reference, {"long_name": "what the anomaly is added to"}),
        }
        axes = {"period_s": periods_s, "lat": grid.lat_deg, "lon": grid.lon_deg}
        attributes = {"kind": cls.kind, "quantity": quantity, "link": link.name, "basis": json.dumps(basis.spec())}

        model = cls(xr.Dataset(variables, axes, attributes | {"wave": branch[0], "mode": branch[1]}))
        model.basis = basis  # which saves making it again from its description
        return model

    def add_std(self, std: Floats) -> None:
        """Add the standard deviation of the variable solved for, given on the grid with shape (periods, lat, lon)."""
        stored = self.link.std_as_stored(std, self.dataset["value"].to_numpy())
        self.dataset["std"] = MAP_AXES, stored, {"long_name": self.link.std_long_name, "units": self.link.std_units}

    def add_resolution(self, resolution: Floats) -> None:
        """Add the share of an Earth-like anomaly that comes back in place, with shape (periods, lat, lon)."""
        self.dataset["resolution"] = MAP_AXES, resolution, {"long_name": "Resolution", "units": "1"}

    def add_cautions(self, cautions: list[Caution]) -> None:
        """Add what is not resolved at each period."""
        self.dataset["caution"] = "period_s", np.array(cautions, np.int32), {"long_name": "what is not resolved"}

    def add_coverage(self, coverage: Floats, long_name: str) -> None:
        """Add a count of the paths near each node, with shape (periods, lat, lon)."""
        self.dataset["coverage"] = MAP_AXES, coverage, {"long_name": long_name}

    def add_variant(self, name: str, anomaly: Floats, long_name: str) -> None:
        """Add the maps of other coefficients about the same reference, such as those of a first pass."""
        maps = self.basis.on_grid(anomaly, self.dataset["lat"].to_numpy(), self.dataset["lon"].to_numpy())
        values = self.link.value_of(self.reference[:, None, None] + maps)
        self.dataset[name] = MAP_AXES, values, {"quantity": self.quantity.name, "long_name": long_name}

    @cached_property
    def basis(self) -> Basis:
        return bases.from_spec(self.basis_spec)

    @property
    def link(self) -> Link:
        return LINKS[self.dataset.attrs["link"]]

    @property
    def reference(self) -> Floats:
        """What the anomaly is added to at each period."""
        return self.dataset["reference"].to_numpy()

    @property
    def coefficients(self) -> Floats:
        """The coefficients of the anomaly, with shape (periods, basis size)."""
        return self.dataset["coefficients"].to_numpy()

    def at_level(self, index: int, lat_deg: Floats, lon_deg: Floats) -> Floats:
        return self.at_levels(np.array([index]), lat_deg, lon_deg)[0]

    def at_levels(self, indices: Ints, lat_deg: Floats, lon_deg: Floats) -> Floats:
        anomaly = self.basis.values(self.coefficients[indices], unit_vectors(lat_deg, lon_deg)).T
        values = self.link.value_of(self.reference[indices, None] + anomaly)
        return np.where(self.basis.region.contains(lat_deg, lon_deg), values, np.nan)

    def on_grid(self, level: float, lat_deg: Floats, lon_deg: Floats) -> Floats:
        (lower,), (fraction,) = bracket(self.levels, np.array([level]))
        neighbours = slice(lower, lower + (2 if fraction > 0 else 1))
        anomaly = self.basis.on_grid(self.coefficients[neighbours], lat_deg, lon_deg)
        maps = self.link.value_of(self.reference[neighbours, None, None] + anomaly)

        inside = self.basis.region.contains(lat_deg[:, None], lon_deg)
        return np.where(inside, (1 - fraction) * maps[0] + fraction * maps[-1], np.nan)

    def weights_at(self, lat_deg: float, lon_deg: float, level: float) -> Floats:
        index = self.period_index(level)
        if not self.basis.region.contains(np.array(lat_deg), np.array(lon_deg)):
            raise InputError(f"{lat_deg:g}, {lon_deg:g} is outside {self.name}. Give LAT,LON within it.")

        weights = np.zeros(self.coefficients.shape)
        weights[index] = np.ones(1) @ self.basis.sampling_matrix(unit_vectors([lat_deg], [lon_deg]))
        return weights

    def background_at(self, level: float) -> float:
        return float(self.reference[self.period_index(level)])

    def exact_harmonics(self, level: float) -> ExactHarmonics | None:
        """The coefficients are those of the variable solved for, since the link takes a map out of its basis."""
        if self.harmonic_degree is None:
            return None
        coefficients = self.coefficients[self.period_index(level)].copy()
        coefficients[0] += np.sqrt(4 * np.pi) * self.background_at(level)
        return ExactHarmonics(self.link.variable_heading, coefficients)

    def period_index(self, period_s: float) -> int:
        """Return the index of one of the model's own periods."""
        (index,), (fraction,) = bracket(self.levels, np.array([period_s]))
        if fraction != 0:
            listed = ", ".join(f"{level:g}" for level in self.levels)
            raise InputError(f"{self.name} has no map at {period_s:g} s. Its periods are {listed}.")
        return int(index)
