"""A credentials folder: the authority's certificate, and one holder's certificate and key."""

import json
import os
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

from wem_proto.errors import InputError

FORMAT = 1
MANIFEST = "credentials.toml"


@dataclass(frozen=True)
class Credentials:
    name: str
    authority_pem: bytes
    certificate_pem: bytes
    key_pem: bytes = field(repr=False)

    @classmethod
    def read(cls, folder: Path) -> "Credentials":
        try:
            manifest = tomllib.loads((folder / MANIFEST).read_text("utf-8-sig"))
            check_format(manifest.get("format"), FORMAT, folder / MANIFEST)
            return cls(
                name=str(manifest.get("name", "")),
                authority_pem=_read_pem(folder / "ca.pem"),
                certificate_pem=_read_pem(folder / "cert.pem"),
                key_pem=_read_pem(folder / "key.pem"),
            )
        except OSError as error:
            raise InputError(
                f"Cannot read the credentials file {error.filename}: {error.strerror}. "
                "Use the whole folder that `wem enrol` wrote."
            ) from error
        except ValueError as error:
            raise InputError(
                f"The credentials in {folder} are damaged: {error}. Copy the folder again."
            ) from error

    def write(self, folder: Path) -> None:
        """Write into a new or empty folder, readable by its owner alone."""
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        manifest = f"format = {FORMAT}\nname = {json.dumps(self.name, ensure_ascii=False)}\n"
        write_private(folder / "ca.pem", self.authority_pem)
        write_private(folder / "cert.pem", self.certificate_pem)
        write_private(folder / "key.pem", self.key_pem)
        write_private(folder / MANIFEST, manifest.encode())


def _read_pem(path: Path) -> bytes:
    pem = path.read_bytes()
    if b"-----BEGIN " not in pem or b"-----END " not in pem:
        raise ValueError(f"{path.name} is not a whole PEM file")
    return pem


def write_private(path: Path, content: bytes) -> None:
    """Create a file that nobody but its owner could ever read, and make it durable."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def check_format(found: object, newest_known: int, what: Path) -> None:
    """Refuse stored data that has no format stamp, or one from a later release."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{what} has no format version, so this product did not write it.")
    if found > newest_known:
        raise InputError(
            f"{what} has format {found}, and this release reads up to format {newest_known}. "
            "Upgrade the software; nothing was changed."
        )
