"""Apart from the rest, so that a coordinator with no journal does not load psycopg."""

from wem_proto.errors import WemError


class UnreachableError(WemError):
    """PostgreSQL gave no answer, so what was asked may or may not have been done."""


class DeposedError(WemError):
    """This coordinator may no longer lead. The journal will say if its last commit was made."""
