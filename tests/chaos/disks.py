"""A folder whose disk can be filled: a small tmpfs, or else a limit on the size of files."""

import os
import resource
import shutil
import subprocess
from contextlib import contextmanager, suppress

# A limit covers the process's log too, which must go on.
_ROOM_FOR_LOG_BYTES = 2**14


class Tmpfs:
    name = "tmpfs"

    def __init__(self, folder):
        self._folder, self._filler = folder, folder / "filler"

    def fill(self, process):
        room = shutil.disk_usage(self._folder).free
        with self._filler.open("ab") as filler, suppress(OSError):
            os.posix_fallocate(filler.fileno(), filler.tell(), room)

    def empty(self, process):
        self._filler.unlink(missing_ok=True)


class SizeLimit:
    name = "a file size limit"

    def fill(self, process):
        self._limit(process, process.log.stat().st_size + _ROOM_FOR_LOG_BYTES)

    def empty(self, process):
        self._limit(process, resource.RLIM_INFINITY)

    def _limit(self, process, most):
        if pid := process.pid:
            with suppress(ProcessLookupError):
                resource.prlimit(pid, resource.RLIMIT_FSIZE, (most, resource.RLIM_INFINITY))


@contextmanager
def disk(folder, mib, mount):
    """Makes the folder, and leaves its contents there afterwards."""
    folder.mkdir()
    mounting = ["mount", "-t", "tmpfs", "-o", f"size={mib}m", "wem-chaos", folder]
    if not mount or subprocess.run(mounting, capture_output=True).returncode:
        yield SizeLimit()
        return
    kept = folder.with_suffix(".kept")
    try:
        yield Tmpfs(folder)
    finally:
        try:
            shutil.copytree(folder, kept, ignore=shutil.ignore_patterns("filler", "*.sock"))
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)
        kept.replace(folder)
