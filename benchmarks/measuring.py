"""Timing whole processes, as a user would."""

import argparse
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_gb: float
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:7.1f} s {self.peak_gb:5.2f} GB"


def timed(*command: str | Path) -> Run:
    start = time.perf_counter()
    process = subprocess.Popen([str(part) for part in command], stdout=subprocess.PIPE, text=True)
    assert process.stdout
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return Run(time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024), output)


def qstore(store: Path, *arguments: str | Path) -> Run:
    return timed(sys.executable, "-m", "qstore.cli", "--store", store, *arguments)


def python(code: str) -> Run:
    return timed(sys.executable, "-c", code)


def data_and_seislib(description: str, *, required: bool = True) -> argparse.Namespace:
    """Return the command line of a comparison with SeisLib: the `data` file, and the Python that has `seislib`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seislib", type=Path, required=required)
    return parser.parse_args()


def megabytes(*folders: Path) -> float:
    return sum(file.stat().st_size for folder in folders for file in folder.rglob("*") if file.is_file()) / 1e6
