"""Appraisal verbs."""

from qstore.api.base import Verbs


class AppraisalVerbs(Verbs):
    pass
