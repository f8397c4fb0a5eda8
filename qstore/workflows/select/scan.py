"""One pass over the archive that judges every live measurement, and loads those that pass into compact arrays."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qstore.arrays import Floats, Ints
from qstore.earth.sphere import unit_vectors
from qstore.earth.surface_wave import SurfaceWave
from qstore.errors import RecipeError
from qstore.inverse.held_out.groups import source_hashes
from qstore.methods.data.selected import Paths, Selected, distinct_keys
from qstore.progress import report_progress
from qstore.recipes.recipe import Recipe
from qstore.store.querying.session import Session, identifier, literal
from qstore.workflows.select.conditions import kind_criteria
from qstore.workflows.select.rules import SelectionRules
from qstore.workflows.select.selection import Selection, SelectionStep
from qstore.workflows.select.source_corrections import note_on_source_corrections, with_source_corrections

OPTIONAL_COLUMNS = ("sigma", "reference_velocity_km_s")
MOST_WAVES = 1000
MODES_PER_WAVE = 2**16
"""In the scan a branch is one integer: the index of the wave's name times this, plus the mode."""


def scan(session: Session, recipe: Recipe, rules: SelectionRules) -> Selection:
    """Return the selection as the SQL rules leave it. The recipe's quantities must be settled.

    An update runs the rules on old rows too. That costs no second pass, and a rule may compare a row with others.
    """
    quantities = list(recipe.selection.quantity)
    wave_names = [recipe.selection.wave]
    if wave_names == ["any"]:
        wave_names = session.table("select distinct wave from raw.measurements order by 1")[0].to_pylist()
    optional = [name for name in OPTIONAL_COLUMNS if name in session.columns("raw.measurements")]
    query = f"""
        select
            measurement_id, _step, _unjudged, path_id, orbit, period_s,
            value - coalesce(_source_correction, 0) as value, _source_correction is not null as corrected,
            {_index_sql("quantity", quantities)} as quantity,
            {_index_sql("wave", wave_names)}::integer * {MODES_PER_WAVE} + mode as branch
            {"".join(f", {identifier(name)}" for name in optional)}
        from ({with_source_corrections(session, recipe.selection, rules.judged_sql())})"""

    steps = [SelectionStep(criterion.name, criterion.condition) for criterion in rules.criteria]
    gathered, judged = _GatheredRows(optional, len(kind_criteria(recipe.selection))), 0
    for chunk in session.chunks(query, what="the selection"):
        judged += len(chunk)
        report_progress(f"judging measurements: {judged:,}")
        _count_verdicts(steps, chunk)
        gathered.add(chunk)

    data = gathered.selected(session, quantities, wave_names)
    return Selection(
        recipe,
        session.as_of_batch,
        steps,
        data,
        gathered.take("ruled_out_id"),
        gathered.take("ruled_out_by"),
        gathered.take("ruled_out_path_id"),
        _surface_waves(gathered.ruled_out_waves, wave_names),
        notes=[note_on_source_corrections(gathered.corrected, len(data))] if recipe.selection.correct_sources else [],
    )


