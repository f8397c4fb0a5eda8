"""Opening a stored model as a function of position."""

import xarray as xr

from qstore.errors import StoreError
from qstore.methods.fields import Field, GridField, MapField
from qstore.store import models
from qstore.store.archive import Archive
from qstore.store.catalogue import Row

KINDS = {"map": MapField, "grid": GridField}


def field_of(dataset: xr.Dataset) -> Field:
    if dataset.attrs.get("kind") not in KINDS:
        raise StoreError(f"{dataset.attrs.get('version', 'the model')} has no values on a map")
    return KINDS[dataset.attrs["kind"]](dataset)


def open_field(archive: Archive, version: Row) -> Field:
    return field_of(models.load(archive, version))
