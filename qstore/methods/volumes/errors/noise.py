"""The noise of data at many periods. An error that paths share may also be shared from one period to the next.

That matters in three dimensions: an error at one period alone is taken for fine layering, and one that is common to all
periods is averaged down by none of them. Each kind of noise is therefore sought with three reaches in period.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from qstore.arrays import Floats
from qstore.earth.surface_wave import SurfaceWave
from qstore.inverse.errors.noise import NoiseKind, SharedErrors
from qstore.methods.volumes.problem import VolumeProblem

BUMP_REACH_OCTAVES = 2.2


def noise_kinds(
    problem: VolumeProblem, waves: Sequence[SurfaceWave], weighted_residual: Floats, robust_weight: Floats | None
) -> list[NoiseKind]:
    """Return the kinds of noise that the data may hold, the independent kind first."""
    data, arcs = problem.data, problem.rows.arcs
    is_pair = np.zeros(len(arcs), bool)
    is_pair[data.arc] = data.source < 0
    shared = SharedErrors(arcs, is_pair, source_terms=problem.source_terms, receiver_terms=problem.receiver_terms)
    independent, *of_groups = shared.kinds(
        data.arc, weighted_residual, 1.0 if robust_weight is None else robust_weight, problem.parts
    )
    of_path = NoiseKind("path", of_groups[0].size, data.arc, sparse.eye_array(len(arcs), format="csr"))

    own_period, *wider = _reaches_in_period(waves)
    kinds = [independent, *(_across_waves(kind, problem, *own_period) for kind in of_groups)]
    return kinds + [_across_waves(kind, problem, *reach) for reach in wider for kind in (of_path, *of_groups)]


def _reaches_in_period(waves: Sequence[SurfaceWave]) -> Iterator[tuple[str, Floats]]:
    """Yield names, with factors of shape (waves, any) and rows of unit length. No two branches share an error."""
    yield "at one period", np.eye(len(waves))

    branches = list(dict.fromkeys(wave.branch for wave in waves))
    in_branch = np.array([[wave.branch == branch for branch in branches] for wave in waves], float)
    if len(branches) < len(waves):
        yield "at all periods", in_branch

    # Gaussian bumps an octave apart make errors that correlate by 0.6 over an octave.
    octave = np.log2([wave.period_s for wave in waves])
    if in_branch.sum(axis=0).max() > 2 and np.ptp(octave) > 1:
        distance = np.abs(octave[:, None] - np.arange(octave.min() - 0.5, octave.max() + 1))
        bumps = np.exp(-(distance**2)) * (distance < BUMP_REACH_OCTAVES)
        bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
        yield "at nearby periods", (in_branch[:, :, None] * bumps[:, None]).reshape(len(waves), -1)


def _across_waves(kind: NoiseKind, problem: VolumeProblem, reach: str, of_waves: Floats) -> NoiseKind:
    """Return noise with that pattern over the paths and that factor over the waves."""
    assert kind.row is not None
    assert kind.pattern is not None
    blocks, row, row_count = [], np.empty(len(kind.row), np.int64), 0
    for part, of_wave in zip(problem.parts, of_waves, strict=True):
        used, index = np.unique(kind.row[part], return_inverse=True)
        blocks.append(sparse.kron(sparse.csr_array(of_wave[None]), kind.pattern[used], format="csr"))
        row[part] = row_count + index
        row_count += len(used)

    overlap = kind.overlap * float(np.mean(1 / np.sum(of_waves**4, axis=1)))
    return NoiseKind(f"{kind.name} {reach}", kind.size, row, sparse.vstack(blocks, format="csr"), overlap)
