"""Synthetic measurements through a stored model or a checkerboard."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import xarray as xr

from qstore.arrays import Floats
from qstore.earth.focusing import near_caustic
from qstore.earth.modes import solve_mode
from qstore.earth.prem import prem
from qstore.earth.region import around
from qstore.earth.sphere import Arcs
from qstore.errors import InputError
from qstore.formats.rows import REFUSALS, Chunk
from qstore.methods.attenuation import decay, ln_spreading
from qstore.methods.checkerboard import checkerboard
from qstore.methods.fields import Field, GridField, bracket
from qstore.methods.path_averages import PathAverager
from qstore.methods.path_data import lots
from qstore.outputs import replacing
from qstore.progress import track
from qstore.store import schema
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.names import check_name, find_model, label
from qstore.store.session import open_session
from qstore.threads import slices
from qstore.workflows import synth_paths
from qstore.workflows.batch import Source
from qstore.workflows.fields import open_field
from qstore.workflows.focusing import VelocityMaps
from qstore.workflows.ingest_measurements import SYNTHETIC_COLUMN, store_measurements
from qstore.workflows.ingest_model import store_model

VELOCITIES = ("phase_velocity_km_s", "group_velocity_km_s")
ATTENUATIONS = ("q_spatial", "q_temporal", "ln_amplitude_ratio", "amplitude")
OUTLIER_SIZE = {"velocity": 0.1, "attenuation": 1.5}
"""The standard deviation of an outlier's extra error, in the logarithm of the value."""


@dataclass(frozen=True)
class Synthesis:
    """The arguments of `Store.synth`, which describes them."""

    model: str | None
    checkerboard_deg: float
    contrast: float | None
    periods_s: tuple[float, ...] | None
    quantity: str | None
    wave: str
    mode: int
    orbit: int
    on: str
    where: str | None
    events: int | None
    stations: int | None
    paths: int
    distance_deg: tuple[float, float]
    noise: float
    outliers: float
    focusing: str | None
    source_terms: float
    receiver_terms: float
    seed: int


def synth(archive: Archive, plan: Synthesis, truth: str | None, output: Path | None) -> Row:
    """Into the store as a synthetic batch, or else into a file."""
    _check(archive, plan, truth, output)
    model, focusing = (name and label(find_model(archive, name)) for name in (plan.model, plan.focusing))
    plan = replace(plan, model=model, focusing=focusing)
    with open_session(archive) as session:
        if plan.on == "stored":
            paths = synth_paths.stored_paths(session, plan.where)
        else:
            counts = plan.events, plan.stations, plan.paths
            paths = synth_paths.drawn_paths(session, plan.on == "generated", counts, plan.distance_deg, plan.seed)
        identity = asdict(plan) | {"as_of_batch": None if plan.on == "generated" else session.as_of_batch}
    if len(paths) == 0:
        raise InputError("there are no paths to make measurements on")
    forward = _Forward(archive, plan, paths)
    digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()
    source = Source(
        "measurements",
        f"synth of {plan.model or 'a checkerboard'}",
        digest,
        json.loads(json.dumps(identity)),
        synthetic=True,
    )
    if output:
        outcome: Row = {
            "file": str(output),
            "batch_id": None,
            "rows_stored": _write(forward.tables(), output),
            "notes": [],
        }
    else:
        chunks = (Chunk(table, REFUSALS.empty_table()) for table in forward.tables())
        outcome = source.seen(archive) or store_measurements(
            archive, source, "synth", chunks, replace=False, skip_bad=False
        )
    if forward.impossible:
        outcome["notes"].append(f"{forward.impossible:,} left out: near a caustic, or with a 1/Q that is not positive")
    if truth and forward.board is not None:
        outcome["truth"] = store_model(archive, replace(source, kind="model"), truth, forward.board)["model"]
    return outcome | {"paths": len(paths), "quantity": forward.quantity}


