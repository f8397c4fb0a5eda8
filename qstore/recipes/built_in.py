"""The built-in recipes, which lie beside this file. Listing them needs none of the numerical libraries."""

import tomllib
from functools import cache
from importlib import resources


def built_in() -> dict[str, str]:
    """Return the text of each built-in recipe, by name in alphabetical order."""
    files = sorted(resources.files("qstore.recipes").iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files if file.name.endswith(".toml")}


@cache
def built_in_conditions() -> frozenset[tuple[str, str]]:
    """Return the name and the SQL of every selection rule that a built-in recipe has."""
    selections = [tomllib.loads(text).get("selection", {}) for text in built_in().values()]
    return frozenset((rule["name"], rule["keep"]) for selection in selections for rule in selection.get("rules", []))
