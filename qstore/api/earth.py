"""Earth verbs."""

from qstore.api.base import Verbs


class EarthVerbs(Verbs):
    pass
