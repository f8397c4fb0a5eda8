"""Normal modes, which need no store."""

from __future__ import annotations

from collections.abc import Iterable
from os import fspath
from typing import TYPE_CHECKING

from qstore.api.base import File, Verbs
from qstore.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa


class EarthVerbs(Verbs):
    @staticmethod
    def modes(
        earth: File = "prem",
        *,
        periods_s: Iterable[float],
        wave: str | Iterable[str] = "rayleigh",
        mode: int | Iterable[int] = 0,
        table: str = "dispersion",
        kernels: File | None = None,
        plot: File | None = None,
    ) -> pa.Table:
        """Surface waves of "prem", "prem-no-ocean", a Mineos deck or a TauP .nd file. Call it on the class itself.

        `table` is "dispersion" for a row per wave, mode and period, or "kernels" or "eigenfunctions" for rows by
        depth. `kernels` is a table of your own to read in place of solving. `plot` is a file for the kernels' figure.
        """
        from qstore.workflows.mode_tables import TABLES, find_modes

        if table not in TABLES:
            raise InputError(f"--table is {table!r}. Use one of {', '.join(TABLES)}.")
        waves, numbers = [wave] if isinstance(wave, str) else wave, list(mode) if isinstance(mode, Iterable) else [mode]
        periods = list(map(float, periods_s))
        wanted = [(name.lower(), period_s, number) for name in waves for number in numbers for period_s in periods]
        modes = find_modes(fspath(earth), None if kernels is None else fspath(kernels), wanted)
        rows = TABLES[table](modes)
        if plot is not None:
            from qstore.figures.kernels import kernel_figure
            from qstore.figures.saving import save_figure

            save_figure(kernel_figure(modes), fspath(plot))
        return rows
