"""Limits on input files. Each lies far above real use, and an environment variable raises it."""

import os
from dataclasses import dataclass

from qstore.errors import InputError


@dataclass(frozen=True)
class Limit:
    variable: str
    default: int
    unit: str

    @property
    def value(self) -> int:
        setting = os.environ.get(self.variable, "").strip()
        if not setting:
            return self.default
        if not setting.isdecimal() or int(setting) == 0:
            raise InputError(f"{self.variable} is {setting!r}. Set it to a whole number of {self.unit}.")
        return int(setting)

    def error(self, subject: str) -> InputError:
        return InputError(
            f"{subject} more than {self.value:,} {self.unit}. If that is right, raise the limit with {self.variable}."
        )

    def check(self, amount: int, subject: str) -> None:
        if amount > self.value:
            raise self.error(subject)


LINE_BYTES = Limit("QSTORE_MAX_LINE_BYTES", 2**20, "bytes")
COLUMNS = Limit("QSTORE_MAX_COLUMNS", 1000, "columns")
DECOMPRESSED_BYTES = Limit("QSTORE_MAX_DECOMPRESSED_BYTES", 2**36, "bytes")
COMPRESSION_RATIO = Limit("QSTORE_MAX_COMPRESSION_RATIO", 500, "times its size")
WHOLE_FILE_BYTES = Limit("QSTORE_MAX_WHOLE_FILE_BYTES", 2**30, "bytes")
GRID_NODES = Limit("QSTORE_MAX_GRID_NODES", 250_000_000, "nodes")
