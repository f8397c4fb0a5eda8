"""Figures to files."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from qstore.errors import InputError
from qstore.outputs import replacing

# Without dates, and with a fixed salt for SVG's identifiers, one figure always gives the same bytes.
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
_SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "svg.hashsalt": "qstore", "text.usetex": False}


def figure_format(path: str | Path) -> str:
    """The format that a file's ending asks for. Call it before long work, to refuse a wrong ending early."""
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in _METADATA:
        raise InputError(f"cannot write a figure to {path}: its ending names no format. Use .png, .pdf or .svg.")
    return ending


def save_figure(figure: Figure, path: str | Path, *, dpi: float = 200) -> None:
    """Write PNG, PDF or SVG, whole or not at all."""
    ending = figure_format(path)
    with replacing(path) as temporary, mpl.rc_context(_SETTINGS):
        figure.savefig(temporary, format=ending, dpi=dpi, metadata=_METADATA[ending])
