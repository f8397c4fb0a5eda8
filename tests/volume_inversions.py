"""Storing a 3-D model, and reaching the inversion behind one."""

from qstore.models.volume import VolumeModel
from qstore.store.names import find_model
from qstore.workflows.ingest.batch import BatchOrigin
from qstore.workflows.ingest.model import store_model
from qstore.workflows.invert.running import linearised
from qstore.workflows.stored_models import open_model


def add_model(store, name, dataset):
    store_model(store._archive, BatchOrigin("model", name, name, {}, synthetic=True), name, dataset)


def linear_problem_of(store, name):
    version = find_model(store._archive, name)
    with linearised(store._archive, version, open_model(store._archive, version)) as found:
        return found.problem


def model_from(inversion, ln_amplitude):
    """Return the model that other amplitudes on the same paths give, with the same weights and damping."""
    data = inversion.data
    anomaly = inversion.solver.solve(data.problem.data.weight * (ln_amplitude - data.known))
    return VolumeModel.of(data.basis, data.start + anomaly.reshape(data.basis.shape))
