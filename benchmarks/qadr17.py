"""qadr17 on a synthetic archive of the paper's size: ingest, inversion, an update with 1 % new events, and why.
q-map is timed on the same archive.

    python benchmarks/qadr17.py FOLDER [--scale 10]

The archive is kept in FOLDER for the next run. It takes 1 GB, and the store 1 GB more, per unit of scale.
"""

import argparse
import json
import shutil
from pathlib import Path

from measuring import megabytes, python, qstore

CURVES, EVENTS, STATIONS, PERIODS = 372_629, 7_500, 420, "50:260:10"
FLOOR = """
import time, numpy
g = numpy.random.default_rng(0).standard_normal((67_500, 841))
g.T @ g
start = time.perf_counter()
for _ in range(33):
    g.T @ g
print(time.perf_counter() - start)
"""
# The columns that the rules read, spread so that they reject about what the paper's Table 1 shows.
ADD_COLUMNS = """
import duckdb
duckdb.sql("set enable_progress_bar = false")
duckdb.sql('''copy (
    select event, event_time, event_lat, event_lon, event_depth_km, network, station, station_lat, station_lon,
        period_s, round(q_spatial, 2) as q_spatial,
        round(exp(1.44 * (hash(event, station) % 1000 / 1000 - 0.5)), 3) as waveform_amplitude_ratio,
        round(hash(station, event, 1) % 1000 / 1000 * 0.0175 * (1 + 0.1 * sin(period_s / 40 + event_lon)), 5)
            as source_sensitivity
    from '{source}') to '{target}' ''')
"""


def make_archive(folder: Path, scale: int) -> None:
    """With scale 10 there are ten times the events at the same stations."""
    store = folder / "maker"
    shutil.rmtree(store, ignore_errors=True)
    qstore(store, "init")
    for name, share, seed in (("archive", 1, 0), ("new", 0.01, 1)):
        sizes = (
            f"--paths {round(CURVES * scale * share)} --events {round(EVENTS * scale * share)} --stations {STATIONS}"
        )
        options = f"{sizes} --periods {PERIODS} --distance 10,117 --noise 0.3 --outliers 0.02 --seed {seed}"
        qstore(store, "synth", *options.split(), "-o", folder / "made.parquet")
        python(ADD_COLUMNS.format(source=folder / "made.parquet", target=folder / f"{name}.csv"))
    (folder / "made.parquet").unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scale", type=int, default=1)
    arguments = parser.parse_args()
    folder = arguments.folder.resolve() / f"scale-{arguments.scale}"
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "new.csv").exists():
        make_archive(folder, arguments.scale)
    store, kept = folder / "store", (folder / "store" / "tables", folder / "store" / "models")
    shutil.rmtree(store, ignore_errors=True)
    qstore(store, "init")
    velocity = f"--quantity phase_velocity_km_s --contrast 0.01 --periods {PERIODS} --paths 1000 --truth velocity"
    qstore(store, "synth", *velocity.split(), "-o", folder / "unused.csv")

    copy = f"copy (from '{folder / 'archive.csv'}') to '{folder / 'copy.parquet'}'"
    duckdb = python(f"import duckdb; duckdb.sql('set enable_progress_bar = false'); duckdb.sql({copy!r})")
    (folder / "copy.parquet").unlink()
    ingest = qstore(store, "ingest", "measurements", "--synthetic", folder / "archive.csv")
    print(f"DuckDB, CSV to Parquet {duckdb}")
    print(f"ingest                 {ingest}  {ingest.seconds / duckdb.seconds:.2f} of that")

    floor_s = float(python(FLOOR).output)
    full = qstore(store, "invert", "q", "--recipe", "qadr17", "--set", "focusing.model=velocity", "--json")
    print(
        f"floor, 33 products     {floor_s:7.1f} s\ninvert                 {full}  {full.seconds / floor_s:.2f} floors"
    )

    own = qstore(store, "invert", "own", "--recipe", "q-map", "--set", "focusing.model=velocity", "--json")
    print(f"invert by q-map        {own}  {own.seconds / full.seconds:.2f} of qadr17")
    for name, run in (("qadr17", full), ("q-map", own)):
        held_out = [row["variance_reduction_held_out"] for row in json.loads(run.output)["fit"]]
        print(f"  {name:7}explains {sum(held_out) / len(held_out):.1%} of held-out source regions")

    print(f"ingest 1 % more        {qstore(store, 'ingest', 'measurements', '--synthetic', folder / 'new.csv')}")
    before_mb = megabytes(*kept)
    update = qstore(store, "update", "q", "--json")
    print(f"update                 {update}  {update.seconds / full.seconds:.2f} of the full run")
    own_mb = megabytes(store / "models" / "q@2.zarr", store / "tables" / "model_data" / "version_id=4")
    print(f"  it added {megabytes(*kept) - before_mb:.0f} MB, of which {own_mb:.0f} MB are its maps and residuals")
    print(f"update of q-map        {qstore(store, 'update', 'own')}")
    print(f"why, one measurement   {qstore(store, 'why', 'q', '--measurement', '4000000')}")
    scan = "select period_s, avg(value), avg(distance_deg) from observations group by 1"
    print(f"one scan of the table  {qstore(store, 'sql', scan)}")
    print(f"why --at               {qstore(store, 'why', 'q', '--at', '20,-156', '--period', '100')}")
    for step in json.loads(full.output)["funnel"]:
        print(f"  {step['name']:28}{step['remaining']:12,}  {step['rule'] if step['name'] == 'clustering' else ''}")
    print(*json.loads(update.output)["work"], sep="\n")


if __name__ == "__main__":
    main()
