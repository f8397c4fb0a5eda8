"""The [inversion] keys of the three-dimensional methods."""

from qstore.recipes.sections import Inversion

METHODS: dict[str, type[Inversion]] = {}
