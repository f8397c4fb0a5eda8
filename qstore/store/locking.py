"""One writer at a time. The operating system drops the lock when its holder dies, so none is ever stale."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from qstore.errors import StoreError
from qstore.progress import report

LOCK_FILE, HOLDER_FILE = "write.lock", "write.holder"
DEFAULT_WAIT_S = 600.0


def wait_s() -> float:
    try:
        return max(0.0, float(os.environ.get("QSTORE_LOCK_WAIT_S", DEFAULT_WAIT_S)))
    except ValueError:
        raise StoreError("QSTORE_LOCK_WAIT_S must be a number of seconds") from None


@contextmanager
def write_lock(root: Path, doing: str) -> Iterator[None]:
    lock, holder = FileLock(root / LOCK_FILE, mode=0o666), root / HOLDER_FILE
    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            report(f"waiting for {_read(holder)}")
            lock.acquire(timeout=wait_s(), poll_interval=0.02)
    except Timeout:
        raise StoreError(
            f"the store is held by {_read(holder)}. Try again later, or set QSTORE_LOCK_WAIT_S above {wait_s():g}."
        ) from None
    try:
        holder.unlink(missing_ok=True)
        since = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
        holder.write_text(f"process {os.getpid()} on {socket.gethostname()} ({doing}, since {since})", "utf-8")
        yield
    finally:
        with suppress(OSError):
            holder.unlink()
        lock.release()


def _read(holder: Path) -> str:
    try:
        return holder.read_text("utf-8") or "another writer"
    except (OSError, ValueError):
        return "another writer"
