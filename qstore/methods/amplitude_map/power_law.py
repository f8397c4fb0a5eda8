"""Q₀ and η in Q = Q₀ f^η, the form in which the Q of Lg is quoted: for the constant Q, and at every place."""

import numpy as np

from qstore.arrays import Floats
from qstore.inverse.errors.jackknife import Changes
from qstore.methods.path_maps.damped.solution import Constant
from qstore.models.map import MapModel

LONGEST_CRUSTAL_PERIOD_S = 5.0
"""Other waves get a power law too if no period is longer than this. Beyond it, period stands more for depth."""


def add_power_law(model: MapModel, constants: list[Constant]) -> list[str]:
    """Add Q₀ at 1 Hz and η, with their errors, to maps of Lg at two or more frequencies. Return the summary's note.

    Frequencies whose constant 1/Q is not two standard deviations above zero are left out.
    """
    if model.branch[0] != "lg" and model.levels.max() > LONGEST_CRUSTAL_PERIOD_S:
        return []
    usable = [index for index, constant in enumerate(constants) if constant.value > 2 * (constant.std or np.inf)]
    if len(usable) < 2:
        return []
    constants = [constants[index] for index in usable]
    inverse_q = np.array([constant.value for constant in constants])
    ln_q_std = np.array([constant.std for constant in constants]) / inverse_q

    # The straight line through ln Q against ln f is this linear function of them: ln Q₀, and then η.
    columns = np.column_stack([np.ones(len(usable)), -np.log(model.levels[usable])])
    line_of = np.linalg.pinv(columns / ln_q_std[:, None]) / ln_q_std
    ln_q0, eta = line_of @ -np.log(inverse_q)

    # The same regions are left out at every frequency, so this has the errors that frequencies share. Where Q is no
    # power of frequency, the scatter about the line is the larger.
    changes = [constant.changes for constant in constants]
    stds = np.array([Changes.of_sum(-row / inverse_q, changes).std or np.nan for row in line_of])
    if len(usable) > 2:
        misfit = np.sum(((-np.log(inverse_q) - columns @ [ln_q0, eta]) / ln_q_std) ** 2) / (len(usable) - 2)
        stds = np.fmax(stds, np.sqrt(misfit) * np.linalg.norm(line_of * ln_q_std, axis=1))

    q0, q0_std, eta_std = np.exp(ln_q0), np.exp(ln_q0) * stds[0], stds[1]
    for name, value in {"q0": q0, "q0_std": q0_std, "eta": eta, "eta_std": eta_std}.items():
        model.dataset[f"constant_{name}"] = (), value, {"long_name": f"{_LONG_NAMES[name]} of the constant Q"}
    _add_maps(model, usable, line_of)
    return [f"constant Q = Q₀ f^η with Q₀ = {q0:.0f} ± {q0_std:.2g} at 1 Hz and η = {eta:.3f} ± {eta_std:.3f}"]


def _add_maps(model: MapModel, periods: list[int], line_of: Floats) -> None:
    """Fit the line at each node where every map is positive.

    How the maps' errors correlate between frequencies is not known, so each error is the larger of those for no
    correlation and for a perfect one.
    """
    inverse_q = model.dataset["value"].to_numpy()[periods]
    inverse_q = np.where(inverse_q > 0, inverse_q, np.nan)
    ln_q_std = model.dataset["std"].to_numpy()[periods] / inverse_q

    ln_q0, eta = np.tensordot(line_of, -np.log(inverse_q), 1)
    if_independent = np.sqrt(np.tensordot(line_of**2, ln_q_std**2, 1))
    ln_q0_std, eta_std = np.maximum(if_independent, np.abs(np.tensordot(line_of, ln_q_std, 1)))

    maps = {"q0": np.exp(ln_q0), "q0_std": np.exp(ln_q0) * ln_q0_std, "eta": eta, "eta_std": eta_std}
    for name, values in maps.items():
        model.dataset[name] = ("lat", "lon"), values, {"long_name": _LONG_NAMES[name], "units": "1"}


_LONG_NAMES = {
    "q0": "Q₀ at 1 Hz",
    "q0_std": "Standard deviation of Q₀",
    "eta": "Frequency exponent η",
    "eta_std": "Standard deviation of η",
}
