"""What each kind of model must be able to draw."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import xarray as xr
from matplotlib.figure import Figure

from qstore.figures.fast_directions import FastDirections
from qstore.figures.models.request import BaseMap, FigureRequest, FigureWithTable
from qstore.models.levels import WantedLevels
from qstore.models.model import Model


@dataclass(frozen=True)
class ReportFigures:
    """What a report shows of the model itself."""

    grid: xr.DataArray | None = None  # the maps of its value, which the report draws itself
    std: xr.DataArray | None = None
    coverage: xr.DataArray | None = None
    resolution: xr.DataArray | None = None
    cautions: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by the heading of a map, such as "50 s"
    fast_directions: FastDirections | None = None  # the bars on the maps of its value
    parent_grid: xr.DataArray | None = None  # the previous version at the same nodes, if the change can be mapped
    centre_lon: float | None = None  # the meridian in the middle of all those maps
    figures: Mapping[str, Figure] = field(default_factory=dict)  # any other figures, by heading
    notes: Sequence[str] = ()


class ModelFigures(ABC):
    """The figures of one model."""

    report_shows_appraisals: ClassVar[bool] = True
    """Whether a report also draws the stored resolution tests. It need not if its figures already show as much."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def check(self, request: FigureRequest, *, data_figures: Sequence[str], was_inverted: bool) -> None:
        """Refuse a figure that the model does not have, or an argument that the figure does not take.

        The keywords only serve the advice in a refusal. `data_figures` names what else can be drawn of the version,
        and `was_inverted` says that it was made in this store, so that resolution tests can be run on it.
        """

    @abstractmethod
    def draw(self, request: FigureRequest, base_map: BaseMap, other: Model | None) -> FigureWithTable:
        """Draw what a checked request asks for. `other` is the model to set this one against, if there is one."""

    @abstractmethod
    def for_report(self, request: FigureRequest, parent: Model | None) -> ReportFigures:
        """Return what a report shows of the model. `parent` is its previous version, if it has one."""

    @abstractmethod
    def draw_appraisal(
        self, results: xr.Dataset, wanted: WantedLevels, base_map: BaseMap, *, title: str, caption: str
    ) -> Figure:
        """Draw a resolution test of the model from the dataset that the test stored."""
