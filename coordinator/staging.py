"""Writing a user's files all or not at all."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from wem_proto.errors import InputError, WemError


@contextmanager
def staged(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Gives a scratch folder, whose content moves into `folder` if the block succeeds.

    Files named in `outdated` are then removed from `folder` unless they were written again, so
    that an earlier result is not taken for part of this one. Other files are left alone.
    """
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(
                f"{existing} is a file, where a folder is needed. Choose another place."
            )
        # On the same file system as the destination, so that each move is a rename.
        with tempfile.TemporaryDirectory(prefix=".wem-", dir=existing) as scratch:
            draft = Path(scratch, "draft")
            draft.mkdir()
            yield draft
            _move_in(draft, folder, outdated)
    except OSError as error:
        raise WemError(f"Cannot write to {folder}: {error.strerror or error}.") from error


def _move_in(draft: Path, folder: Path, outdated: Iterable[str]) -> None:
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft.rename(folder)
        return
    written = sorted(path.name for path in draft.iterdir())
    for name in written:
        if (folder / name).is_dir() and not (draft / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file is to be written.")
    earlier = {name for name in written if (folder / name).exists()}
    earlier |= {name for name in outdated if (folder / name).is_file()}
    aside = draft.with_name("earlier")
    aside.mkdir()
    # All the old go before any of the new come, so that not even a crash can leave a mixture.
    moves = [(folder / name, aside / name) for name in sorted(earlier)]
    moves += [(draft / name, folder / name) for name in written]
    with ExitStack() as undo:
        for source, destination in moves:
            source.replace(destination)
            undo.callback(destination.replace, source)
        undo.pop_all()


def sync(*paths: Path) -> None:
    """Put files on the disk. A new name survives a power cut only once its folder is synced."""
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def require_unused(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is already in use. Name a new or empty folder.")