class _Forward:
    def __init__(self, archive: Archive, plan: Synthesis, paths: pa.Table) -> None:
        self._plan, self._paths, self.impossible = plan, paths, 0
        self.board: xr.Dataset | None = None
        self._arcs = Arcs.between(*synth_paths.ends(paths), np.full(len(paths), plan.orbit))
        field = open_field(archive, find_model(archive, plan.model)) if plan.model else self._checkerboard()
        self._periods_s = np.array(sorted(set(plan.periods_s))) if plan.periods_s else field.levels
        if field.axis != "period_s" or field.quantity not in (
            *VELOCITIES,
            "q_spatial",
            "q_temporal",
            "inverse_q_temporal",
        ):
            raise InputError(f"{plan.model} holds {field.quantity}, which does not predict surface-wave measurements")
        if np.isnan(bracket(field.levels, self._periods_s)[1]).any():
            raise InputError(
                f"{plan.model} covers {field.levels[0]:g} to {field.levels[-1]:g} s. Keep --periods within that."
            )
        self.quantity = plan.quantity or {"inverse_q_temporal": "ln_amplitude_ratio"}.get(
            field.quantity, field.quantity
        )
        self._velocity = field.quantity in VELOCITIES
        if self.quantity not in (possible := (field.quantity,) if self._velocity else ATTENUATIONS):
            raise InputError(f"a model of {field.quantity} can give {', '.join(possible)}, not {self.quantity}")
        if self._velocity and (plan.focusing or plan.source_terms or plan.receiver_terms):
            raise InputError("focusing and source and receiver terms act on amplitudes, not on velocities")
        self._spatial = field.quantity == "q_spatial"
        self._average = PathAverager(
            field, self._periods_s, np.asarray if "inverse" in field.quantity else np.reciprocal, self._arcs
        )
        if np.isnan(self._average.mean).any():
            raise InputError(f"the paths lie outside {plan.model}. Use --on stored or --on catalogue.")
        self._maps = VelocityMaps.load(archive, plan.focusing, self._periods_s, 40) if plan.focusing else None
        self._terms = {
            "true_source_term": _terms(paths["event"], plan.source_terms, 1),
            "true_receiver_term": _terms(
                pc.binary_join_element_wise(paths["network"], paths["station"], "."), plan.receiver_terms, 2
            ),
        }

    def tables(self) -> Iterator[pa.Table]:
        plan, periods, line = self._plan, len(self._periods_s), 1
        noise, chance = (np.random.default_rng([plan.seed, stream]) for stream in (1, 2))
        outlying = chance.random(len(self._paths)) < plan.outliers
        blunder = outlying * chance.normal(
            0, OUTLIER_SIZE["velocity" if self._velocity else "attenuation"], len(outlying)
        )
        for part in track(slices(len(self._paths), max(1, 500_000 // periods)), "making synthetic measurements"):
            error = noise.normal(0, plan.noise, (part.stop - part.start, periods)) + blunder[part, None]
            values = self._values(part, error).ravel()
            cell = np.flatnonzero(np.isfinite(values))
            self.impossible += len(values) - len(cell)
            path, count = part.start + cell // periods, len(cell)
            constants = {
                "wave": plan.wave,
                "mode": pa.scalar(plan.mode, pa.int16()),
                "orbit": pa.scalar(plan.orbit, pa.int16()),
            }
            constants |= {"component": "T" if plan.wave == "love" else "Z", "quantity": self.quantity}
            constants |= {"sigma": pa.scalar(None, pa.float64()), SYNTHETIC_COLUMN: 1.0}
            columns = {"line": line + np.arange(count)} | {
                name: self._paths[name].take(path) for name in self._paths.column_names
            }
            columns |= {"period_s": self._periods_s[cell % periods], "value": values[cell]}
            columns |= {name: pa.repeat(value, count) for name, value in constants.items()}
            columns |= {name: terms[path] for name, terms in self._terms.items() if terms.any()}
            yield pa.table(columns | ({"true_outlier": outlying[path] * 1.0} if plan.outliers else {}))
            line += count

    def _values(self, part: slice, error: Floats) -> Floats:
        arcs, average = self._arcs[part], self._average(self._arcs[part])
        if self._velocity:
            return np.exp(error) / average
        length_km, elastic = arcs.length_km[:, None], sum(terms[part, None] for terms in self._terms.values())
        if self._maps:
            elastic = elastic + np.where(near_caustic(arcs)[:, None], np.nan, self._maps.ln_focusing(arcs))
        own = "q_spatial" if self._spatial else "q_temporal"
        if self.quantity != own or np.any(elastic):
            ln_a = decay(length_km, self._periods_s, self._speed(own)) * average + elastic
            if self.quantity == "amplitude":
                return np.exp(ln_a + ln_spreading(length_km, "spherical") + error)
            if self.quantity == "ln_amplitude_ratio":
                return (
                    ln_a
                    - decay(length_km, self._periods_s, self._speed("q_temporal")) / self._prem("q_temporal")
                    + error
                )
            average = ln_a / decay(length_km, self._periods_s, self._speed(self.quantity))
        return np.exp(error) / np.where(average > 0, average, np.nan)

    def _speed(self, kind_of_q: str) -> Floats:
        """The velocity that goes with a kind of Q, chosen as an inversion would choose it."""
        if kind_of_q == "q_spatial" and self._maps and self.quantity == "q_spatial":
            return self._maps.mean_km_s
        return self._prem("phase_velocity_km_s" if kind_of_q == "q_spatial" else "group_velocity_km_s")

    def _prem(self, name: str, periods_s: Floats | None = None) -> Floats:
        periods_s = self._periods_s if periods_s is None else periods_s
        return np.array(
            [getattr(solve_mode(prem(), self._plan.wave, period_s, self._plan.mode), name) for period_s in periods_s]
        )

    def _checkerboard(self) -> Field:
        """About PREM's value at each period."""
        plan, periods_s = self._plan, np.array(sorted(set(self._plan.periods_s or (50.0, 100.0, 150.0))))
        quantity = (
            plan.quantity
            if plan.quantity in (*VELOCITIES, "q_spatial")
            else "q_temporal"
            if plan.quantity
            else "q_spatial"
        )
        contrast = (0.03 if quantity in VELOCITIES else 0.5) if plan.contrast is None else plan.contrast
        region = around(self._arcs).rounded_out(plan.checkerboard_deg / 10)
        self.board = checkerboard(
            region, plan.checkerboard_deg, contrast, periods_s, self._prem(quantity, periods_s), quantity
        )
        self.board.attrs |= {"wave": plan.wave, "mode": plan.mode}
        return GridField(self.board)


def _terms(names: pa.ChunkedArray, sigma: float, stream: int) -> Floats:
    """Drawn from the name, so that a station keeps its gain from one call to the next."""
    if not sigma:
        return np.zeros(len(names))
    encoded = names.combine_chunks().dictionary_encode()
    draws = [
        np.random.default_rng([lot, stream]).normal(0, sigma) for lot in lots(encoded.dictionary.to_pylist()).tolist()
    ]
    return np.array(draws)[encoded.indices.to_numpy()]


def _check(archive: Archive, plan: Synthesis, truth: str | None, output: Path | None) -> None:
    if plan.on not in synth_paths.GEOMETRIES:
        raise InputError(f"--on is {plan.on!r}. Use one of {', '.join(synth_paths.GEOMETRIES)}.")
    if plan.where and plan.on != "stored":
        raise InputError("--where chooses among stored paths, so it needs --on stored")
    for name in ("noise", "outliers", "source_terms", "receiver_terms", "seed", "mode"):
        if not 0 <= getattr(plan, name) <= (1 if name == "outliers" else 2**31):
            raise InputError(f"--{name.replace('_', '-')} is {getattr(plan, name)}, which is out of range")
    for name in ("paths", "events", "stations", "orbit", "checkerboard_deg"):
        if getattr(plan, name) is not None and not 0 < getattr(plan, name) <= (32 if name == "orbit" else 20_000_000):
            raise InputError(f"--{name.removesuffix('_deg')} is {getattr(plan, name)}, which is out of range")
    if output and output.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"cannot tell what to write to {output}. End its name in .csv or .parquet.")
    if truth and plan.model:
        raise InputError(f"--truth stores the checkerboard, but the truth here is {plan.model}")
    if truth:
        check_name(archive, schema.model_versions, truth)


def _write(tables: Iterator[pa.Table], path: Path) -> int:
    count, writer = 0, None
    with replacing(path) as temporary:
        for table in tables:
            if pc.any(table["source_is_station"]).as_py():
                raise InputError("station-pair paths can be synthesised into the store, but not into a file")
            table = table.rename_columns({"value": table["quantity"][0].as_py()} if len(table) else {})
            table = table.drop_columns(["line", "source_is_station", "source_network", "quantity", "sigma"])
            kind = pyarrow.csv.CSVWriter if path.suffix.lower() == ".csv" else pyarrow.parquet.ParquetWriter
            if len(table):
                writer = writer or kind(str(temporary), table.schema)
                writer.write_table(table)
            count += len(table)
        if writer:
            writer.close()
    return count
