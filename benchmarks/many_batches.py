"""A store that grew by 1,000 small daily batches, against one that got the same synthetic rows at once.

    python benchmarks/many_batches.py FOLDER [--days 1000] [--update-every 25]

Both stores are kept in FOLDER for the next run. Nobody compacts or collects garbage in either.
"""

import argparse
import shutil
import time
from pathlib import Path

import duckdb
from measuring import megabytes, qstore

from qstore import Store

EVENTS_A_DAY, PATHS_A_DAY, REPEATS = 4, 160, 3
COMMANDS = {
    "count": ["sql", "select count(*) from measurements"],
    "grouped query": ["sql", "select station, period_s, median(value) from observations group by all", "--csv"],
    "one event": ["sql", "from observations where event = 'SYN0-00002'", "--csv"],
    "report": ["query", "worst-stations"],
    "why": ["why", "q", "--event", "SYN0-00002"],
    "status": ["status"],
}


def make_stores(folder: Path, days: int, update_every: int) -> None:
    shutil.rmtree(folder / "work", ignore_errors=True)
    one, many = Store.init(folder / "work" / "one"), Store.init(folder / "work" / "many")
    everything, day_file = folder / "work" / "everything.parquet", folder / "work" / "day.parquet"
    sizes = {"events": EVENTS_A_DAY * (days + 1), "paths": PATHS_A_DAY * (days + 1), "stations": 300}
    one.synth(periods_s=[50, 75, 100, 150, 200], noise=0.1, output=everything, **sizes)
    duckdb.sql("set enable_progress_bar = false")
    duckdb.sql(f"""
        create table rows as
        select *, (dense_rank() over (order by event_time, event) - 1) // {EVENTS_A_DAY} as day from '{everything}'""")

    def rows_of(condition: str, path: Path) -> Path:
        duckdb.sql(f"select * exclude (day) from rows where {condition}").write_parquet(str(path))
        return path

    last = duckdb.sql("select max(day) from rows").fetchall()[0][0]
    rows_of(f"day = {last}", folder / "work" / "next.parquet")
    one.ingest_measurements(rows_of(f"day < {last}", day_file))
    one.invert("q", recipe="qadr17")
    for day in range(last):
        rows_of(f"day = {day}", day_file)
        start = time.perf_counter()
        many.ingest_measurements(day_file)
        if (day + 1) % 100 == 0:
            print(f"day {day + 1}: ingest took {time.perf_counter() - start:.2f} s", flush=True)
        if (day + 1) % update_every == 0 or day + 1 == last:
            many.update("q") if len(many.log()) else many.invert("q", recipe="qadr17")
    (folder / "work").rename(folder / f"{days}-{update_every}")


def measure(store: Path) -> dict[str, float]:
    """Whole processes, the best of a few."""
    seconds = {name: min(qstore(store, *line).seconds for _ in range(REPEATS)) for name, line in COMMANDS.items()}
    copy, runs = store.with_name("copy"), []
    for _ in range(REPEATS):
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(store, copy)
        ingest = qstore(copy, "ingest", "measurements", store.with_name("next.parquet"))
        runs.append((ingest.seconds, qstore(copy, "update", "q").seconds))
    shutil.rmtree(copy)
    return seconds | {"ingest a day": min(run[0] for run in runs), "update": min(run[1] for run in runs)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--days", type=int, default=1000)
    parser.add_argument("--update-every", type=int, default=25, help="days between versions of the model")
    options = parser.parse_args()
    stores = options.folder / f"{options.days}-{options.update_every}"
    if not stores.exists():
        make_stores(options.folder, options.days, options.update_every)
    for name in ("one", "many"):
        status, files = Store(stores / name).status(), Store(stores / name).sql("from raw.files where batch_id > 0")
        print(
            f"{status['measurements']:,} measurements in {status['batches']:,} batches and {len(files)} files, "
            f"{status['model_versions']} versions, {megabytes(stores / name):,.0f} MB"
        )
    one, many = measure(stores / "one"), measure(stores / "many")
    print(f"{'':14} {'one batch':>10} {'many':>8} {'ratio':>6}")
    for name in one:
        print(f"{name:14} {one[name]:8.2f} s {many[name]:6.2f} s {many[name] / one[name]:6.2f}")


if __name__ == "__main__":
    main()
