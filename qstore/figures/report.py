"""One self-contained HTML page about a model version, for a co-author to open offline."""

import base64
import hashlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import pyarrow as pa
import xarray as xr
from matplotlib.figure import Figure

from qstore.arrays import Floats
from qstore.figures.fit import residuals_figure
from qstore.figures.lineage import Funnel, funnel_figure
from qstore.figures.maps import Overlays, change_figure, map_figure
from qstore.figures.quantities import LEVELS, layers, level_dimension, look_of
from qstore.outputs import replacing

MOST_ROWS = 2000
_DPI = 135


@dataclass(frozen=True)
class Report:
    """What the page shows. All text is plain text, and a part left empty is left out."""

    version: str
    """The model's name and number, which is the page's title, and the figures' caption unless that is given."""
    grid: xr.DataArray | None = None
    subtitle: str = ""
    caption: str = ""
    summary: Mapping[str, object] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    std: xr.DataArray | None = None
    coverage: xr.DataArray | None = None
    parent_grid: xr.DataArray | None = None
    """The parent's values, to map the change at each level that it shares."""
    changes: Mapping[str, object] = field(default_factory=dict)
    """What else differs from the parent: data, recipe, fit."""
    change_table: pa.Table | None = None
    funnel: Funnel = ()
    fit: pa.Table | None = None
    residuals: Mapping[str, Floats] = field(default_factory=dict)
    residual_label: str = "Residual"
    tables: Mapping[str, pa.Table] = field(default_factory=dict)
    """Further sections by heading, such as the stations with the largest terms."""
    figures: Mapping[str, Figure] = field(default_factory=dict)
    """Further figures by heading. One goes above the table of the same heading."""
    recipe: str = ""
    inputs: pa.Table | None = None
    """The input files, with their hashes."""
    references: Sequence[str] = ()
    centre_lon: float | None = None
    overlays: Overlays | None = None


def write_report(report: Report, path: str | Path) -> None:
    """Write the page, whole or not at all. Its Content-Security-Policy allows only its own script, style and images."""
    with replacing(path) as temporary:
        temporary.write_bytes(_page(report).encode(errors="replace"))


def _page(report: Report) -> str:
    sections = [(escape(heading), body) for heading, body in _sections(report) if body]
    style, script = _asset("report.css"), _asset("report.js")
    policy = f"default-src 'none'; img-src data:; style-src {_hash(style)}; script-src {_hash(script)}"
    return Template(_asset("report.html")).substitute(
        policy=f"{policy}; base-uri 'none'; form-action 'none'",
        style=style,
        script=script,
        title=escape(report.version),
        subtitle=escape(report.subtitle),
        contents="".join(f'<a href="#part-{index}">{heading}</a>' for index, (heading, _) in enumerate(sections)),
        sections="\n".join(
            f'<section id="part-{index}"><h2>{heading}</h2>\n{body}</section>'
            for index, (heading, body) in enumerate(sections)
        ),
    )


def _sections(report: Report) -> list[tuple[str, str]]:
    """Headings as text, each with its body as HTML."""
    alarms = "".join(f'<p class="alarm">{escape(warning)}</p>' for warning in report.warnings)
    references = "".join(f"<li>{escape(reference)}</li>" for reference in report.references)
    return [
        ("Summary", alarms + _facts(report.summary)),
        ("Maps", _maps(report)),
        ("Selection", _selection(report)),
        ("Fit", _fit(report)),
        ("Change from the parent", _facts(report.changes) + _table(report.change_table)),
        *((heading, _further(report, heading)) for heading in dict.fromkeys([*report.figures, *report.tables])),
        ("Recipe", report.recipe and f"<pre>{escape(report.recipe)}</pre>"),
        ("Input files", _table(report.inputs)),
        ("Methods to cite", references and f"<ul>{references}</ul>"),
    ]


