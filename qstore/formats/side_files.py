"""Messages about a file that a command reads on the side, such as an Earth model, an overlay or a noise curve.

Such a command has no options for reading the file, and no report on it. Advice to give an option therefore becomes
advice to change the file, and what was ignored or assumed goes to Python's logging, which prints on standard error.
"""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path

from qstore.arguments import argument
from qstore.errors import InputError

_ADVICE_IN_PLACE_OF = {
    "variable": "Give a file whose only values are those wanted.",
    "columns": "Say in the file's header what each column is.",
    "encoding": "Save the file as UTF-8 text.",
    "date_order": "Write the dates as 2005-01-31.",
    "sigma_km_s": "Add that column.",
}
"""What to do in place of giving each option of the readers."""

_BETWEEN_SENTENCES = re.compile(r"(?<=[.?]) (?=[A-Z])")

_is_replaying: ContextVar[bool] = ContextVar("is_replaying", default=False)


@contextmanager
def without_options() -> Iterator[None]:
    """Within the block, or the function that this decorates, no error advises an option of the readers."""
    try:
        yield
    except InputError as error:
        advice = [instead for name, instead in _ADVICE_IN_PLACE_OF.items() if _advises(str(error), name)]
        error.args = (" ".join([without_option_advice(str(error)), *advice[:1]]),)
        raise


@contextmanager
def accepting_implausible() -> Iterator[None]:
    """Within the block, or the function that this decorates, `refuse_implausible` only warns.

    A stored version must replay, though its files would now be refused.
    """
    token = _is_replaying.set(True)
    try:
        yield
    finally:
        _is_replaying.reset(token)


def refuse_implausible(message: str) -> None:
    """Raise an InputError about a value that can be computed with, but cannot be true."""
    if not _is_replaying.get():
        raise InputError(message)
    logging.getLogger("qstore").warning("note: %s", message)


def log_notes(path: Path, notes: Iterable[str], has_options: bool = False) -> None:
    """Say what was ignored or assumed in a file. A command may read it several times, and says each thing once."""
    for note in notes:
        _log_once(path, path.stat().st_mtime_ns, note if has_options else without_option_advice(note))


@lru_cache(maxsize=256)
def _log_once(path: Path, _modified_ns: int, note: str) -> None:
    logging.getLogger("qstore").warning("note: %s: %s", path, note)


def without_option_advice(message: str) -> str:
    """Return a message without any sentence, after the first, that names an option of the readers."""
    statement, *advice = _BETWEEN_SENTENCES.split(message)
    kept = [sentence for sentence in advice if not any(_advises(sentence, name) for name in _ADVICE_IN_PLACE_OF)]
    return " ".join([statement, *kept])


def _advises(text: str, name: str) -> bool:
    return argument(name).rstrip("`") in text  # without Python's closing mark, it matches with a value too
