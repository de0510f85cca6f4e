"""A backup's folder, and the manifest that vouches for it. Commands import this: nothing heavy."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from coordinator.staging import sync
from wem_proto.credentials import check_format
from wem_proto.errors import InputError
from wem_proto.text import parse_toml

FORMAT = 1
MANIFEST = "backup.toml"
STORE = "store"

_MOST_MANIFEST_BYTES = 2**20
_PATH = re.compile(r"(\w+/)?\w+\.\w+", re.ASCII)


class Entry(NamedTuple):
    size: int
    sha256: str

    @classmethod
    def of(cls, path: Path) -> "Entry":
        with path.open("rb") as file:
            return cls(path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest())


@dataclass(frozen=True)
class Manifest:
    made_ms: int
    batch: int
    files: Mapping[str, Entry]

    def text(self) -> str:
        lines = [
            f"made_ms = {self.made_ms}",
            f"batch = {self.batch}",
            "\n[files]",
            *(
                f'"{name}" = {{ size = {size}, sha256 = "{sha256}" }}'
                for name, (size, sha256) in sorted(self.files.items())
            ),
        ]
        body = "\n".join(lines) + "\n"
        # So that a manifest that has lost a line is not taken for a whole one.
        return f'format = {FORMAT}\nsha256 = "{hashlib.sha256(body.encode()).hexdigest()}"\n{body}'


def checked_manifest(folder: Path) -> Manifest:
    """The manifest of a backup, once every file is seen to match it."""
    try:
        manifest = _read_manifest(folder)
        for name, entry in manifest.files.items():
            if not (folder / name).is_file():
                raise damaged(folder, f"{name} is missing")
            if Entry.of(folder / name) != entry:
                raise damaged(folder, f"{name} does not match its checksum")
        return manifest
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or folder}: {error.strerror}. "
            "Name a folder that `wem backup create` wrote."
        ) from error


def damaged(folder: Path, fault: str) -> InputError:
    return InputError(f"The backup {folder} is damaged: {fault}. Use another copy or backup.")


def make_durable(folder: Path) -> None:
    """And private. A backup that a power cut empties is worse than none."""
    for path in (*folder.rglob("*"), folder):
        path.chmod(0o700 if path.is_dir() else 0o600)
        sync(path)


def _read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    with path.open("rb") as file:
        fields: dict[str, Any] = parse_toml(file.read(_MOST_MANIFEST_BYTES), str(path))
    check_format(fields.get("format"), FORMAT, path)
    try:
        files = {name: Entry(**entry) for name, entry in fields["files"].items()}
        manifest = Manifest(int(fields["made_ms"]), int(fields["batch"]), files)
        if all(map(_PATH.fullmatch, files)) and parse_toml(manifest.text().encode(), "") == fields:
            return manifest
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, InputError):
        pass
    raise damaged(folder, f"{MANIFEST} is not as it was written")
