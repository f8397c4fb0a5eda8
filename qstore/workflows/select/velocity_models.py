"""Which of the store's phase-velocity models corrects the focusing of each wave and mode."""

from collections.abc import Collection

from qstore.errors import RecipeError
from qstore.store import schema
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.names import find_model, label, newest

AUTO = "auto"
"""In `focusing.model`, this stands for the store's model of each wave and mode that has none named."""

Branch = tuple[str, int]
"""A wave and a mode, such as ("love", 0)."""


def branch_of(archive: Archive, version: Row) -> Branch:
    """Return the wave and mode of a version's maps. Where they are not known, it is the fundamental Rayleigh mode."""
    selection = version["recipe"].get("selection", {})
    wave, mode = selection.get("wave", "rayleigh"), selection.get("mode", 0)
    if wave == "any" or mode == "any":  # it is then of the one wave and mode that its data had
        from qstore.workflows.stored_models import open_model

        return open_model(archive, version).branch
    return wave, mode


def in_words(branches: Collection[Branch]) -> str:
    return ", ".join(f"{wave} mode {mode}" for wave, mode in sorted(branches))


def newest_velocity_models(archive: Archive) -> list[Row]:
    """Return the newest version of every model of phase velocity, for each wave and mode that it has been of."""
    versions = schema.model_versions
    query = versions.select().where(versions.c.quantity == "phase_velocity_km_s").order_by(versions.c.version_id)
    return list({(row["name"], branch_of(archive, row)): row for row in archive.catalogue.rows(query)}.values())


def named_and_automatic(archive: Archive, names: list[str]) -> tuple[list[Row], bool]:
    """Return the versions that `focusing.model` names, and whether it has "auto". A model may be called so."""
    is_automatic = AUTO in names and newest(archive, schema.model_versions, AUTO) is None
    return [find_model(archive, name) for name in names if not (is_automatic and name == AUTO)], is_automatic


def found_for(archive: Archive, branches: Collection[Branch]) -> list[Row]:
    """Return the store's velocity model for each of those waves and modes that has one. Two for one are an error."""
    candidates = newest_velocity_models(archive)
    found = []
    for branch in sorted(branches):
        of_branch = [version for version in candidates if branch_of(archive, version) == branch]
        if len(of_branch) > 1:
            raise RecipeError(
                f"the store has several velocity models for {in_words([branch])}: {', '.join(map(label, of_branch))}. "
                f'Name one, as in focusing.model = ["{label(of_branch[-1])}", "{AUTO}"].'
            )
        found += of_branch
    return found
