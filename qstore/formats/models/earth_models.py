"""Radial Earth models by name, from Mineos decks and from TauP `.nd` files."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qstore.arrays import Floats
from qstore.earth.prem import prem
from qstore.earth.radial import RadialModel
from qstore.errors import InputError
from qstore.formats.side_files import log_notes, refuse_implausible, without_options
from qstore.formats.text import read_text

HAS_OCEAN = {"prem": True, "prem-no-ocean": False}
"""The names of the built-in models, and whether each has PREM's ocean."""

MINEOS_COLUMNS = "radius, density, Vpv, Vsv, Qkappa, Qmu, Vph, Vsh, eta"
TAUP_COLUMNS = "depth, Vp, Vs, density, Qp, Qs"
SI_PER_UNIT = 1000.0
"""Dividing by this turns m into km, m/s into km/s and kg/m³ into g/cm³ alike."""
LONGEST_REFERENCE_PERIOD_S = 10_000

_FORTRAN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")


class _Line(NamedTuple):
    """A line of a model file, without its comment."""

    number: int  # counted from 1
    words: list[str]


@without_options()
def load_earth(name_or_path: str | Path) -> RadialModel:
    """Return the built-in "prem" or "prem-no-ocean", or the model in a file.

    A file whose name ends in `.nd` is read as a TauP model, and any other as a tabular Mineos deck.
    """
    name = str(name_or_path).lower()
    if name in HAS_OCEAN:
        return prem(ocean=HAS_OCEAN[name])

    path = Path(name_or_path)
    if not path.is_file():
        raise InputError(
            f"no Earth model {name_or_path}: use {', '.join(HAS_OCEAN)}, or the path of a Mineos deck or TauP .nd file"
        )
    suffixes = [suffix.lower() for suffix in path.suffixes]
    if ".tvel" in suffixes:
        raise InputError(f"{path}: a .tvel model has no Q. Use a .nd file with the columns {TAUP_COLUMNS}")

    lines = _read_lines(path)
    model, notes = _read_taup(path, lines) if ".nd" in suffixes else _read_mineos(path, lines)
    log_notes(path, notes + _notes_on_q(model))
    return model


def _read_lines(path: Path) -> list[_Line]:
    """Return every line of the file as words, which spaces or commas separate. A comment starts with # or //."""
    lines = []
    for number, text in enumerate(read_text(path).splitlines(), start=1):
        without_comment = re.split("#|//", text)[0]
        lines.append(_Line(number, without_comment.replace(",", " ").split()))
    return lines


