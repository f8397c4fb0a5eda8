"""Anisotropic PREM at 1 s, from the polynomials in Table I of Dziewonski & Anderson (1981)."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from qstore.earth.radial import RadialModel
from qstore.earth.sphere import RADIUS_KM

Polynomial = tuple[float, ...]
"""Coefficients of 1, x, x² and x³, where x is radius / 6371 km."""


class _Region(NamedTuple):
    bottom_km: float
    q_mu: float
    density: Polynomial
    vpv: Polynomial
    vsv: Polynomial
    vph: Polynomial | None = None
    vsh: Polynomial | None = None
    eta: Polynomial = (1.0,)
    q_kappa: float = 57823.0


_OCEAN = _Region(3.0, 0, (1.020,), (1.450,), (0.0,))
_LID = _Region(
    bottom_km=80.0,
    q_mu=600,
    density=(2.6910, 0.6924),
    vpv=(0.8317, 7.2180),
    vsv=(5.8582, -1.4678),
    vph=(3.5908, 4.6172),
    vsh=(-1.0839, 5.7176),
    eta=(3.3687, -2.4778),
)
_LOWER_MANTLE = (7.9565, -6.4761, 5.5283, -3.0807)
_BELOW_OCEAN = (
    _Region(15.0, 600, (2.600,), (5.800,), (3.200,)),
    _Region(24.4, 600, (2.900,), (6.800,), (3.900,)),
    _LID,
    _LID._replace(bottom_km=220.0, q_mu=80),
    _Region(400.0, 143, (7.1089, -3.8045), (20.3926, -12.2569), (8.9496, -4.4597)),
    _Region(600.0, 143, (11.2494, -8.0298), (39.7027, -32.6166), (22.3512, -18.5856)),
    _Region(670.0, 143, (5.3197, -1.4836), (19.0957, -9.8672), (9.9839, -4.9324)),
    _Region(771.0, 312, _LOWER_MANTLE, (29.2766, -23.6027, 5.5242, -2.5514), (22.3459, -17.2473, -2.0834, 0.9783)),
    _Region(2741.0, 312, _LOWER_MANTLE, (24.9520, -40.4673, 51.4832, -26.6419), (11.1671, -13.7818, 17.4575, -9.2777)),
    _Region(2891.0, 312, _LOWER_MANTLE, (15.3891, -5.3181, 5.5242, -2.5514), (6.9254, 1.4672, -2.0834, 0.9783)),
    _Region(5149.5, 0, (12.5815, -1.2638, -3.6426, -5.5281), (11.0487, -4.0362, 4.8023, -13.5732), (0.0,)),
    _Region(RADIUS_KM, 84.6, (13.0885, 0, -8.8381), (11.2622, 0, -6.3640), (3.6678, 0, -4.4475), q_kappa=1327.7),
)


@cache
def prem(ocean: bool = True) -> RadialModel:
    """PREM with its 3 km ocean, or with the upper crust continued to the surface.

    Each region is held as four rows, through which cubic interpolation is the published polynomial itself.
    """
    blocks, top_km = [], 0.0
    for region in (_OCEAN, *_BELOW_OCEAN) if ocean else _BELOW_OCEAN:
        depth_km = np.linspace(top_km, region.bottom_km, 4)
        vph, vsh = region.vph or region.vpv, region.vsh or region.vsv
        columns = (region.density, region.vpv, vph, region.vsv, vsh, region.eta, (region.q_mu,), (region.q_kappa,))
        blocks.append([depth_km, *(polyval(1 - depth_km / RADIUS_KM, column) for column in columns)])
        top_km = region.bottom_km
    return RadialModel.from_rows("prem" if ocean else "prem-no-ocean", np.hstack(blocks).T, interpolation="cubic")
