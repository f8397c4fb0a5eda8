"""Strength and fast direction away from the stored nodes, always by way of the cos 2ψ and sin 2ψ terms."""

import xarray as xr

from qstore.arrays import Floats
from qstore.inverse.anisotropy.terms import COS, FROM_TERMS, SIN
from qstore.models.grid import GridModel
from qstore.models.model import Model


class ThroughTerms(GridModel):
    """One of the variables of `FROM_TERMS`, as a model whose value it is, in position and in period."""

    def __init__(self, model: Model, name: str) -> None:
        attributes = {"kind": self.kind, "quantity": name}
        super().__init__(xr.Dataset({"value": model.dataset[name]}, attrs=attributes), model.origin)
        self._terms = [GridModel.of(model.dataset[term]) for term in (COS, SIN)]
        self._from_terms = FROM_TERMS[name]

    def at_level(self, index: int, lat_deg: Floats, lon_deg: Floats) -> Floats:
        return self._from_terms(*(term.at_level(index, lat_deg, lon_deg) for term in self._terms))

    def on_grid(self, level: float, lat_deg: Floats, lon_deg: Floats) -> Floats:
        return self._from_terms(*(term.on_grid(level, lat_deg, lon_deg) for term in self._terms))

    def beneath(self, lat_deg: Floats, lon_deg: Floats, levels: Floats) -> Floats:
        return self._from_terms(*(term.beneath(lat_deg, lon_deg, levels) for term in self._terms))

    def _values_at(self, lat_deg: Floats, lon_deg: Floats, level: Floats) -> Floats:
        return self._from_terms(*(term.sample(lat_deg, lon_deg, level) for term in self._terms))
