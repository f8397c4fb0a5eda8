"""A recipe's selection rules as SQL."""

import difflib
from dataclasses import dataclass
from typing import Any

from qstore.errors import RecipeError
from qstore.methods.fields import SAME_LEVEL
from qstore.recipes.recipe import Recipe
from qstore.recipes.sections import Selection
from qstore.store import guard
from qstore.store.session import Session, literal
from qstore.workflows.selected import OUTLIER


@dataclass(frozen=True)
class Test:
    name: str
    condition: str
    keeps_unjudged: bool = False
    answerable: bool = True  # False where no file has brought one of its columns

    @property
    def verdict(self) -> str:
        """True, false, or null where the rule cannot judge."""
        return f"(\n{self.condition}\n)" if self.answerable else "null::boolean"


def kind_tests(selection: Selection) -> list[Test]:
    """What the recipe is about at all: its quantities, wave, mode and periods."""
    conditions = {}
    if selection.quantity != "auto":
        conditions["quantity"] = f"quantity in ({', '.join(map(literal, selection.quantity))})"
    if selection.wave not in ("auto", "any"):
        conditions["wave"] = f"wave = {literal(selection.wave)}"
    if isinstance(selection.mode, int):
        conditions["mode"] = f"mode = {selection.mode}"
    if selection.periods_s:
        conditions["period"] = " or ".join(
            f"abs(period_s / {period!r} - 1) <= {SAME_LEVEL}" for period in selection.periods_s
        )
    return [Test(name, condition) for name, condition in conditions.items()]


def all_tests(session: Session, selection: Selection) -> list[Test]:
    """The steps that SQL decides, in order, each checked."""
    columns, tests = session.columns("observations"), kind_tests(selection)
    for rule in selection.rules:
        what = f"rule {rule.name!r}"
        if rule.name == OUTLIER:
            raise RecipeError(f"{what} has the name of a built-in step. Rename it.")
        absent = sorted(guard.condition_columns(session.connection, rule.keep, what) - columns.keys())
        if absent and rule.if_missing == "error":
            close = difflib.get_close_matches(absent[0], columns, 1)
            remedy = (
                f"Did you mean {close[0]}?"
                if close
                else 'If only some archives have it, set if_missing = "keep" or "reject".'
            )
            raise RecipeError(f"{what} reads {absent[0]}, which `observations` does not have. {remedy}")
        tests.append(Test(rule.name, rule.keep, rule.if_missing == "keep", not absent))
        with session.explaining(what):
            kind = session.relation(f"select {tests[-1].verdict} from observations").types[0]
        if str(kind) != "BOOLEAN":
            raise RecipeError(f"{what} gives {str(kind).lower()}, not true or false. Compare it with something.")
    return tests


def judged(tests: list[Test]) -> str:
    """`observations` with `_step`, the first test that failed or 0, and `_unjudged`, a bit for each that gave null.

    A test is evaluated only on rows that passed those before it, so an earlier rule can guard a later one.
    """
    query = "select *, 0::tinyint as _step, 0::ubigint as _unjudged from observations"
    for number, test in enumerate(tests, 1):
        query = f"""
            select * exclude (_verdict) replace (
                if(_step = 0 and not coalesce(_verdict, {test.keeps_unjudged}), {number}::tinyint, _step) as _step,
                if(_verdict is null, _unjudged + {1 << (number - 1)}::ubigint, _unjudged) as _unjudged)
            from (
                select *, case when _step = 0 then {test.verdict} else true end as _verdict
                from ({query}) as observations)"""
    return query


def settle_kind(session: Session, recipe: Recipe) -> Recipe:
    """Replace "auto" in quantity, wave and mode by the likeliest of those that the rules leave."""
    selection, groups = recipe.selection, recipe.inversion.QUANTITIES
    accepted = [quantity for group in groups for quantity in group]
    if selection.quantity != "auto" and (others := [name for name in selection.quantity if name not in accepted]):
        raise RecipeError(f"method {recipe.inversion.method} cannot use {others[0]}. It takes {', '.join(accepted)}.")
    if "auto" not in (selection.quantity, selection.wave, selection.mode):
        return recipe
    wanted = selection.model_copy(update={"quantity": accepted}) if selection.quantity == "auto" else selection
    where = " and ".join(test.verdict for test in kind_tests(wanted))
    kinds = session.rows(f"select distinct quantity, wave, mode from raw.measurements where {where}")
    if len(kinds) > 1:
        passing = f"select distinct quantity, wave, mode from ({judged(all_tests(session, wanted))}) where _step = 0"
        kinds = session.rows(passing) or kinds
    rank = {quantity: number for number, group in enumerate(groups) for quantity in group}
    fallback: dict[str, Any] = {"quantity": accepted[0], "wave": "rayleigh", "mode": 0}
    best = min(
        kinds, key=lambda k: (rank[k["quantity"]], k["wave"] != "rayleigh", k["wave"], k["mode"]), default=fallback
    )
    best = best | {"quantity": groups[rank[best["quantity"]]]}
    return recipe.changed(
        {f"selection.{key}": value for key, value in best.items() if getattr(selection, key) == "auto"}
    )
