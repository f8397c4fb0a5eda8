"""Waveform verbs."""

from qstore.api.base import Verbs


class WaveformVerbs(Verbs):
    pass
