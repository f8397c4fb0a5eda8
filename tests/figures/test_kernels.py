import io
from dataclasses import replace

import numpy as np
import pytest

from qstore.earth.modes.solver import solve_mode
from qstore.earth.prem import prem
from qstore.errors import InputError
from qstore.figures.kernels import kernel_figure


def test_figure_draws_each_mode_with_depth_downward():
    modes = [solve_mode(prem(), "rayleigh", 200), solve_mode(prem(), "rayleigh", 50)]
    figure = kernel_figure(modes)
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    assert [text.get_text() for text in figure.legends[0].texts] == ["50 s", "200 s"]
    assert figure.axes[0].yaxis_inverted()
    np.testing.assert_allclose(figure.axes[2].lines[1].get_xdata(), 1000 * modes[0].kernels.vs)


def test_love_waves_have_no_bulk_panel():
    figure = kernel_figure([solve_mode(prem(), "love", 100)])
    assert [panel.get_title() for panel in figure.axes] == ["Shear attenuation", "Shear velocity"]


def test_figure_names_its_earth_and_tells_six_branches_apart():
    love = solve_mode(prem(), "love", 100)
    figure = kernel_figure([replace(love, mode=number) for number in range(6)], "Kernels of $a_{.nd$")
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    assert figure.get_suptitle() == "Kernels of $a_{.nd$"
    assert len({str(line._dash_pattern) for line in figure.axes[0].lines}) == 6


def test_no_modes_is_refused():
    with pytest.raises(InputError, match="no kernels"):
        kernel_figure([])
