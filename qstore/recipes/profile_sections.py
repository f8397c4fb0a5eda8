"""The [inversion] keys of the 1-D profile method."""

from qstore.recipes.sections import Inversion

METHODS: dict[str, type[Inversion]] = {}
