"""A spherically symmetric, transversely isotropic, anelastic Earth model."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PPoly

from qstore.arrays import Floats
from qstore.errors import InputError

GRAVITATION = 6.6743e-8
"""Newton's constant (CODATA 2018) in 1 / (s² g/cm³)."""

SHALLOWEST_CORE_KM = 1000.0
LIMITS = {
    "density_g_cm3": (0.5, 20.0),
    "vpv_km_s": (0.2, 20.0),
    "vph_km_s": (0.2, 20.0),
    "vsv_km_s": (0.0, 12.0),
    "vsh_km_s": (0.0, 12.0),
    "eta": (0.3, 2.0),
    "q_mu": (0.0, 1e30),
    "q_kappa": (0.0, 1e30),
}


class Material(NamedTuple):
    """Properties at some depths, at the model's reference period."""

    density_g_cm3: Floats
    vpv_km_s: Floats
    vph_km_s: Floats
    vsv_km_s: Floats
    vsh_km_s: Floats
    eta: Floats
    inverse_q_mu: Floats
    inverse_q_kappa: Floats


@dataclass(frozen=True, repr=False)
class RadialModel:
    """Rows from the surface to the centre. A depth given twice is a discontinuity, upper side first.

    Zero shear velocity marks a fluid, and a Q of zero means no loss. Between discontinuities, density, velocities and
    η follow `interpolation`, and 1/Q is linear. Velocities hold at `reference_period_s`; if that is None they hold at
    every period, with no physical dispersion. Models compare and hash by value.
    """

    name: str
    depth_km: tuple[float, ...]
    density_g_cm3: tuple[float, ...]
    vpv_km_s: tuple[float, ...]
    vph_km_s: tuple[float, ...]
    vsv_km_s: tuple[float, ...]
    vsh_km_s: tuple[float, ...]
    eta: tuple[float, ...]
    q_mu: tuple[float, ...]
    q_kappa: tuple[float, ...]
    reference_period_s: float | None = 1.0
    interpolation: Literal["linear", "cubic"] = "linear"

    def __post_init__(self) -> None:
        for column in ("depth_km", *LIMITS):
            object.__setattr__(self, column, tuple(float(value) for value in getattr(self, column)))
        self._require(self.interpolation in ("linear", "cubic"), "interpolation must be linear or cubic")
        self._require(
            self.reference_period_s is None or 0 < self.reference_period_s < np.inf,
            "the reference period must be positive",
        )
        self._check_depths()
        self._check_values()
        self._check_fluids()

    def __repr__(self) -> str:
        return f"RadialModel({self.name!r}, {len(self.depth_km)} rows)"

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold, and from which `from_dict` rebuilds an equal model."""
        return {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(self).items()}

    @classmethod
    def from_rows(cls, name: str, rows: Floats, **options: Any) -> "RadialModel":
        """From a table whose nine columns are the fields `depth_km` to `q_kappa`, in order."""
        return cls(name, *rows.T, **options)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "RadialModel":
        try:
            return cls(**data)
        except (TypeError, ValueError) as error:
            keys = ", ".join(field.name for field in fields(cls))
            raise InputError(f"not the record of an Earth model ({error}): it needs the keys {keys}") from error

    @property
    def radius_km(self) -> float:
        return self.depth_km[-1]

    @cached_property
    def sea_floor_km(self) -> float:
        """Depth of the top of the solid Earth: zero without an ocean."""
        return self.depth_km[int(np.argmax(np.array(self.vsv_km_s) > 0))]

    @cached_property
    def core_depth_km(self) -> float:
        """Depth of the first fluid below the sea floor, or of the centre if there is none."""
        rows = zip(self.depth_km, self.vsv_km_s, strict=True)
        return next((depth for depth, vs in rows if vs == 0 and depth > self.sea_floor_km), self.radius_km)

    @cached_property
    def layers(self) -> tuple[slice, ...]:
        """The rows of each stretch between discontinuities, from the top."""
        starts = [0, *(np.flatnonzero(np.diff(self.depth_km) == 0) + 1).tolist(), len(self.depth_km)]
        return tuple(slice(start, stop) for start, stop in pairwise(starts) if stop - start > 1)

    def at(self, depth_km: ArrayLike) -> Material:
        """The material at each depth: NaN outside the Earth, and the lower side at a discontinuity."""
        return Material(*np.moveaxis(self._pieces(depth_km), -1, 0))

    def gravity_km_s2(self, depth_km: Floats) -> Floats:
        """Acceleration of gravity at depths above the centre."""
        mass = self._mass_above(self.radius_km) - self._mass_above(depth_km)
        return GRAVITATION * mass / (self.radius_km - depth_km) ** 2

    @cached_property
    def _pieces(self) -> PPoly:
        depth = np.array(self.depth_km)
        table = np.array([getattr(self, column) for column in LIMITS]).T
        quality = table[:, -2:]
        table[:, -2:] = np.divide(1, quality, out=np.zeros_like(quality), where=quality > 0)
        pieces = []
        for rows in self.layers:
            cubic = np.zeros((4, rows.stop - rows.start - 1, len(LIMITS)))
            cubic[2] = np.diff(table[rows], axis=0) / np.diff(depth[rows])[:, None]
            cubic[3] = table[rows][:-1]
            if self.interpolation == "cubic":
                cubic[..., :-2] = CubicSpline(depth[rows], table[rows, :-2]).c
            pieces.append(cubic)
        return PPoly(np.concatenate(pieces, axis=1), np.unique(depth), extrapolate=False)

    @cached_property
    def _mass_above(self) -> PPoly:
        density, radius = self._pieces.c[..., 0], self.radius_km - self._pieces.x[:-1]
        shell = np.zeros((6, len(radius)))
        for shift, factor in enumerate((1, -2 * radius, radius**2)):
            shell[shift : shift + 4] += 4 * np.pi * factor * density
        return PPoly(shell, self._pieces.x).antiderivative()

    def _require(self, holds: object, problem: str) -> None:
        if not holds:
            raise InputError(f"Earth model {self.name}: {problem}")

    def _check_depths(self) -> None:
        depth = np.array(self.depth_km)
        self._require(len(depth) > 1 and depth[0] == 0, "it needs two rows or more, the first at depth 0")
        rising = np.diff(depth) >= 0
        self._require(rising.all(), f"the row at {depth[rising.argmin() + 1]:g} km depth is out of order")
        self._require(
            6300 <= self.radius_km <= 6400,
            f"it ends at {self.radius_km:g} km depth; gravity needs a model down to the centre, near 6371 km",
        )

    def _check_values(self) -> None:
        for column, (low, high) in LIMITS.items():
            values = getattr(self, column)
            self._require(len(values) == len(self.depth_km), f"{column} and depth_km differ in length")
            for row_km, value in zip(self.depth_km, values, strict=True):
                if not low <= value <= high:
                    self._require(
                        False,
                        f"{column} is {value:g} at {row_km:g} km depth, outside {low:g}..{high:g}. "
                        "Check the units and the order of the columns",
                    )
        knots = np.unique(self.depth_km)
        depth = np.linspace(knots[:-1], knots[1:], 4, endpoint=False).T.ravel()
        rock = self.at(depth)
        shear = np.stack([rock.vsv_km_s, rock.vsh_km_s])
        stable = (shear.min(axis=0) >= 0) & (shear.max(axis=0) < 0.75**0.5 * np.minimum(rock.vpv_km_s, rock.vph_km_s))
        stable &= rock.density_g_cm3 > 0
        self._require(
            stable.all(),
            f"the material near {depth[stable.argmin()]:g} km depth is unstable. "
            "Are Vp and Vs swapped, or is a sharp step not given as a repeated depth?",
        )

    def _check_fluids(self) -> None:
        fluid = np.array([self.vsv_km_s, self.vsh_km_s]) == 0
        self._require(not fluid.all(), "it has no solid layer")
        for rows in self.layers:
            self._require(
                fluid[:, rows].all() or not fluid[:, rows].any(),
                f"solid and fluid meet below {self.depth_km[rows.start]:g} km depth with no discontinuity: "
                "give the depth of the boundary twice",
            )
        self._require(
            self.core_depth_km >= SHALLOWEST_CORE_KM,
            f"there is a fluid under solid at {self.core_depth_km:g} km depth; only an ocean and a core can be fluid",
        )
