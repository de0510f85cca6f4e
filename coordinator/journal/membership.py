"""The file that says that a home shares a journal, and so must not be served alone."""

import secrets
from pathlib import Path

from coordinator.home import Home
from coordinator.identity.authority import fingerprint
from coordinator.staging import staged, sync
from wem_proto.credentials import Credentials, check_format, write_private
from wem_proto.errors import InputError
from wem_proto.text import parse_toml

FORMAT = 1
FILE = "journal.toml"


def market_of(home: Home) -> str:
    return fingerprint(Credentials.read(home.authority_folder).certificate_pem)


def name_of(folder: Path) -> str | None:
    """By which the journal knows this coordinator, if it shares one."""
    if not (path := folder / FILE).exists():
        return None
    fields = parse_toml(path.read_bytes(), str(path))
    check_format(fields.get("format"), FORMAT, path)
    if not isinstance(name := fields.get("name"), str) or not name:
        raise InputError(f"{path} is damaged: it has no name.")
    return name


def join(folder: Path) -> str:
    name = secrets.token_hex(4)
    with staged(folder) as draft:
        write_private(draft / FILE, f'format = {FORMAT}\nname = "{name}"\n'.encode())
    sync(folder)
    return name


def require_alone(home: Home) -> None:
    if name_of(home.folder):
        raise InputError(
            f"{home.folder} shares a journal, so give --journal. To leave the journal for good, "
            "stop every other coordinator, drop the journal's database so that none can lead from "
            f"it, and delete {home.folder / FILE}."
        )
