"""Model versions as zarr groups."""

import warnings
from pathlib import Path

import xarray as xr
from zarr.storage import LocalStore

from qstore.errors import StoreError
from qstore.store import schema
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.names import label
from qstore.store.plain_zarr import check_plain
from qstore.store.writing import Staged, Transaction

CHUNK_BYTES = 2**26


def stage(folder: Path, dataset: xr.Dataset, name: str = "model") -> Staged:
    """Few, large chunks, each written even if it is all fill: files are what clusters ration."""
    encoding = {}
    for key, variable in dataset.variables.items():
        if variable.ndim and variable.size:
            layers = max(1, min(variable.shape[0], CHUNK_BYTES * variable.shape[0] // variable.nbytes))
            encoding[key] = {"chunks": (layers, *variable.shape[1:])}
    path = folder / f"{name}.zarr"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")  # without it, xarray.open_zarr warns the reader
        dataset.drop_encoding().to_zarr(LocalStore(path), zarr_format=3, encoding=encoding, write_empty_chunks=True)
    return Staged.seal(path)


def place(version: Row) -> str:
    return f"models/{label(version)}.zarr"


def publish(writing: Transaction, staged: Staged, version: Row) -> None:
    writing.publish(staged, place(version), "model", version_id=version["version_id"])


def load(archive: Archive, version: Row) -> xr.Dataset:
    return load_group(archive, place(version), version["version_id"]).assign_attrs(version=label(version))


def load_group(archive: Archive, relative: str, version_id: int) -> xr.Dataset:
    files = schema.files
    try:
        entries = archive.catalogue.rows(files.select().where(files.c.version_id == version_id))
        sizes = {entry["path"]: entry["bytes"] for entry in entries if entry["path"].startswith(relative + "/")}
        for name, size in sizes.items():  # zarr reads a missing chunk as fill values, without a word
            if archive.path(name).stat().st_size != size:
                raise ValueError(f"{name} has changed")
        check_plain(archive.path(relative))
        group = LocalStore(archive.path(relative), read_only=True)  # a plain path with "::" would pass for a URL
        with xr.open_zarr(group, chunks=None, zarr_format=3, consolidated=True) as dataset:
            return dataset.load()
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise StoreError(f"{relative} cannot be read ({error}). Run `qstore verify`.") from error