def _read_mineos(path: Path, lines: list[_Line]) -> tuple[RadialModel, list[str]]:
    """Return the model of a Mineos deck, and notes on what was ignored or assumed.

    Its first line is a title. The second holds the anisotropy flag, the reference period and the table flag, and the
    third the number of rows and the last rows of the inner and the outer core. The rows are in SI units, and run from
    the centre outwards. An isotropic deck needs only the first six columns. A reference period that is not positive
    means no physical dispersion.
    """
    after_title = [line for line in lines[1:] if line.words]
    if len(after_title) < 2 or len(after_title[0].words) != 3:
        raise InputError(
            f"{path}: not a Mineos deck, whose second line is the anisotropy flag, reference period and table flag. "
            "The name of a TauP model must end in .nd"
        )
    flags_line, count_line, *rows = after_title

    anisotropic, reference_period_s, tabular = _parse_numbers(path, flags_line)
    if not tabular:
        raise InputError(f"{path} line {flags_line.number}: polynomial decks are not read. Write the model as a table")
    if anisotropic not in (0, 1) or reference_period_s > LONGEST_REFERENCE_PERIOD_S:
        refuse_implausible(
            f"{path} line {flags_line.number}: the anisotropy flag is {anisotropic:g} and the reference period "
            f"{reference_period_s:g} s. Give 0 or 1, and then a period such as 1"
        )
    row_count, *core_rows = _parse_numbers(path, count_line)
    if row_count != len(rows) or row_count == 0:
        raise InputError(f"{path} line {count_line.number}: {row_count:g} rows are announced, but {len(rows)} follow")

    # Turn the table over, so that it starts at the surface.
    width = 9 if anisotropic else 6
    table = _parse_table(path, rows, width, MINEOS_COLUMNS)[::-1]
    radius_km, density, vpv, vsv = table[:, :4].T / SI_PER_UNIT
    if radius_km[-1] != 0:
        raise InputError(f"{path} line {rows[0].number}: the first row must be the centre, at radius 0")
    depth_km = np.round(radius_km[0] - radius_km, 9)

    q_kappa, q_mu = table[:, 4:6].T
    _require_shear_q(path, q_mu)
    _refuse_inverse_q(path, rows[::-1], {"Qkappa": q_kappa, "Qmu": q_mu})

    if anisotropic:
        vph, vsh = table[:, 6:8].T / SI_PER_UNIT
        eta = table[:, 8]
    else:
        vph, vsh = vpv, vsv
        eta = np.ones_like(vpv)

    model = RadialModel.from_rows(
        path.name,
        np.column_stack([depth_km, density, vpv, vph, vsv, vsh, eta, q_mu, q_kappa]),
        reference_period_s=reference_period_s if reference_period_s > 0 else None,
        interpolation="cubic",
    )

    notes = _notes_on_core_rows(core_rows[:2], model)
    notes += _notes_on_further_columns(rows, width, "" if anisotropic else ", since the anisotropy flag is 0")
    if reference_period_s <= 0:
        notes.append(f"the reference period is {reference_period_s:g}, so there is no physical dispersion")
    return model, notes


def _notes_on_core_rows(announced: list[float], model: RadialModel) -> list[str]:
    """Return a note if the outer core is not where a deck says. The rows decide, so the model is still sound."""
    depth_km, vs_km_s = np.array([model.depth_km[::-1], model.vsv_km_s[::-1]])
    fluid_rows = (1 + np.flatnonzero((vs_km_s == 0) & (depth_km > model.sea_floor_km))).tolist()
    if len(announced) < 2:
        return []

    last_inner, last_outer = announced
    agrees = announced == [fluid_rows[0] - 1, fluid_rows[-1]] if fluid_rows else last_inner == last_outer
    if agrees:
        return []
    found = f"rows {fluid_rows[0]} to {fluid_rows[-1]} are" if fluid_rows else "no row of the core is"
    return [
        f"the outer core is announced as rows {last_inner + 1:g} to {last_outer:g}, but {found} fluid. The rows hold"
    ]


def _read_taup(path: Path, lines: list[_Line]) -> tuple[RadialModel, list[str]]:
    """Return the isotropic model of a TauP file, whose rows are in km, km/s and g/cm³, and notes on it.

    Qκ follows from 1/Qp = s/Qs + (1 − s)/Qκ, with s = 4Vs²/3Vp². Where Qp is too high for that, there is no bulk loss.
    """
    rows = [line for line in lines if line.words and not _names_a_discontinuity(line)]
    if not rows:
        raise InputError(f"{path}: there are no rows of {TAUP_COLUMNS}")
    if all(len(line.words) < 6 for line in rows):
        raise InputError(f"{path}: the model has no Q, which attenuation needs. Give the columns {TAUP_COLUMNS}")

    depth_km, vp, vs, density, q_p, q_mu = _parse_table(path, rows, 6, TAUP_COLUMNS).T
    if q_p.min() < 0:
        raise InputError(f"{path} line {rows[q_p.argmin()].number}: Qp is {q_p.min():g}. Use 0 for no loss")
    _require_shear_q(path, q_mu)
    _refuse_inverse_q(path, rows, {"Qp": q_p, "Qs": q_mu})

    shear_share = 4 / 3 * (vs * _reciprocal_or_zero(vp)) ** 2
    bulk_loss = _reciprocal_or_zero(q_p) - shear_share * _reciprocal_or_zero(q_mu)
    q_kappa = _reciprocal_or_zero(bulk_loss * _reciprocal_or_zero(1 - shear_share))

    eta = np.ones_like(vp)
    model = RadialModel.from_rows(path.name, np.column_stack([depth_km, density, vp, vp, vs, vs, eta, q_mu, q_kappa]))

    notes = [f"the columns are taken as {TAUP_COLUMNS}, with velocities that hold at 1 s"]
    if too_high := np.count_nonzero(bulk_loss < 0):
        notes.append(f"in {too_high} of {len(rows)} rows Qp is too high for Qs, and is taken as no bulk loss")
    return model, notes + _notes_on_further_columns(rows, 6)


