"""The store as a method sees it. `methods.interface.Context` says what each of these calls is for."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from qstore.arrays import Bools, Ints
from qstore.inverse.normal_equations import NormalEquations
from qstore.methods.interface import EarthFiles
from qstore.models.model import Model
from qstore.store import schema
from qstore.store.catalogue import Row
from qstore.store.names import find_model
from qstore.store.querying.session import Session
from qstore.workflows.select.earth_file import kernel_files
from qstore.workflows.select.reference import open_earth, reference_values
from qstore.workflows.select.selection import Selection
from qstore.workflows.stored_models import open_model

if TYPE_CHECKING:
    from qstore.earth.layered import LayeredModel
    from qstore.earth.reference import ReferenceEarth


class StoreContext:
    """Serves one run of a method on one selection. `depends_on` then has the versions that it read, with their roles.

    `linearised` is the stored version that the method is asked to linearise, if it is.
    """

    def __init__(
        self,
        session: Session,
        selection: Selection,
        normal_equations: NormalEquations | None = None,
        linearised: Row | None = None,
    ) -> None:
        self.reference = reference_values(selection.recipe, selection.data.waves)
        self.normal_equations = normal_equations or NormalEquations()
        self.depends_on: list[tuple[int, str]] = []
        self._session = session
        self._earth_name = selection.recipe.reference.earth
        self._linearised = linearised

    def model(self, name: str, role: str) -> Model:
        version = find_model(self._session.archive, name)
        if (version["version_id"], role) not in self.depends_on:
            self.depends_on.append((version["version_id"], role))
        return open_model(self._session.archive, version)

    def earlier_models(self, key: str, value: object) -> Iterator[Model]:
        archive, versions = self._session.archive, schema.model_versions
        for version in archive.catalogue.rows(versions.select().order_by(versions.c.version_id.desc())):
            if version["recipe"].get("inversion", {}).get(key) == value:
                yield open_model(archive, version)

    def station_codes(self, station_ids: Ints) -> list[str]:
        query = "select distinct station from stations where list_contains($ids, station_id) order by 1"
        return self._session.table(query, {"ids": station_ids.tolist()})[0].to_pylist()

    def data_used(self) -> Bools:
        assert self._linearised is not None, "only a stored version has used any data"
        query = f"select used from raw.model_data where version_id = {self._linearised['version_id']}"
        return self._session.table(query)[0].to_numpy()  # the rows come back in the order in which they were written

    def earth(self, kernel_table: str = "") -> "ReferenceEarth":
        return open_earth(self._earth_name, kernel_table)

    def earth_files(self, kernel_table: str = "") -> EarthFiles:
        return kernel_files(self._earth_name, kernel_table)

    def layered_model(self, path: Path, moho_km: float | None) -> "LayeredModel":
        from qstore.formats.measurements.dispersion_curves import read_layered_model

        return read_layered_model(path, moho_km=moho_km)