class _GatheredRows:
    """The columns of the scan, chunk by chunk. Each is let go as soon as it has been joined up, to save memory."""

    def __init__(self, optional: list[str], kind_steps: int) -> None:
        """`kind_steps` is the number of steps that choose the quantity, wave, mode and periods. They come first."""
        self._optional = optional
        self._kind_steps = kind_steps
        self.corrected = 0  # how many of the rows that passed have a source correction
        self.ruled_out_waves: set[tuple[int, float]] = set()  # by branch and period
        self._chunks: dict[str, list[np.ndarray]] = defaultdict(list)
        self._wave_numbers: dict[tuple[int, float], int] = {}  # by branch and period, in order of appearance

    def add(self, chunk: pa.RecordBatch) -> None:
        step = chunk["_step"].to_numpy()
        self._chunks["ruled_out_id"].append(chunk["measurement_id"].to_numpy()[step > 0])
        self._chunks["ruled_out_by"].append(step[step > 0])

        ruled_out = chunk.select(["path_id", "branch", "period_s"]).filter(pa.array(step > self._kind_steps))
        path_id = ruled_out["path_id"].to_numpy()
        self._chunks["ruled_out_path_id"].append(distinct_keys(path_id, int(path_id.max(initial=0)) + 1)[0])
        if len(self.ruled_out_waves) < MOST_WAVES:
            self.ruled_out_waves.update(_distinct_waves(ruled_out)[0][:MOST_WAVES])

        passed = chunk.drop_columns(["_step", "_unjudged"]).filter(pa.array(step == 0))
        self.corrected += passed["corrected"].true_count
        self._chunks["wave_number"].append(self._number_waves(passed))
        for name in ("measurement_id", "path_id", "orbit", "quantity", "value"):
            self._chunks[name].append(passed[name].to_numpy())
        for name in self._optional:
            if passed[name].null_count == len(passed):
                self._chunks[name].append(np.broadcast_to(np.nan, len(passed)))  # which takes no memory
            else:
                self._chunks[name].append(passed[name].to_numpy(zero_copy_only=False))

    def take(self, name: str) -> np.ndarray:
        return np.concatenate(self._chunks.pop(name))

    def selected(self, session: Session, quantities: list[str], wave_names: list[str]) -> Selected:
        """Return the rows that passed, by ascending id."""
        ids = self.take("measurement_id")
        by_id = slice(None) if (ids[1:] > ids[:-1]).all() else np.argsort(ids, kind="stable")
        paths, path_index = _load_paths(session, self.take("path_id")[by_id], self.take("orbit")[by_id])

        # Put the waves in order of name, mode and period.
        in_order = sorted(self._wave_numbers)
        index_of_number = np.argsort([self._wave_numbers[key] for key in in_order]).astype(np.int16)

        def optional(name: str) -> Floats | None:
            has_values = any(chunk.strides[0] for chunk in self._chunks[name])  # a broadcast NaN has no stride
            return self.take(name)[by_id] if has_values else None

        return Selected(
            paths=paths,
            waves=_surface_waves(in_order, wave_names),
            quantities=quantities,
            measurement_id=ids[by_id],
            path_index=path_index,
            wave_index=index_of_number[self.take("wave_number")[by_id]],
            quantity_index=self.take("quantity")[by_id],
            value=self.take("value")[by_id],
            rejected_by=np.zeros(len(ids), np.int8),
            sigma=optional("sigma"),
            reference_velocity_km_s=optional("reference_velocity_km_s"),
        )

    def _number_waves(self, chunk: pa.RecordBatch) -> Ints:
        """Return the number of each row's branch and period, and give numbers to those that are new."""
        waves, place = _distinct_waves(chunk)
        numbers = [self._wave_numbers.setdefault(wave, len(self._wave_numbers)) for wave in waves]
        if len(self._wave_numbers) > MOST_WAVES:
            raise RecipeError(
                f"the selection has more than {MOST_WAVES:,} distinct periods. Name some in selection.periods_s."
            )
        return np.array(numbers, np.int16)[place]


def _distinct_waves(chunk: pa.RecordBatch) -> tuple[list[tuple[int, float]], Ints]:
    """Return the distinct pairs of branch and period in some rows, and the place of each row's among them."""
    branch, period = chunk["branch"].dictionary_encode(), chunk["period_s"].dictionary_encode()
    branches, periods_s = branch.dictionary.to_numpy(), period.dictionary.to_numpy()
    pair = branch.indices.to_numpy() * len(periods_s) + period.indices.to_numpy()
    pairs, place = distinct_keys(pair, len(branches) * len(periods_s))
    branch_index, period_index = np.divmod(pairs, len(periods_s))
    return list(zip(branches[branch_index].tolist(), periods_s[period_index].tolist(), strict=True)), place


