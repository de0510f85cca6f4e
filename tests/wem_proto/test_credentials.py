import pytest

from wem_proto.channel import split_address
from wem_proto.credentials import Credentials
from wem_proto.errors import InputError

PEM = b"-----BEGIN X-----\n%b\n-----END X-----\n"
CREDENTIALS = Credentials('Site "Ä"', PEM % b"authority", PEM % b"holder", PEM % b"secret")


@pytest.fixture
def folder(tmp_path):
    CREDENTIALS.write(tmp_path / "site")
    return tmp_path / "site"


def test_they_read_back_and_are_private(folder):
    assert Credentials.read(folder) == CREDENTIALS
    assert all(path.stat().st_mode & 0o077 == 0 for path in [folder, *folder.iterdir()])
    assert "secret" not in repr(CREDENTIALS)


@pytest.mark.parametrize(
    ("name", "content", "problem"),
    [
        ("credentials.toml", "format = 2", "has format 2"),
        ("credentials.toml", "", "no format version"),
        ("key.pem", "-----BEGIN X", "not a whole PEM file"),
    ],
)
def test_damage_is_named(folder, name, content, problem):
    (folder / name).write_text(content)
    with pytest.raises(InputError, match=problem):
        Credentials.read(folder)


def test_a_missing_file_is_named(folder):
    (folder / "ca.pem").unlink()
    with pytest.raises(InputError, match=r"ca\.pem"):
        Credentials.read(folder)


def test_addresses():
    assert split_address("[::1]:7443") == ("[::1]", 7443)
    for address in ("host", "host:0", "host:65536", "unix:/tmp/x:1", "host:1\n"):
        with pytest.raises(ValueError, match="HOST:PORT"):
            split_address(address)