def _maps(report: Report) -> str:
    """The maps of each level under a slider, then any appraisal that has other levels than the model, or none."""
    if report.grid is None:
        return ""
    dimension = level_dimension(report.grid)
    appraisals = {
        title: grid.rename(name)
        for title, name, grid in (("Uncertainty", "std", report.std), ("Coverage", "coverage", report.coverage))
        if grid is not None
    }
    place: dict[str, Any] = {
        "caption": report.caption or report.version,
        "centre_lon": report.centre_lon,
        "overlays": report.overlays,
    }
    images: dict[str, str] = {name: "" for name, _ in layers(report.grid)}
    apart = ""
    for title, grid in {look_of(report.grid).name: report.grid, **appraisals}.items():
        if level_dimension(grid) != dimension:
            apart += _image(map_figure(grid, title=title, **place), title)
            continue
        for name, layer in layers(grid):
            if name in images:
                images[name] += _image(map_figure(layer, title=title, **place), f"{title} {name}")
    if report.parent_grid is not None and look_of(report.parent_grid).label == look_of(report.grid).label:
        parent, title = dict(layers(report.parent_grid)), "Change from the parent"
        for name, layer in layers(report.grid):
            if name in parent:
                images[name] += _image(change_figure(layer, parent[name], title=title, **place), f"{title} {name}")
    return _slider(dimension, images) + apart


def _slider(dimension: str | None, images: Mapping[str, str]) -> str:
    parts = [
        f'<div class="level" data-name="{escape(name)}"{" hidden" if index else ""}>{body}</div>'
        for index, (name, body) in enumerate(images.items())
    ]
    if dimension is None or len(parts) == 1:
        return parts[0]
    slider = (
        f'<div class="slider"><label for="level">{LEVELS[dimension][0]}</label>'
        f'<input id="level" type="range" min="0" max="{len(parts) - 1}" value="0">'
        f'<output id="level-name" for="level">{escape(next(iter(images)))}</output></div>'
        '<noscript><p class="note">The slider needs JavaScript.</p></noscript>'
    )
    return "\n".join([slider, *parts])


def _selection(report: Report) -> str:
    if not report.funnel:
        return ""
    title = "Measurements left after each rule"
    names, left = zip(*report.funnel, strict=True)
    rejected = [
        before - after if before >= after else None for before, after in zip((left[0], *left), left, strict=False)
    ]
    figure = funnel_figure(report.funnel, title=title, caption=report.caption or report.version)
    return _image(figure, title) + _table(pa.table({"step": names, "rejected": rejected, "left": left}))


def _fit(report: Report) -> str:
    if not any(map(len, report.residuals.values())):
        return _table(report.fit)
    figure = residuals_figure(
        report.residuals, label=report.residual_label, title="Residuals", caption=report.caption or report.version
    )
    return _table(report.fit) + _image(figure, "Histogram of the residuals")


def _further(report: Report, heading: str) -> str:
    image = _image(report.figures[heading], heading) if heading in report.figures else ""
    return image + _table(report.tables.get(heading))


def _facts(facts: Mapping[str, object]) -> str:
    rows = "".join(f"<dt>{escape(name)}</dt><dd>{_text(value)}</dd>" for name, value in facts.items())
    return rows and f"<dl>{rows}</dl>"


def _table(table: pa.Table | None) -> str:
    if table is None or not len(table):
        return ""
    numeric = [pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in table.schema.types]
    classes = [' class="number"' if is_number else "" for is_number in numeric]

    def row(tag: str, values: Sequence[object]) -> str:
        return "".join(f"<{tag}{kind}>{_text(value)}</{tag}>" for kind, value in zip(classes, values, strict=True))

    columns = [column.to_pylist() for column in table.slice(0, MOST_ROWS).columns]
    body = "\n".join(f"<tr>{row('td', values)}</tr>" for values in zip(*columns, strict=True))
    note = f'<p class="note">The first {MOST_ROWS:,} of {len(table):,} rows.</p>' if len(table) > MOST_ROWS else ""
    head = f"<thead><tr>{row('th', table.column_names)}</tr></thead>"
    return f'<div class="table" tabindex="0"><table>{head}<tbody>{body}</tbody></table></div>{note}'


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.5g}" if value == value else ""
    if isinstance(value, int) and abs(value) >= 10_000:
        return f"{value:,}"
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return "" if value is None else escape(str(value))


def _image(figure: Figure, description: str) -> str:
    """As WebP, which keeps a report of forty periods small enough to send by mail."""
    image = io.BytesIO()
    figure.savefig(image, format="webp", dpi=_DPI, pil_kwargs={"quality": 85, "method": 2})
    content = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{escape(description.strip())}" src="data:image/webp;base64,{content}">'


def _asset(name: str) -> str:
    return (files("qstore.figures") / name).read_text(encoding="utf-8")


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
