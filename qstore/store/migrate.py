"""Running the Alembic migrations on a catalogue."""

from importlib import resources

from alembic import command
from alembic.config import Config

from qstore.errors import StoreError
from qstore.store.catalogue import Catalogue


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(resources.files("qstore.migrations")).replace("%", "%%"))
    return config


def migrate(catalogue: Catalogue, config: Config | None = None) -> None:
    """Bring the catalogue to the newest format, in one transaction."""
    config = config or alembic_config()
    with catalogue.connect() as connection:
        if catalogue.is_sqlite:
            # SQLite alters a table by rebuilding it, and with foreign keys on, dropping the old one deletes rows.
            connection.connection.cursor().execute("pragma foreign_keys = off")
        with connection.begin():
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
            if catalogue.is_sqlite and connection.exec_driver_sql("pragma foreign_key_check").first():
                raise StoreError("the migration would break a reference in the catalogue, so nothing was changed")
