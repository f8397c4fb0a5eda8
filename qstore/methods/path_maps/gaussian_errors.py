"""Error bars that allow for shared errors, for maps of slowness under a Gaussian prior."""

from functools import partial

import numpy as np

from qstore.arrays import Bools, Floats
from qstore.inverse.errors.earth import EarthSpectrum, earth_spectrum
from qstore.inverse.errors.noise import SharedErrors
from qstore.inverse.errors.simulation import LinearEstimator, draws_for, simulate_errors
from qstore.methods.path_maps.damped.uncertainty import MapUncertainty
from qstore.methods.path_maps.regionalisation import Regionalisation
from qstore.models.map import map_grid
from qstore.parallel.dask_cluster import cluster_threads, spread
from qstore.progress import track


def shared_uncertainties(regionalisation: Regionalisation, used: Bools, usual_anomaly: float) -> list[MapUncertainty]:
    """Return the uncertainty of each period's map of the `used` data. `usual_anomaly` is a share of their mean."""
    data = regionalisation.data
    shared = SharedErrors(data.arcs, data.source < 0, source_terms=False, receiver_terms=False)
    task = partial(_of_period, regionalisation, used, shared, earth_spectrum(regionalisation.rows.basis, usual_anomaly))

    periods = range(len(data.periods_s))
    return spread(task, periods) if cluster_threads() else list(map(task, track(periods, "finding the errors")))


def _of_period(
    regionalisation: Regionalisation, used: Bools, shared: SharedErrors, spectrum: EarthSpectrum, period: int
) -> MapUncertainty:
    step, basis, procedure = (
        regionalisation.last_step(period, used),
        regionalisation.rows.basis,
        regionalisation.procedure,
    )
    design, grid = step.design, map_grid(basis)
    draws = draws_for(max(len(design.arc), 1)) if procedure.solver.direct else procedure.settings.error_samples
    if draws == 0 or len(design.arc) == 0:
        unknown = np.full((len(grid.lat_deg), len(grid.lon_deg)), np.nan)
        return MapUncertainty(unknown, unknown)

    def estimate(weighted: Floats) -> Floats:
        """The prior mean is that of the data, and so has its error too."""
        mean = weighted.mean(axis=0)
        return step.solver.solve_draws(weighted - mean) + np.outer(basis.constant(), mean / design.factor[0])

    residual = step.weighted - design.forward(step.solver.solve(step.weighted))
    spectrum = spectrum.times(abs(regionalisation.prior.mean[period]))
    noise = shared.kinds(design.arc, residual)
    samples = simulate_errors(LinearEstimator(design.forward, estimate), step.weighted, noise, [spectrum], draws)
    return MapUncertainty.of(samples, grid)
