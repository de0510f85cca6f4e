"""A coordinator's home folder, or a user's. Commands import this, so it loads nothing heavy."""

import fcntl
import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from coordinator.staging import staged, sync
from wem_proto.channel import split_address
from wem_proto.credentials import Credentials, check_format, write_private
from wem_proto.errors import InputError, WemError
from wem_proto.text import parse_toml

FORMAT = 1
FIRST_OPERATOR = "operator"
_SETTINGS = "settings.toml"
_USER = "user"
_EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


@dataclass(frozen=True)
class Home:
    folder: Path
    listen: str
    # A user's home has these in place of `listen`, and holds no market.
    remote: tuple[str, ...] = field(default=(), kw_only=True)
    keep_sample_days: int = field(default=400, kw_only=True)
    web: str = field(default="", kw_only=True)  # where the website is served, if it is

    @classmethod
    def read(cls, folder: Path) -> "Home":
        path = folder / _SETTINGS
        try:
            settings = parse_toml(path.read_bytes(), str(path))
        except OSError as error:
            raise InputError(
                f"Cannot read {path}: {error.strerror}. Name a home that `wem init` or "
                "`wem enrol user` made."
            ) from error
        check_format(settings.pop("format", None), FORMAT, path)
        if "addresses" in settings and "listen" not in settings:
            return cls(folder, "", remote=_remote(settings, path))
        listen = str(settings.pop("listen", ""))
        days = settings.pop("keep_sample_days", cls.keep_sample_days)
        if type(days) is not int or not 2 <= days <= 36_500:
            raise InputError(f"{path}: keep_sample_days must be a whole number from 2 to 36500.")
        web = checked_web(str(settings.pop("web", "")), listen, f"{path}: web")
        if settings:
            raise InputError(f"{path}: there is no setting {next(iter(settings))!r}.")
        return cls(
            folder, checked_address(listen, f"{path}: listen"), keep_sample_days=days, web=web
        )

    @staticmethod
    def write_for_user(folder: Path, addresses: Sequence[str], user: Credentials) -> None:
        text = f"format = {FORMAT}\naddresses = {json.dumps(list(addresses))}\n"
        write_private(folder / _SETTINGS, text.encode())
        user.write(folder / _USER)

    def write_settings(self) -> None:
        text = f"format = {FORMAT}\nlisten = {json.dumps(self.listen)}\n"
        text += f"keep_sample_days = {self.keep_sample_days}\n"
        text += f"web = {json.dumps(self.web)}\n" if self.web else ""
        write_private(self.folder / _SETTINGS, text.encode())

    @property
    def web_is_tls(self) -> bool:
        host = split_address(self.web)[0].strip("[]")
        try:
            return not ip_address(host).is_loopback
        except ValueError:
            return host != "localhost"

    @property
    def web_credentials(self) -> tuple[Path, Path]:
        """A certificate and its key: the owner's if there is one, or else the coordinator's."""
        own = self.folder / "web"
        folder = own if own.exists() else self.coordinator_folder
        return folder / "cert.pem", folder / "key.pem"

    def web_url(self, reached_at: str) -> str:
        host, port = split_address(self.web)
        host = reached_at or _EVERY_ADDRESS[host] if host in _EVERY_ADDRESS else host
        return f"{'https' if self.web_is_tls else 'http'}://{host}:{port}/"

    @property
    def address(self) -> str:
        """Where commands on this machine find the coordinator."""
        return self.addresses[0]

    @property
    def addresses(self) -> tuple[str, ...]:
        """To be tried in turn."""
        if self.remote:
            return self.remote
        host, port = split_address(self.listen)
        return (f"{_EVERY_ADDRESS.get(host, host)}:{port}",)

    @property
    def _market_folder(self) -> Path:
        if self.remote:
            raise InputError(
                f"{self.folder} is a user's home, not a coordinator's: it holds credentials and no "
                "market. Run this on the coordinator's machine, in the home that `wem init` made."
            )
        return self.folder

    @property
    def store_path(self) -> Path:
        return self._market_folder / "market.duckdb"

    @property
    def authority_folder(self) -> Path:
        return self._market_folder / "authority"

    @property
    def coordinator_folder(self) -> Path:
        return self._market_folder / "coordinator"

    @property
    def user_folder(self) -> Path:
        """New credentials are used from the moment that they are whole, so a change of them is
        safe to stop at any point.
        """
        return self._new_user_folder if self._new_user_folder.exists() else self.folder / _USER

    @property
    def _new_user_folder(self) -> Path:
        return self.folder / f"{_USER}.new"

    def user(self) -> Credentials:
        return Credentials.read(self.user_folder)

    @contextmanager
    def changing_user(self) -> Iterator[None]:
        """Hold this around the three below."""
        try:
            with (self.folder / _SETTINGS).open("rb") as settings:
                fcntl.flock(settings, fcntl.LOCK_EX | fcntl.LOCK_NB)
                yield
        except BlockingIOError as error:
            raise WemError(f"Another command is renewing {self.folder}. Let it finish.") from error
        except OSError as error:
            raise WemError(f"Cannot write to {self.folder}: {error.strerror}.") from error

    def add_new_user(self, credentials: Credentials) -> None:
        """Durably, since their first use ends the old ones."""
        self.drop_new_user()
        with staged(self._new_user_folder) as draft:
            draft.chmod(0o700)
            credentials.write(draft)
            sync(draft)
        sync(self.folder)

    def drop_new_user(self) -> None:
        if self._new_user_folder.exists():
            with TemporaryDirectory(prefix=".wem-", dir=self.folder) as scratch:
                self._new_user_folder.rename(Path(scratch, _USER))

    def keep_new_user(self) -> None:
        if self._new_user_folder.exists():
            if (self.folder / _USER).exists():
                shutil.rmtree(self.folder / _USER)
            self._new_user_folder.rename(self.folder / _USER)


def _remote(settings: dict[str, Any], path: Path) -> tuple[str, ...]:
    given = settings.pop("addresses")
    if settings:
        raise InputError(f"{path}: a user's home has no setting {next(iter(settings))!r}.")
    addresses = given if isinstance(given, list) else [given]
    if not addresses:
        raise InputError(f'{path}: addresses is empty. Write addresses = ["HOST:PORT"].')
    return tuple(checked_address(str(each), f"{path}: addresses") for each in addresses)


def checked_web(web: str, listen: str, what: str) -> str:
    if web and checked_address(web, what) == listen:
        raise InputError(f"{what}: the website needs a port of its own.")
    return web


def checked_address(address: str, what: str) -> str:
    try:
        split_address(address)
    except ValueError as error:
        raise InputError(f"{what}: {error}.") from error
    return address
