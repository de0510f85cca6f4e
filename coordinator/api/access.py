"""Who is calling, and whether they may."""

from functools import lru_cache
from typing import Any

import grpc

from coordinator.identity.authority import fingerprint
from coordinator.identity.roles import Identity, Role
from coordinator.live.state import State
from wem_proto.errors import InputError, WemError

Context = grpc.aio.ServicerContext[Any, Any]

_fingerprint = lru_cache(maxsize=10_000)(fingerprint)
# A status travels in a header, and gRPC drops one of over 8 KiB. Text may triple as it is escaped.
_LONGEST_STATUS_BYTES = 2500


async def caller(state: State, context: Context, *roles: Role) -> Identity:
    """TLS has shown that our authority signed the certificate. It must still be enrolled."""
    [certificate] = context.auth_context()["x509_pem_cert"]
    identity = state.by_fingerprint.get(_fingerprint(certificate))
    if identity is None:
        await context.abort(
            grpc.StatusCode.UNAUTHENTICATED,
            "These credentials are not enrolled, or were replaced. Ask the operator for new ones.",
        )
    if identity.roles.isdisjoint(roles):
        needed = " or ".join(roles)
        await context.abort(
            grpc.StatusCode.PERMISSION_DENIED,
            f"{identity.name} may not do this: it takes the role {needed}.",
        )
    return identity


async def refuse(context: Context, error: WemError) -> None:
    code = (
        grpc.StatusCode.INVALID_ARGUMENT
        if isinstance(error, InputError)
        else grpc.StatusCode.UNAVAILABLE
    )
    await context.abort(code, str(error).encode()[:_LONGEST_STATUS_BYTES].decode(errors="ignore"))
