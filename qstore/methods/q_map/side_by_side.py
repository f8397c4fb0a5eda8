"""Running one task for each period, on the cluster or in as many threads as memory allows."""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

from qstore.inverse.harmonic_basis import HarmonicBasis
from qstore.methods.q_map.forward import PathAverages
from qstore.parallel.dask_cluster import cluster_threads, spread
from qstore.parallel.threads import blas_shared_by, in_threads, stop_if_abandoned, thread_count
from qstore.progress import report_progress

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

SIDE_BY_SIDE_BYTES = 2**31
MATRICES_PER_PERIOD = 14
"""A period holds two matrices for each fold, and a few more."""


def for_each_period(
    task: Callable[[Item], Outcome], items: Sequence[Item], averages: PathAverages, doing: str
) -> list[Outcome]:
    """Return the task's outcome for each item, in order. `averages` tells how much memory a period takes."""
    if cluster_threads() and len(items) > 1:
        report_progress(doing)
        return spread(task, items)

    size = averages.basis.size
    dense_rows = len(averages.arcs) if isinstance(averages.basis, HarmonicBasis) else 0
    fit_in_memory = SIDE_BY_SIDE_BYTES // (8 * size * (dense_rows + MATRICES_PER_PERIOD * size))
    threads = max(1, min(thread_count(), len(items), fit_in_memory))

    outcomes: dict[int, Outcome] = {}
    numbers = itertools.count()

    def work(_: int) -> None:
        while (number := next(numbers)) < len(items):
            report_progress(doing, number, len(items))
            stop_if_abandoned()
            outcomes[number] = task(items[number])

    with blas_shared_by(threads):
        in_threads(work, range(threads))
    return [outcomes[number] for number in range(len(items))]
