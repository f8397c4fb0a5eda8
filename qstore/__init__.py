"""A data and model manager for seismic attenuation tomography.

The public interface is what `__all__` names here. Everything in the sub-packages may change.
"""

from typing import TYPE_CHECKING, Any

from qstore.errors import InputError, QstoreError, RecipeError, SolverError, StoreError
from qstore.progress_display import show_progress

if TYPE_CHECKING:
    from qstore.api.store import Store

__all__ = ["InputError", "QstoreError", "RecipeError", "SolverError", "Store", "StoreError", "show_progress"]


def __getattr__(name: str) -> Any:
    """`Store` brings in SQLAlchemy, which `qstore --help` can do without."""
    if name == "Store":
        from qstore.api.store import Store

        return Store
    raise AttributeError(f"module 'qstore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
