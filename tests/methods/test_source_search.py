import numpy as np
import pytest
from synthetic_waves import SOURCE, on_equator, trace, wave

from qstore.errors import InputError, SolverError
from qstore.methods.source_search import Anomalies, SearchSettings, category_misfits, search_source
from qstore.waveforms.pairs import measure_record, split_records
from qstore.waveforms.settings import PairSettings


def anomalies(category, window, delay_s, ln_amplitude, sigma=1.0):
    sigmas = np.full(len(window), sigma)
    return Anomalies(np.array(category), np.array(window), np.array(delay_s), sigmas, np.array(ln_amplitude), sigmas)


def test_late_origin_and_larger_moment_are_found_from_waveforms():
    measurements = []
    for distance_km in (5000, 8000, 11000):
        (record,) = split_records([trace(1.35 * wave(distance_km), start_s=2.4)], [trace(wave(distance_km))])
        settings = PairSettings(orbits=(1,), overtones=False)
        measurements += measure_record(record, SOURCE, on_equator(distance_km), settings).measurements
    for rows in (Anomalies.of_windows(measurements), Anomalies.of_periods(measurements)):
        found = search_source(rows, SearchSettings())
        assert (found.origin_shift_s, found.ln_moment) == pytest.approx((2.4, np.log(1.35)), abs=0.0025)
        assert found.windows == 3 and not found.at_limit and found.misfit_after < 1e-3 * found.misfit_before


def test_each_category_weighs_the_same_however_many_windows_and_periods_it_has():
    rows = anomalies(["rayleigh Z"] * 4 + ["love T"], [0, 0, 0, 1, 2], [1, 1, 1, 3, -4], [0.2, 0.2, 0.2, 0.2, 0], 0.5)
    love, rayleigh = category_misfits(rows)
    assert (love.windows, love.phase, love.amplitude) == (1, 64, 0)
    assert (rayleigh.windows, rayleigh.phase, rayleigh.amplitude) == pytest.approx((2, (4 + 36) / 2, 0.16))
    found = search_source(rows, SearchSettings())
    assert (found.origin_shift_s, found.ln_moment) == pytest.approx((-1, 0.1))


def test_minimum_beyond_the_grid_is_flagged():
    found = search_source(anomalies(["love T"], [0], [9.0], [0.0]), SearchSettings())
    assert found.origin_shift_s == 5 and found.at_limit


def test_no_windows_or_no_errors_are_refused():
    with pytest.raises(SolverError, match="no measured windows"):
        Anomalies.of_windows([])
    with pytest.raises(InputError, match="positive sigma"):
        anomalies(["love T"], [0], [1.0], [0.0], sigma=0.0)
