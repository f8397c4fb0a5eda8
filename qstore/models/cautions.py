"""What the data leave unresolved in a model, as its summary and its figures must say plainly.

A method stores these as the variable `caution`: the sum of the flags that apply, at each period or for a whole volume.
"""

from enum import IntFlag


class Caution(IntFlag):
    """The values are stored, and so never change."""

    NO_BETTER_THAN_CONSTANT = 1
    LEVEL_TRADES_WITH_SOURCES = 2
    CONSTANT_NOT_RESOLVED = 4

    def in_words(self) -> list[str]:
        """Return a short phrase for each flag that is set, as a figure shows it."""
        return [phrase for flag, phrase in _PHRASES.items() if flag in self]


_PHRASES = {
    Caution.NO_BETTER_THAN_CONSTANT: "predicts no better than a constant",
    Caution.LEVEL_TRADES_WITH_SOURCES: "level trades against the source terms",
    Caution.CONSTANT_NOT_RESOLVED: "even the constant Q is not resolved",
}
