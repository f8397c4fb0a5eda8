"""Getting models out."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qstore.api.base import File, Report, Verbs
from qstore.store.names import find_model

if TYPE_CHECKING:
    import pyarrow as pa
    import xarray as xr


class ResultVerbs(Verbs):
    def model(self, model: str) -> xr.Dataset:
        """A version's grids and coefficients, in memory."""
        from qstore.store import models

        return models.load(self._archive, find_model(self._archive, model))

    def sample(
        self,
        model: str,
        points: File | pa.Table | Mapping[str, Any],
        *,
        period_s: float | None = None,
        depth_km: float | None = None,
        columns: str | None = None,
        encoding: str | None = None,
    ) -> pa.Table:
        """The points (a file or a table of lat, lon and period_s or depth_km) with the model's `value` at each."""
        import pyarrow as pa

        from qstore.formats.points import read_points
        from qstore.workflows.sample import sample

        table = (
            read_points(Path(points), columns=columns, encoding=encoding)
            if isinstance(points, str | PathLike)
            else pa.table(points)
        )
        return sample(self._archive, model, table, period_s, depth_km)

    def plot(
        self,
        model: str,
        output: File | None = None,
        *,
        what: str = "value",
        period_s: float | None = None,
        centre_lon: float | None = None,
    ) -> Report:
        """Draw a version's maps to a PNG, PDF or SVG file, with unsampled areas masked."""
        from qstore.workflows.plot import plot

        return plot(self._archive, model, None if output is None else Path(output), what, period_s, centre_lon)

    def export(self, model: str, file: File) -> Report:
        """Write a version's lineage as W3C PROV-JSON."""
        from qstore.workflows.export import export

        return export(self._archive, model, Path(file))
