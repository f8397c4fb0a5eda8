"""How well a 3-D model explains its data: the fit at each wave, the predictions, and the source and receiver terms."""

from typing import Any

import numpy as np

from qstore.arrays import Floats
from qstore.inverse.observations import variance_reduction
from qstore.methods.result import Result
from qstore.methods.volumes.data import VolumeData
from qstore.methods.volumes.equations import VolumeEquations


class VolumeFit:
    """The fit of the `anomaly` that solves a problem: its departure from the reference, as one flat vector.

    `residual` is in ln A and has the terms taken out. `misfit` and `penalty` are the two parts of what was minimised.
    """

    def __init__(self, data: VolumeData, equations: VolumeEquations, anomaly: Floats) -> None:
        self._data = data
        self._equations = equations
        self._anomaly = anomaly

        problem = equations.problem
        before_terms = problem.residual(problem.maps(anomaly))
        self.residual = problem.without_terms(before_terms)
        self._terms = problem.fit_terms(before_terms)
        self._sum_of_terms = before_terms - self.residual

        weighted = problem.data.weight * self.residual
        self.misfit = float(weighted @ weighted)
        self.penalty = max(float(weighted @ problem.weighted) - self.misfit, 0.0)  # which holds at the minimum

    @property
    def data_sigma(self) -> float:
        """The standard deviation of the weighted data. What the model absorbed is counted through the penalty."""
        term_count = sum(len(of_sources) + len(of_receivers) for of_sources, of_receivers in self._terms)
        return float(np.sqrt((self.misfit + self.penalty) / max(len(self.residual) - term_count, 1)))

    def table(self, held_out_residual: Floats | None) -> list[dict[str, Any]]:
        """Return a row for each wave, as in Table 2 of Dalton et al. (2008).

        Each variance reduction is that of the path-average 1/Q, by their eq. 16. That of free maps needs each wave's
        normal matrix, so LSQR does not give it.
        """
        data, problem, basis = self._data, self._equations.problem, self._data.basis

        # Raw amplitudes are judged as ratios to the Earth model, with each event at its best size.
        ratios = data.observed
        if not data.are_ratios:
            ratios = ratios - data.scale * data.modes.inverse_q[data.wave_index]

        means = basis.spherical_means(self._anomaly.reshape(basis.shape) + data.start)
        radial_anomaly = np.outer(means, basis.lateral.constant()) - data.start
        of_free_maps = None
        if (map_normals := self._equations.map_normals) is not None:
            of_free_maps = problem.without_terms(problem.residual(problem.free_maps(map_normals)))
        residuals = {
            "variance_reduction": self.residual,
            "variance_reduction_maps": of_free_maps,
            "variance_reduction_terms": ratios - self._sum_of_terms,
            "variance_reduction_radial": problem.residual(problem.maps(radial_anomaly)) - self._sum_of_terms,
        }

        rows = []
        for wave, part in zip(data.waves, problem.parts, strict=True):
            initial, scale = ratios[part], data.scale[part]
            if not data.are_ratios:
                initial = initial - problem.data[part].event_means(initial)

            row: dict[str, Any] = wave._asdict()
            row |= {"data": len(initial), "rms_residual": float(np.sqrt(np.mean(self.residual[part] ** 2)))}
            for name, residual in residuals.items():
                row[name] = None if residual is None else variance_reduction(residual[part] / scale, initial / scale)

            row["variance_reduction_held_out"] = None
            if held_out_residual is not None:
                of_paths = (values / scale for values in (held_out_residual[part], self.residual[part], initial))
                row["variance_reduction_held_out"] = _held_out_reduction(*of_paths)
            rows.append(row)
        return rows

    def add_predictions_and_terms(self, result: Result) -> None:
        data, problem = self._data, self._equations.problem
        robust_weight = self._equations.robust_weight
        for index, part in enumerate(problem.parts):
            of_wave, predicted = problem.data[part], data.observed[part] - self.residual[part]
            lowered = None if robust_weight is None else robust_weight[part]
            result.predictions.append(
                data.amplitudes.predictions(index, predicted, of_wave.weight, robust_weight=lowered)
            )
            result.add_terms(data.waves[index], of_wave.source, of_wave.receiver, self._terms[index])


def _held_out_reduction(held_out: Floats, fitted: Floats, initial: Floats) -> float | None:
    """Return the variance reduction of all the data, had each been held out. `held_out` is NaN for those that were not.

    A few source regions may have shorter paths or more noise than the rest. What they measure is therefore only how
    much larger residuals are when held out than when `fitted`.
    """
    tested = ~np.isnan(held_out)
    if not tested.any():
        return None

    of_tested = np.sum(fitted[tested] ** 2)
    share_tested = of_tested / np.sum(fitted**2) if of_tested > 1e-20 * np.sum(initial**2) else tested.mean()
    return variance_reduction(np.nan_to_num(held_out) / np.sqrt(share_tested), initial)
