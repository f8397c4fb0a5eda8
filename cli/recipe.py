"""qstore recipe."""

from typing import Annotated

import typer

from qstore.errors import RecipeError

from .options import Json
from .output import print_json, print_rows


def recipe(
    name: Annotated[str | None, typer.Argument(help="Without one, lists them.")] = None, as_json: Json = False
) -> None:
    """Print a built-in recipe, commented, to edit."""
    from qstore.recipes.recipe import built_in, load

    recipes = built_in()
    if name is None:
        about = {key: " ".join(text.split("\n\n")[0].replace("#", "").split()) for key, text in recipes.items()}
        print_rows([{"name": key, "about": text} for key, text in about.items()], as_json)
    elif name not in recipes:
        raise RecipeError(f"there is no built-in recipe {name!r}. There are: {', '.join(recipes)}.")
    elif as_json:
        print_json(load(name).to_dict())
    else:
        print(recipes[name], end="")
