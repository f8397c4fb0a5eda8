"""Comparing events or stations that are held as rows, which are dictionaries of column to value."""

from qstore.earth.sphere import distance_km
from qstore.store.catalogue import Row

# The values of the column `placed_by`, which says where the position of an event or station epoch came from.
BY_LIST = "catalogue"  # an event list or a station list
BY_MEASUREMENTS = "measurements"  # the coordinates in a measurement file
BY_CORRECTION = "correction"  # a measurement file that was ingested with `replace`


def is_listed(row: Row) -> bool:
    """Return whether an event list or a station list gave the row its position."""
    return row["placed_by"] == BY_LIST


def separation_km(a: Row, b: Row) -> float:
    """Return the great-circle distance between the `lat` and `lon` of two rows."""
    return distance_km(a["lat"], a["lon"], b["lat"], b["lon"])


def name_from_position(row: Row) -> str:
    """Return a name, such as @10.5,20.0, for an event or station that its file does not name."""
    return f"@{row['lat'] + 0.0},{row['lon']}"  # adding zero turns -0.0 into 0.0


def is_named_for_position(name: str) -> bool:
    """Return whether a name is one that `name_from_position` gave, which a time may follow."""
    return name.startswith("@")


def agree_in(a: Row, b: Row, columns: tuple[str, ...]) -> bool:
    """Return whether two rows are equal in each of these columns."""
    return all(a[column] == b[column] for column in columns)
