"""Who is calling, and whether they may."""

import asyncio
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NoReturn, TypeVar

import grpc

from coordinator.api.limits import LimitError, usage_of
from coordinator.identity.authority import expiry_ms, fingerprint, real_now_ms
from coordinator.identity.roles import Identity, Role
from coordinator.live.access.enrolment import ForbiddenError, NotAdmittedError
from coordinator.live.access.roster import Admission
from coordinator.live.state import State
from wem_proto.errors import InputError, WemError
from wem_proto.market_time import format_time

Context = grpc.aio.ServicerContext[Any, Any]
T = TypeVar("T")

# A status travels in a header, and gRPC drops one of over 8 KiB. Text may triple as it is escaped.
_LONGEST_STATUS_BYTES = 2500
# The time of day may step, so a wait for an expiry years away looks up this often.
_EXPIRY_CHECK_SECONDS = 60
_CODES = {
    InputError: grpc.StatusCode.INVALID_ARGUMENT,
    LimitError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    ForbiddenError: grpc.StatusCode.PERMISSION_DENIED,
    NotAdmittedError: grpc.StatusCode.UNAUTHENTICATED,
}


async def caller(state: State, context: Context, *roles: Role) -> Identity:
    """Ends the call unless its certificate works, has one of the roles and is within its rate."""
    try:
        identity = admission(state, context).identity
        usage_of(state, identity.name).count_call()
        require_role(identity, roles)
    except WemError as error:
        await refuse(context, error)
    return identity


def require_role(identity: Identity, roles: Sequence[Role]) -> None:
    if not identity.has(*roles):
        needed = " or ".join(roles)
        raise ForbiddenError(f"{identity.name} may not do this: it takes the role {needed}.")


def admission(state: State, context: Context) -> Admission:
    """TLS has shown that our authority signed the certificate, but only as the connection began."""
    certified, expires_ms = _certificate(context)
    if certified not in state.roster.admissions:
        raise NotAdmittedError("These credentials were revoked or replaced, or never enrolled.")
    if real_now_ms() >= expires_ms:
        raise NotAdmittedError(f"These credentials expired at {format_time(expires_ms)}.")
    return state.roster.admissions[certified]


async def while_admitted(state: State, context: Context, work: Coroutine[Any, Any, T]) -> T:
    """Do a stream's work, but cancel it and raise as soon as its certificate stops working."""
    watching, working = (
        asyncio.create_task(watch_admission(state, context)),
        asyncio.create_task(work),
    )
    try:
        await asyncio.wait([watching, working], return_when=asyncio.FIRST_COMPLETED)
        return watching.result() if watching.done() else working.result()
    finally:
        for task in (watching, working):
            task.cancel()
        await asyncio.gather(watching, working, return_exceptions=True)


async def watch_admission(state: State, context: Context) -> NoReturn:
    """Raises once the certificate stops working."""
    expires_ms = _certificate(context)[1]
    while True:
        admitted = admission(state, context)
        with suppress(TimeoutError):
            seconds = min(_EXPIRY_CHECK_SECONDS, (expires_ms - real_now_ms()) / 1000)
            async with asyncio.timeout(seconds):
                await admitted.ended.wait()
            raise NotAdmittedError(admitted.why_ended)


def _certificate(context: Context) -> tuple[str, int]:
    [pem] = context.auth_context()["x509_pem_cert"]
    return _parsed(pem)


@lru_cache(maxsize=10_000)
def _parsed(pem: bytes) -> tuple[str, int]:
    return fingerprint(pem), expiry_ms(pem)


async def refuse(context: Context, error: WemError) -> None:
    codes = (code for kind, code in _CODES.items() if isinstance(error, kind))
    details = str(error).encode()[:_LONGEST_STATUS_BYTES].decode(errors="ignore")
    await context.abort(next(codes, grpc.StatusCode.UNAVAILABLE), details)
