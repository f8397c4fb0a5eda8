"""What an inversion method is given, and what it must do. `result` has what it gives back.

A method that keeps to this gets versions, updates, replay, lineage, figures, reports and exports without more ado.
CONTRIBUTING.md shows how to add one.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol, TypeVar

from qstore.methods.result import Result
from qstore.methods.settings import InversionSettings

if TYPE_CHECKING:  # recipes import every method, and must not wait for the numerical libraries
    from qstore.arrays import Bools, Ints
    from qstore.earth.layered import LayeredModel
    from qstore.earth.reference import ReferenceEarth
    from qstore.inverse.normal_equations import NormalEquations
    from qstore.methods.appraisal.linear_problem import LinearProblem
    from qstore.methods.data.reference import ReferenceValues
    from qstore.methods.data.selected import Selected
    from qstore.methods.data.spec import DataSpec
    from qstore.models.model import Model

OwnSettings = TypeVar("OwnSettings", bound=InversionSettings)


class Method(ABC, Generic[OwnSettings]):
    """A way to turn selected measurements into a model. It holds no state between calls."""

    name: str  # as `inversion.method` spells it, and as it is stored
    Settings: type[OwnSettings]  # its [inversion] keys
    data: DataSpec  # the measurements that it takes, and how the selection prepares them
    citations: tuple[str, ...] = ()  # the papers that it comes from
    uses_depth_kernels: bool = False  # whether it depends on `reference.earth` whatever its data are
    costly_choices: tuple[str, ...] = ("damping",)  # the automatic keys that an update keeps, as it does any damping

    @abstractmethod
    def invert(self, data: Selected, settings: OwnSettings, context: Context) -> Result:
        """Return the model of those data. It must depend on the data and settings alone, and not on their order."""

    def linearise(self, data: Selected, settings: OwnSettings, model: Model, context: Context) -> LinearProblem | None:
        """Return the linear problem that a stored model solves, given the data and settings that it was made from.

        `why --at` and the resolution tests need this. A method that has no such problem returns None.
        """
        return None


class EarthFiles(NamedTuple):
    """The user's files that the reference Earth and its kernels come from. There are none for PREM."""

    paths: list[Path]
    sha256: str  # of them all; empty if there are none, or if one is missing


class Context(Protocol):
    """A method's only way to the store and to files. It records the models that are read, so lineage is complete."""

    reference: ReferenceValues
    """The velocities and Q of the recipe's [reference] section."""
    normal_equations: NormalEquations
    """Makes GᵀWG. In an update it does so from the parent's matrices, at the cost of only the rows that changed."""

    def model(self, name: str, role: str) -> Model:
        """Return a stored model, and record that the result depends on it in that role."""

    def earlier_models(self, key: str, value: object) -> Iterator[Model]:
        """Yield the stored models, newest first, whose [inversion] has that value for a key.

        This is for recovering a copy of an input file's contents. No dependency is recorded, so the result must keep
        its own copy of whatever it takes.
        """

    def station_codes(self, station_ids: Ints) -> list[str]:
        """Return the distinct codes of those stations or arrays, in alphabetical order."""

    def data_used(self) -> Bools:
        """While a stored model is linearised, return `Predictions.used` of all its data, in the order given then."""

    def earth(self, kernel_table: str = "") -> ReferenceEarth:
        """Return the recipe's reference Earth. Its modes come from the file `kernel_table` if one is named."""

    def earth_files(self, kernel_table: str = "") -> EarthFiles:
        """Return the files that `earth` would read."""

    def layered_model(self, path: Path, moho_km: float | None) -> LayeredModel:
        """Return the layers in a user's file. Without `moho_km`, the Moho is found from their Vs."""
