"""The errors that a user can cause. Each message is one line: where, what and what to do."""


class QstoreError(Exception):
    """Base of every error that qstore raises on purpose."""


class InputError(QstoreError):
    """A file, name, query or option that cannot be used as given."""


class RecipeError(InputError):
    """A recipe that is malformed, or that does not fit the data."""


class StoreError(QstoreError):
    """A store that is missing, busy, damaged, full or of another format."""


class SolverError(QstoreError):
    """A problem that is empty, singular, too large or did not converge."""


class TooFewDataError(SolverError):
    """Data too few to determine a map. One period's being so does not stop the others."""