def _surface_waves(waves: Iterable[tuple[int, float]], wave_names: list[str]) -> list[SurfaceWave]:
    return [
        SurfaceWave(wave_names[branch // MODES_PER_WAVE], branch % MODES_PER_WAVE, period_s)
        for branch, period_s in waves
    ]


def _index_sql(column: str, names: list[str]) -> str:
    """Return SQL for the index of a column's text among `names`, so that no text is loaded per measurement."""
    cases = "".join(f" when {column} = {literal(name)} then {index}" for index, name in enumerate(names[1:], 1))
    return f"(case{cases} else 0 end)::tinyint" if cases else "0::tinyint"


def _count_verdicts(steps: list[SelectionStep], chunk: pa.RecordBatch) -> None:
    rejected = np.bincount(chunk["_step"].to_numpy(), minlength=len(steps) + 1)[1:]
    for step, count in zip(steps, rejected.tolist(), strict=True):
        step.rejected += count

    if chunk["_unjudged"].to_numpy().any():
        for pattern in pc.value_counts(chunk["_unjudged"]).to_pylist():
            for bit, step in enumerate(steps):
                if pattern["values"] >> bit & 1:
                    step.unjudged += pattern["counts"]


def _load_paths(session: Session, path_id: Ints, orbit: Ints) -> tuple[Paths, Ints]:
    """Return the distinct paths and orbits of some measurements, and the index of each measurement's among them."""
    # The order of the sources and stations is by what they are, and not by id, so it is the same in any store.
    stored = session.table(
        "select path_id, coalesce(event_id, -source_station_id) as source_id, station_id, location from raw.paths"
    )
    sources = session.table(
        "select source_id, name, lat, lon, batch_id from sources order by origin_time, name, lat, lon"
    )
    stations = session.table(
        "select station_id, lat, lon, batch_id from stations order by network, station, location, start_time, lat, lon"
    )

    # One integer stands for a path and an orbit together.
    orbits = int(orbit.max(initial=1))
    key = path_id.astype(np.int64) * orbits + orbit - 1 if orbits > 1 else path_id
    keys, place = distinct_keys(key, (int(path_id.max(initial=0)) + 1) * orbits)
    their_id, their_orbit = keys // orbits, (keys % orbits + 1).astype(np.int16)

    stored = stored.take(_row_numbers(their_id, stored["path_id"]))
    source = _row_numbers(stored["source_id"].to_numpy(), sources["source_id"])
    station = _row_numbers(stored["station_id"].to_numpy(), stations["station_id"])
    location_codes = pa.array(sorted(stored["location"].unique().to_pylist()), pa.string())
    location = pc.index_in(stored["location"], location_codes).to_numpy()

    order = np.lexsort((location, source, their_orbit, station))
    source, station = source[order], station[order]
    paths = Paths(
        path_id=their_id[order],
        orbit=their_orbit[order],
        source_id=sources["source_id"].to_numpy()[source],
        station_id=stations["station_id"].to_numpy()[station],
        source_xyz=unit_vectors(sources["lat"].to_numpy(), sources["lon"].to_numpy())[source],
        receiver_xyz=unit_vectors(stations["lat"].to_numpy(), stations["lon"].to_numpy())[station],
        source_hash=source_hashes(sources["name"].to_pylist())[source],
        positioned_in_batch=np.maximum(
            sources["batch_id"].to_numpy()[source], stations["batch_id"].to_numpy()[station]
        ),
    )
    index_in_order = np.empty(len(order), np.int32)
    index_in_order[order] = np.arange(len(order))
    return paths, index_in_order[place]


def _row_numbers(ids: Ints, column: pa.ChunkedArray) -> Ints:
    """Return the row of a table at which its column of ids has each of those."""
    return pc.index_in(pa.array(ids, column.type), column.combine_chunks()).to_numpy()