def _notes_on_further_columns(rows: list[_Line], width: int, why: str = "") -> list[str]:
    """Return a note if any row has more than the `width` columns that are read."""
    return (
        [f"the columns after the first {width} are ignored{why}"] if any(len(row.words) > width for row in rows) else []
    )


def _notes_on_q(model: RadialModel) -> list[str]:
    """Return notes on values of Q in the solid rows that are possible, but more likely a mistake."""
    is_solid = np.array(model.vsv_km_s) > 0
    q_mu, q_kappa = np.array([model.q_mu, model.q_kappa])[:, is_solid]

    notes = []
    if not q_mu.all():
        notes.append(f"the shear Q is 0 in {np.count_nonzero(q_mu == 0)} solid rows, which is taken as no loss")
    if below_one := np.count_nonzero(((q_mu > 0) & (q_mu < 1)) | ((q_kappa > 0) & (q_kappa < 1))):
        notes.append(f"Q is below 1 in {below_one} solid rows, where no wave would travel. Is it 1/Q there?")
    if np.mean((q_kappa > 0) & (q_kappa < q_mu)) > 0.5:
        notes.append("the bulk Q is below the shear Q in most rows, unlike the Earth's. Are the two columns swapped?")
    return notes


def _refuse_inverse_q(path: Path, rows: list[_Line], columns: dict[str, Floats]) -> None:
    """Refuse a column of which at least half the values are between 0 and 1, as those of 1/Q would be."""
    for name, q in columns.items():
        is_too_low = (q > 0) & (q < 1)
        if is_too_low.any() and is_too_low.sum() >= np.count_nonzero(q >= 1):
            first = is_too_low.argmax()
            refuse_implausible(f"{path} line {rows[first].number}: {name} is {q[first]:g}. Give Q itself, and not 1/Q")


def _names_a_discontinuity(line: _Line) -> bool:
    """Return whether a line of a TauP file is a single name, such as "mantle" or "outer-core"."""
    return len(line.words) == 1 and line.words[0][0].isalpha()


def _require_shear_q(path: Path, q_mu: Floats) -> None:
    if not q_mu.any():
        raise InputError(f"{path}: the model has no Q, which attenuation needs: its shear Q is 0 in every row")


def _parse_table(path: Path, lines: list[_Line], width: int, columns: str) -> Floats:
    """Return the first `width` numbers of each line, with shape (lines, width). `columns` names them in an error."""
    for line in lines:
        if len(line.words) < width:
            raise InputError(f"{path} line {line.number}: {len(line.words)} values, but {width} are needed ({columns})")
    return np.array([_parse_numbers(path, line)[:width] for line in lines])


def _parse_numbers(path: Path, line: _Line) -> list[float]:
    """Return the words of a line as numbers. An exponent may be written with a D, as Fortran does."""
    for word in line.words:
        if not _FORTRAN_NUMBER.fullmatch(word):
            raise InputError(f"{path} line {line.number}: {word[:30]!r} is not a number")
    return [float(word.lower().replace("d", "e")) for word in line.words]


def _reciprocal_or_zero(values: Floats) -> Floats:
    """Return 1 / value where the value is positive, and 0 elsewhere. A Q of 0 stands for no loss."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
