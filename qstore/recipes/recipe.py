"""Reading, checking, changing and printing a recipe."""

import copy
import difflib
import json
import re
import tomllib
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from qstore.errors import RecipeError
from qstore.recipes import profile_sections, sections, volume_sections
from qstore.recipes.sections import Cluster, Focusing, Inversion, Reference, Selection

METHODS = sections.METHODS | volume_sections.METHODS | profile_sections.METHODS
SECTIONS: dict[str, type[sections.Section]] = {
    "selection": Selection,
    "focusing": Focusing,
    "cluster": Cluster,
    "reference": Reference,
}


@dataclass(frozen=True)
class Recipe:
    selection: Selection
    focusing: Focusing
    cluster: Cluster
    reference: Reference
    inversion: Inversion

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], origin: str = "recipe") -> "Recipe":
        for name, section in data.items():
            if name not in (*SECTIONS, "inversion") or not isinstance(section, dict):
                raise RecipeError(f"{origin}: {_unknown(name, [*SECTIONS, 'inversion'], name)}")
        method = data.get("inversion", {}).get("method")
        if not isinstance(method, str) or method not in METHODS:
            raise RecipeError(f"{origin}: inversion.method must be one of {', '.join(METHODS)}, not {method!r}")
        parts: dict[str, Any] = {}
        for name, kind in (SECTIONS | {"inversion": METHODS[method]}).items():
            try:
                parts[name] = kind.model_validate(data.get(name, {}))
            except ValidationError as error:
                raise RecipeError(f"{origin}: {_explain(name, kind, error)}") from None
        return cls(**parts)

    def to_dict(self) -> dict[str, Any]:
        return {name: section.model_dump() for name, section in vars(self).items()}

    def changed(self, settings: Mapping[str, Any]) -> "Recipe":
        """With values replaced by dotted key, such as {"inversion.damping": 3}."""
        return Recipe.from_dict(_apply(self.to_dict(), settings))

    def with_rule(self, condition: str | None) -> "Recipe":
        """With a last rule, named "where"."""
        rules = [rule.model_dump() for rule in self.selection.rules]
        return self.changed({"selection.rules": [*rules, {"name": "where", "keep": condition}]}) if condition else self


def built_in() -> dict[str, str]:
    files = sorted(resources.files("qstore.recipes").iterdir(), key=lambda entry: entry.name)
    return {entry.name[:-5]: entry.read_text("utf-8") for entry in files if entry.name.endswith(".toml")}


def load(recipe: str | PathLike[str], settings: Mapping[str, Any] | None = None) -> Recipe:
    """A built-in recipe by name, or a TOML file."""
    from qstore.formats.text import read_text

    name, known = fspath(recipe), built_in()
    if name not in known and not Path(name).is_file():
        raise RecipeError(f"{name} is neither a file nor a built-in recipe ({', '.join(known)})")
    text = known.get(name) or read_text(Path(name))
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " It has curly quotes: TOML needs straight ones." if re.search("[“”‘’]", text) else ""
        raise RecipeError(f"{name} is not valid TOML: {error}.{hint}") from None
    return Recipe.from_dict(_apply(data, settings or {}), name)


def parse_setting(text: str) -> tuple[str, Any]:
    """`key=value` from the command line. The value is read as TOML, or else as text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise RecipeError(f"--set {text}: write it as key=value, such as inversion.damping=3")
    if key.rpartition(".")[2] not in ("model", "earth"):  # names, even if they look like numbers
        for attempt in (value, f"[{value}]"):
            try:
                return key, tomllib.loads(f"value = {attempt}")["value"]
            except (ValueError, RecursionError):
                continue
    return key, value.strip("\"'")


def to_toml(data: Mapping[str, Any]) -> str:
    blocks = []
    for name, section in data.items():
        lines = [f"{key} = {_toml(value)}" for key, value in section.items()]
        blocks.append("\n".join([f"[{name}]", *lines]))
    return "\n\n".join(blocks) + "\n"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[A-Za-z_]+", key) else json.dumps(key) for key in value)
        return "{ " + ", ".join(f"{key} = {_toml(part)}" for key, part in zip(keys, value.values(), strict=True)) + " }"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + "".join(f"  {_toml(part)},\n" for part in value) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _apply(data: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    data = copy.deepcopy(data)
    for dotted, value in settings.items():
        name, dot, key = dotted.partition(".")
        if not dot:
            raise RecipeError(_unknown(dotted, [], dotted))
        if isinstance(data.setdefault(name, {}), dict):
            data[name][key] = _plain(value)
    return data


def _plain(value: Any) -> Any:
    """Python callers pass tuples, NumPy numbers and numeric keys where TOML has lists, numbers and text."""
    if isinstance(value, Mapping):
        return {str(key): _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return value.tolist() if hasattr(value, "tolist") else str(value) if isinstance(value, Path) else value


def _explain(name: str, kind: type[sections.Section], error: ValidationError) -> str:
    faults = error.errors()
    for fault in faults:
        if fault["type"] == "extra_forbidden":
            inner = (
                kind
                if len(fault["loc"]) == 1
                else typing.get_args(kind.model_fields[str(fault["loc"][0])].annotation)[0]
            )
            return _unknown(str(fault["loc"][-1]), list(inner.model_fields), ".".join(map(str, (name, *fault["loc"]))))
    where = faults[0]["loc"][: 3 if faults[0]["loc"][0] == "rules" else 1]
    own = [fault for fault in faults if fault["loc"][: len(where)] == where]
    key = ".".join(map(str, (name, *where)))
    if own[0]["type"] == "missing":
        return f"{key} is missing"
    pointed = [
        fault for fault in own if not fault["type"].endswith("_type") and fault["type"] != "literal_error"
    ] or own
    needs = dict.fromkeys(re.sub(r"^(Input should be |Value error, )", "", fault["msg"]) for fault in pointed)
    return f"{key} is {pointed[0]['input']!r}; expected: {', or '.join(needs).replace('dictionary', 'table')}"


def _unknown(key: str, siblings: list[str], dotted: str) -> str:
    dotted = dotted if dotted.isprintable() else repr(dotted)
    if close := difflib.get_close_matches(key, [sibling for sibling in siblings if sibling != key], 1, 0.7):
        return f"unknown key {dotted}. Did you mean {close[0]}?"
    homes = list(SECTIONS.items()) + [("inversion", kind) for kind in METHODS.values()]
    for name, kind in homes:
        if key in kind.model_fields and dotted != f"{name}.{key}":
            return f"unknown key {dotted}. Did you mean {name}.{key}?"
    return f"unknown key {dotted}. Known here: {', '.join(siblings) or 'keys such as inversion.damping'}."
