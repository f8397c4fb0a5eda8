"""Small synthetic stores, and the means to compare, damage and interrupt them."""

import gc
import multiprocessing
import os
import signal
import sqlite3
import traceback
import warnings
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa

from qstore.store import schema
from qstore.store.archive import attach

QUICK = {"inversion.degree": 4, "inversion.correlation_deg": 40, "inversion.held_out_fraction": 0}
"""Settings with which qadr17 takes a moment."""
sqlite_only = pytest.mark.parametrize("database", ["sqlite"])
postgres_only = pytest.mark.parametrize("database", ["postgresql"])
STATIONS = [(f"S{n:02d}", round(20 * np.sin(2.4 * n), 2), round((37.1 * n) % 60 - 30, 2)) for n in range(12)]


def write_day(folder, day, events=2, periods_s=(100,), scale=1.0, **further):
    """Synthetic Q at every station, from that day's own events. They come in close pairs, which will cluster."""
    random = np.random.default_rng(day)
    lines = [
        ",".join(["event,event_time,event_lat,event_lon,station,station_lat,station_lon,period_s,q_spatial", *further])
    ]
    places = np.repeat(random.uniform([-20, -30], [20, 30], (events, 2)), 2, axis=0) + random.random((2 * events, 2))
    for number, (lat, lon) in enumerate(places[:events]):
        time = np.datetime64("2020-01-01T00:00:00") + np.timedelta64(24 * 60 * day + 30 * number, "m")
        for station, station_lat, station_lon in STATIONS:
            for period_s in periods_s:
                q = scale * 130 * np.exp(0.2 * np.sin(np.radians(lat + station_lat)) + 0.02 * random.normal())
                cells = (
                    f"E{day}-{number}",
                    time,
                    f"{lat:.2f}",
                    f"{lon:.2f}",
                    station,
                    station_lat,
                    station_lon,
                    period_s,
                )
                lines.append(",".join(map(str, [*cells, f"{q:.2f}", *further.values()])))
    path = Path(folder) / f"day-{day}.csv"
    path.write_text("\n".join(lines) + "\n")
    return path


def write_velocity_map(folder):
    nodes = [(lat, lon) for lat in range(-90, 91, 15) for lon in range(-180, 180, 15)]
    rows = [f"{lat},{lon},{4.1 + 0.02 * np.cos(np.radians(lat)) * np.sin(np.radians(lon)):.4f}" for lat, lon in nodes]
    path = Path(folder) / "velocity.csv"
    path.write_text("\n".join(["lat,lon,phase_velocity_km_s", *rows]) + "\n")
    return path


def populate(store, folder, settings=QUICK):
    """Batches: 1 the map c@1; 2 day 1, from which q@1; 3 day 2; 4 a retraction, after which q@2."""
    store.ingest_model(write_velocity_map(folder), name="c", period_s=100)
    store.ingest_measurements(write_day(folder, 1, events=24, correlation=0.9), synthetic=True)
    store.invert("q", recipe="qadr17", settings=settings | {"focusing.model": "c", "focusing.degree": 6})
    store.tag("q", "paper")
    store.ingest_measurements(write_day(folder, 2, correlation=0.8), synthetic=True)
    store.retract(where="event = 'E1-0' and station < 'S06'", reason="a clock error")
    store.update("q")


_attached = cache(attach)


def state(root):
    """What a store holds, without the times and software versions that differ from run to run."""
    catalogue = _attached(root).catalogue
    counts = [
        sa.select(sa.func.count()).select_from(t).scalar_subquery().label(t.name)
        for t in schema.metadata.tables.values()
    ]
    files = sorted(row["path"] for row in catalogue.rows(schema.files.select()))
    return catalogue.rows(sa.select(*counts))[0] | {"paths": files}


def all_rows(root):
    return rows_in(_attached(root).catalogue)


def rows_in(catalogue):
    return {name: catalogue.rows(t.select().order_by(*t.primary_key)) for name, t in schema.metadata.tables.items()}


def manifest(store, content):
    files = schema.files
    rows = attach(store.path).catalogue.rows(files.select().where(files.c.content == content))
    return sorted(row["path"] for row in rows)


def files_in(folder):
    """Every file below a folder, with its bytes."""
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def alter(root, statement, *values):
    """Change a SQLite catalogue behind qstore's back, with foreign keys off."""
    with closing(sqlite3.connect(root / "catalogue.sqlite")) as connection, connection:
        connection.execute(statement, values)


def flip_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


class Child:
    """A function running in a fork of this process, which has everything imported and compiled."""

    TIMEOUT_S = 120

    def __init__(self, function, *arguments):
        context = multiprocessing.get_context("fork")
        self._results, sender = context.Pipe(duplex=False)

        def run():
            gc.freeze()  # a collection would copy the whole inherited heap
            try:
                sender.send((function(*arguments), None))
            except BaseException:
                sender.send((None, traceback.format_exc()))

        self.process = context.Process(target=run, daemon=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            self.process.start()
        sender.close()

    def result(self):
        """What the function returned, or the negative number of the signal that killed it."""
        try:
            assert self._results.poll(self.TIMEOUT_S), "the child process hangs"
            value, failure = self._results.recv()
        except EOFError:
            self.process.join()
            return self.process.exitcode
        finally:
            self.process.kill()
            self.process.join()
            self._results.close()
        assert failure is None, failure
        return value


@contextmanager
def fault_at(step, fault, flushes=False):
    """Call `fault` at a step, given by number or kind.

    The steps are just before each catalogue "write", "rename", "commit" and, if asked, "flush", and once "committed".
    Of a run of writes, only the first two count.
    """
    steps = []

    def tick(kind):
        if kind == "write" and steps[-2:] == ["write", "write"]:
            return  # nothing reaches the disk between these
        steps.append(kind)
        if step in (len(steps) - 1, kind):
            fault()

    def ticking(function, kind):
        def wrapped(*arguments, **keywords):
            tick(kind)
            result = function(*arguments, **keywords)
            if kind == "commit":
                tick("committed")
            return result

        return wrapped

    def before_statement(connection, cursor, statement, *_):
        if statement.lstrip().lower().startswith(("insert", "update", "delete", "alter", "drop")):
            tick("write")

    sa.event.listen(sa.Engine, "before_cursor_execute", before_statement)
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Path, "rename", ticking(Path.rename, "rename"))
            patch.setattr(sa.RootTransaction, "commit", ticking(sa.RootTransaction.commit, "commit"))
            if flushes:
                patch.setattr(os, "fsync", ticking(os.fsync, "flush"))
            yield steps
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", before_statement)


def killed_at(step, function, *arguments, flushes=False):
    """Run a function in another process, and SIGKILL that at a step. False if it never got so far."""

    def run():
        with fault_at(step, lambda: os.kill(os.getpid(), signal.SIGKILL), flushes):
            function(*arguments)

    return Child(run).result() == -signal.SIGKILL
