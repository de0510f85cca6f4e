"""Files that the commissioning commands write. None ever replaces another."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from wem_proto.errors import InputError, WemError


@contextmanager
def new_file(path: Path) -> Iterator[Callable[[str], None]]:
    """Claims the name before the work that fills it, and gives it up if that comes to nothing."""
    written = False

    def write(text: str) -> None:
        nonlocal written
        try:
            path.write_text(text, "utf-8")
        except OSError as error:
            raise WemError(f"Cannot write {path}: {error.strerror}. Make room for it.") from error
        written = True

    try:
        path.touch(exist_ok=False)
    except FileExistsError as error:
        raise InputError(f"{path} already exists. Give another name, or move it away.") from error
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Check its folder.") from error
    try:
        yield write
    finally:
        if not written:
            path.unlink(missing_ok=True)
