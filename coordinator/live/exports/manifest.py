"""The manifest of an export: what each file is, so that a reader can tell that it has them all."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from wem_proto.credentials import check_format
from wem_proto.errors import WemError

FORMAT = 1
MANIFEST_FILE = "manifest.json"
# As many digits of a digest as people need to quote.
SHORT_DIGEST = 12


class DataFile(NamedTuple):
    content: bytes
    rows: int


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def manifest_of(heading: Mapping[str, Any], files: Mapping[str, DataFile]) -> bytes:
    listed = [
        {"name": name, "rows": rows, "bytes": len(content), "sha256": sha256(content)}
        for name, (content, rows) in sorted(files.items())
    ]
    return (json.dumps({"format": FORMAT, **heading, "files": listed}, indent=2) + "\n").encode()


def checked_manifest(folder: Path) -> dict[str, Any]:
    """Once the folder is seen to hold just the files that it lists, with their checksums."""
    try:
        manifest: dict[str, Any] = json.loads((folder / MANIFEST_FILE).read_bytes())
    except (FileNotFoundError, ValueError) as error:
        raise _damaged(MANIFEST_FILE) from error
    check_format(manifest.get("format"), FORMAT, Path(folder.name, MANIFEST_FILE))
    listed = {each["name"]: each["sha256"] for each in manifest["files"]}
    found = {path.name: sha256(path.read_bytes()) for path in folder.iterdir() if path.is_file()}
    del found[MANIFEST_FILE]
    if wrong := listed.items() ^ found.items():
        raise _damaged(min(wrong)[0])
    return manifest


def _damaged(name: str) -> WemError:
    return WemError(f"{name} did not arrive intact, so the export was not kept. Try again.")
