"""Looking after the store itself."""

from qstore.api.base import Report, Verbs


class UpkeepVerbs(Verbs):
    def status(self) -> Report:
        """What the store holds, and which models are stale and why."""
        from qstore.workflows.status import status

        return status(self._archive)

    def verify(self) -> Report:
        """Check every file and reference. `ok` is false if `problems` lists any."""
        from qstore.store.integrity import verify

        return verify(self._archive)
