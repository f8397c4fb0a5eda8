"""The column `source_sensitivity`, derived from stored moment tensors for measurements whose files did not give it."""

import numpy as np
import pyarrow as pa

from qstore.earth.surface_wave import SurfaceWave
from qstore.formats.events.centroids import MOMENT_TENSOR_COLUMNS
from qstore.progress import track
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.querying.session import Session, literal
from qstore.workflows.select.earth_file import earth_file, require_earth_unedited
from qstore.workflows.select.reference import open_earth

COLUMN = "source_sensitivity"
DERIVED_NOTE = "source_sensitivity: derived from moment tensors where the files have none"
"""What a selection that derived the column says of it. Stores hold this text."""
MOST_WAVES = 200
"""Each wave, mode and period costs a mode and a column, so any beyond this many stay unjudged."""


def with_derived_sensitivity(session: Session, earth_name: str, condition: str) -> str | None:
    """Return a query for `observations` with the column filled in where the condition holds, or None if none can be.

    The radiation pattern of amplitude repeats every 180°, so all orbits of a path have the same value. A wave that the
    Earth model does not have gets none.
    """
    if not session.value("select count(m_rr) from raw.event_revisions"):
        return None

    is_stored = COLUMN in session.columns("raw.measurements")
    lacking = f"from raw.measurements where {condition}"
    if is_stored:
        lacking += f" and {COLUMN} is null"
    paths = session.table(f"""
        select path_id, azimuth_deg, e.depth_km, {", ".join(MOMENT_TENSOR_COLUMNS)}
        from paths join events e using (event_id)
        where m_rr is not null and e.depth_km < 1000 and path_id in (select path_id {lacking})""")
    if len(paths) == 0:
        return None

    waves = session.rows(f"select distinct wave, mode, period_s {lacking} order by all limit {MOST_WAVES}")
    by_wave = _sensitivities(
        paths, [SurfaceWave(**wave) for wave in waves], str(earth_file(session.archive, earth_name) or earth_name)
    )
    if not by_wave:
        return None

    # The values are joined as a row per path and a column per wave, which is far smaller than a row per measurement.
    columns, cases = {"path_id": paths["path_id"]}, ""
    for number, (wave, values) in enumerate(by_wave.items()):
        columns[f"wave_{number}"] = values
        is_wave = f"period_s = '{wave.period_s!r}' and mode = {wave.mode} and wave = {literal(wave.wave)}"
        cases += f" when {is_wave} then d.wave_{number}"
    session.register("derived_sensitivity", pa.table(columns))

    derived = f"case{cases} end"
    filled = f"replace (coalesce(o.{COLUMN}, {derived}) as {COLUMN})" if is_stored else f", {derived} as {COLUMN}"
    return f"select o.* {filled} from observations o left join derived_sensitivity d using (path_id)"


def require_same_derivation(archive: Archive, selection: Row) -> None:
    """Refuse to run a stored selection's rules again if the column would be derived from another Earth model."""
    if DERIVED_NOTE in selection["notes"]:
        require_earth_unedited(archive, selection, f"Put it back: {COLUMN} was derived from it.")


def _sensitivities(paths: pa.Table, waves: list[SurfaceWave], earth_name: str) -> dict[SurfaceWave, pa.Array]:
    """Return the value on each path for each wave that the Earth model has."""
    from qstore.earth.modes.solver import Mode
    from qstore.earth.radiation import source_sensitivity

    tensors = np.column_stack([paths[name].to_numpy() for name in MOMENT_TENSOR_COLUMNS])
    depth_km, azimuth_deg = paths["depth_km"].to_numpy(), paths["azimuth_deg"].to_numpy()
    modes = open_earth(earth_name).existing_modes(waves)

    by_wave = {}
    for wave, mode in track(list(modes.items()), "computing source radiation"):
        assert isinstance(mode, Mode)  # it was solved for, so it has eigenfunctions
        by_wave[wave] = pa.array(source_sensitivity(mode, tensors, depth_km, azimuth_deg), from_pandas=True)
    return by_wave
