"""Weighted data along arcs, as a linear problem with source and receiver terms takes them."""

from dataclasses import dataclass

import numpy as np

from qstore.arrays import Bools, Floats, Ints
from qstore.inverse.design import Design
from qstore.inverse.rows import PathRows
from qstore.inverse.terms import Terms


@dataclass(frozen=True)
class Observations:
    """Data of the form scale × (the average of a map along an arc) + source term + receiver term.

    Every array has an entry for each datum.
    """

    arc: Ints  # the index of its arc
    value: Floats
    scale: Floats  # its change per unit of the map: 1 for slowness, and -πX/(TU) for ln A against 1/Q
    weight: Floats
    source: Ints  # a key of its source
    receiver: Ints  # a key of its receiver

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, wanted: Bools | Ints | slice) -> "Observations":
        return Observations(**{name: values[wanted] for name, values in vars(self).items()})

    def design(self, rows: PathRows, source_terms: bool, receiver_terms: bool) -> Design:
        """Return the weighted relation between a map and these data, with the terms that are asked for eliminated."""
        terms = None
        if source_terms or receiver_terms:
            terms = Terms(self.source if source_terms else None, self.receiver if receiver_terms else None, self.weight)
        return Design(rows, self.arc, self.weight * self.scale, terms)

    def event_means(self, values: Floats) -> Floats:
        """Return for each datum the constant that best fits the `values` of its source's data, by least squares."""
        event = np.unique(self.source, return_inverse=True)[1]
        return (np.bincount(event, self.weight**2 * values) / np.bincount(event, self.weight**2))[event]


def variance_reduction(residual: Floats, initial: Floats) -> float | None:
    """Return 1 - Σ residual² / Σ initial² (Adenis et al. 2017, eq. 6), or None if there was nothing to explain."""
    before = float(np.sum(initial**2))
    if not before > 1e-28 * len(initial):
        return None
    return 1 - float(np.sum(residual**2)) / before
