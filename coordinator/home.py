"""A coordinator's home folder. Commands import this, so it loads nothing heavy."""

import json
from dataclasses import dataclass
from pathlib import Path

from wem_proto.channel import split_address
from wem_proto.credentials import Credentials, check_format, write_private
from wem_proto.errors import InputError
from wem_proto.text import parse_toml

FORMAT = 1
FIRST_OPERATOR = "operator"
_SETTINGS = "settings.toml"
_EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


@dataclass(frozen=True)
class Home:
    folder: Path
    listen: str

    @classmethod
    def read(cls, folder: Path) -> "Home":
        path = folder / _SETTINGS
        try:
            settings = parse_toml(path.read_bytes(), str(path))
        except OSError as error:
            raise InputError(
                f"Cannot read {path}: {error.strerror}. Name a home that `wem init` made."
            ) from error
        check_format(settings.pop("format", None), FORMAT, path)
        listen = str(settings.pop("listen", ""))
        if settings:
            raise InputError(f"{path}: there is no setting {next(iter(settings))!r}.")
        return cls(folder, checked_address(listen, f"{path}: listen"))

    def write_settings(self) -> None:
        text = f"format = {FORMAT}\nlisten = {json.dumps(self.listen)}\n"
        write_private(self.folder / _SETTINGS, text.encode())

    @property
    def address(self) -> str:
        """Where commands on this machine find the coordinator."""
        host, port = split_address(self.listen)
        return f"{_EVERY_ADDRESS.get(host, host)}:{port}"

    @property
    def store_path(self) -> Path:
        return self.folder / "market.duckdb"

    @property
    def authority_folder(self) -> Path:
        return self.folder / "authority"

    @property
    def coordinator_folder(self) -> Path:
        return self.folder / "coordinator"

    @property
    def user_folder(self) -> Path:
        return self.folder / "user"

    def user(self) -> Credentials:
        return Credentials.read(self.user_folder)


def checked_address(address: str, what: str) -> str:
    try:
        split_address(address)
    except ValueError as error:
        raise InputError(f"{what}: {error}.") from error
    return address
