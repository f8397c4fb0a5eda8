import pytest
from error_bars import run_case
from error_bars_prior import Trials


def test_single_pass_error_bars_cover_the_truth_68_percent_of_the_time_and_the_second_pass_spoils_that(tmp_path):
    trials = Trials(tmp_path, model_sigma=0.3, correlation_deg=20.0, paths=1500, trials=30)
    within_one, within_two, error, std = trials.coverage(iterations=2)
    assert within_one == pytest.approx(0.683, abs=0.02)
    assert within_two == pytest.approx(0.954, abs=0.015)
    assert error == pytest.approx(std, rel=0.05)
    assert trials.coverage(second_pass=True)[0] < 0.55


@pytest.mark.parametrize(("recipe", "geometry"), [("phase-map", "pairs"), ("amplitude-map", "regional")])
def test_default_error_bars_cover_a_rough_earth_under_shared_noise_and_the_held_out_fit_is_that_of_fresh_data(
    recipe, geometry
):
    score = run_case(recipe, geometry, "rough", "shared", trials=3)
    assert score.is_calibrated, score
    assert score.held_out == pytest.approx(score.fresh, abs=0.1)
