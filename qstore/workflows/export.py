"""Writing a model version to a file for others."""

import json
from pathlib import Path

from qstore.errors import InputError
from qstore.formats.prov import prov_document
from qstore.outputs import replacing
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.names import find_model, label
from qstore.workflows.provenance import lineage


def export(archive: Archive, model: str, path: Path) -> Row:
    version = find_model(archive, model)
    if path.suffix.lower() not in (".json", ".provjson"):
        raise InputError(f"cannot tell what to write to {path}. End its name in .json for PROV-JSON.")
    graph = lineage(archive, version)
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(prov_document(graph.nodes, graph.edges), indent=1) + "\n", "utf-8")
    return {"model": label(version), "file": str(path), "format": "prov"}
