import runpy
from pathlib import Path

import pytest

Trials = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "error_bars_prior.py"))["Trials"]


def test_single_pass_error_bars_cover_the_truth_68_percent_of_the_time_and_the_second_pass_spoils_that(tmp_path):
    trials = Trials(tmp_path, model_sigma=0.3, correlation_deg=20.0, paths=1500, trials=30)
    within_one, within_two, error, std = trials.coverage(iterations=2)
    assert within_one == pytest.approx(0.683, abs=0.02)
    assert within_two == pytest.approx(0.954, abs=0.015)
    assert error == pytest.approx(std, rel=0.05)
    assert trials.coverage(second_pass=True)[0] < 0.55
