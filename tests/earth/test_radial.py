import json
from dataclasses import replace

import numpy as np
import pytest

from qstore.earth.prem import prem
from qstore.earth.radial import RadialModel
from qstore.errors import InputError


def changed(column, rows, value):
    values = np.array(getattr(prem(), column))
    values[rows] = value
    return {column: values}


def test_model_survives_json():
    copy = RadialModel.from_dict(json.loads(json.dumps(prem().to_dict(), allow_nan=False)))
    assert copy == prem() != prem(ocean=False)
    assert hash(copy) == hash(prem())


def test_damaged_record_is_refused():
    with pytest.raises(InputError, match="needs the keys"):
        RadialModel.from_dict({"name": "half"})


def test_prem_has_the_gravity_of_the_earth():
    surface, core = 1000 * prem().gravity_km_s2(np.array([0.0, 2891.0]))
    assert surface == pytest.approx(9.82, abs=0.005)
    assert core == pytest.approx(10.69, abs=0.005)


def test_a_discontinuity_takes_its_lower_side():
    assert prem().at([2.999, 3.0, 15.0]).vsv_km_s == pytest.approx([0, 3.2, 3.9])
    assert (prem().sea_floor_km, prem(ocean=False).sea_floor_km, prem().core_depth_km) == (3, 0, 2891)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (changed("density_g_cm3", 5, 2600), "density_g_cm3 is 2600 at 7 km.*units"),
        (changed("q_mu", 5, np.nan), "q_mu is nan"),
        (changed("depth_km", 5, 100), "out of order"),
        (changed("depth_km", -1, 6000), "down to the centre"),
        (changed("vsv_km_s", slice(4, 8), 5.7), "unstable"),
        (changed("vsv_km_s", 4, 0), "no discontinuity"),
        (changed("vsv_km_s", slice(8, 12), 0) | changed("vsh_km_s", slice(8, 12), 0), "fluid under solid at 15 km"),
        ({"eta": (1.0,)}, "differ in length"),
    ],
)
def test_impossible_model_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        replace(prem(), **change)
