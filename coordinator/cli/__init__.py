"""The `wem` command. Each command imports what it needs when it runs, so that all start quickly."""

import gc
import os
import sys
from itertools import pairwise

from wem_proto.errors import InputError, WemError


def _refuse_stray_url(arguments: list[str]) -> None:
    """Any other error would repeat it, password and all."""
    for before, each in pairwise(arguments):
        if each.startswith(("postgres://", "postgresql://")) and before != "--journal":
            raise InputError("A PostgreSQL URL goes after --journal, or in WEM_JOURNAL.")


def main() -> None:
    # gRPC's own log lines repeat, less clearly, the errors that we report. It reads this once.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # The matrices are small, so a pool of threads would only cost time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _refuse_stray_url(sys.argv)
        gc.disable()  # importing makes many objects, and no garbage
        from coordinator.cli.app import app

        gc.freeze()
        gc.enable()
        app(prog_name="wem")
    except WemError as error:
        print(f"wem: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except UnicodeEncodeError as error:
        if error.reason != "surrogates not allowed":
            raise
        print(
            f"wem: {error.object!a} is not UTF-8. Check the terminal's encoding.", file=sys.stderr
        )
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
