"""The ranges of a measurement file's columns, at both of their ends."""

import pytest
from format_samples import read_columns

from qstore.formats.measurements.columns import QUANTITY_COLUMNS

PATH = "lat1,lon1,lat2,lon2"
# For each quantity: a value and its sigma, then a value that is too low and one that is too high.
VALUES = {
    "q_spatial": (120, 15, 0.008, 1e20),
    "q_temporal": (120, 15, 0.008, 1e20),
    "ln_amplitude_ratio": (-0.2, 0.05, -80, 80),
    "amplitude": (3e-9, 1e-10, 1e-300, 9.97e36),
    "phase_velocity_km_s": (3.9, 0.02, 0.0039, 3900),
    "group_velocity_km_s": (3.1, 0.02, 0.0031, 3100),
    "delay_s": (-12, 3, -1e5, 1e5),
}


@pytest.mark.parametrize("form", ["{quantity},sigma", "{quantity},{quantity}_sigma", "value,sigma,quantity"])
@pytest.mark.parametrize("quantity", [column.name for column in QUANTITY_COLUMNS])
def test_every_quantity_and_its_sigma_are_refused_at_both_ends(tmp_path, quantity, form):
    value, sigma, too_low, too_high = VALUES[quantity]
    pairs = [(value, sigma), (too_low, sigma), (too_high, sigma), (value, 1e-300), (value, 1e35)]
    last_cell = f",{quantity}" if form.startswith("value") else ""
    content = f"{PATH},{form.format(quantity=quantity)}\n" + "".join(f"1,2,3,4,{v},{s}{last_cell}\n" for v, s in pairs)

    result = read_columns(tmp_path / "a.csv", content, "quantity", "value", "sigma", period_s=50)
    assert result == ("text", [(quantity, value, sigma)], [3, 4, 5, 6])


@pytest.mark.parametrize(("mark", "kept"), [("snr", [0.94]), ("qstore_synthetic", [0.94, 0.008, 1e9])])
def test_a_noisy_q_is_read_and_one_that_synth_wrote_is_not_taken_for_its_inverse(tmp_path, mark, kept):
    content = f"{PATH},q_spatial,{mark}\n" + "".join(f"1,2,3,4,{q},1\n" for q in (0.94, 0.008, 1e9, 1e-9, 1e20))
    assert read_columns(tmp_path / "a.csv", content, "value", period_s=50)[1] == [(q,) for q in kept]


@pytest.mark.parametrize(
    ("headings", "good", "bad"),
    [
        ("period_s", "50", ["1e-5", "1e5"]),
        ("frequency_mhz", "20", ["0.02e-3", "2e7"]),
        ("period_s,frequency_hz", "50,0.02", ["50,20", "5000,0.02"]),
        ("period_s,correlation", "50,-1", ["50,95", "50,-2"]),
        ("period_s,sigma", "50,0.02", ["50,20", "50,0"]),
    ],
)
def test_periods_and_known_extras_are_refused_at_both_ends(tmp_path, headings, good, bad):
    content = f"{PATH},phase_velocity_km_s,{headings}\n" + "".join(f"1,2,3,4,3.9,{cells}\n" for cells in [good, *bad])
    assert read_columns(tmp_path / "a.csv", content, "period_s") == ("text", [(50,)], [3, 4])
