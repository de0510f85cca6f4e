"""gRPC's own services, health and reflection, for enrolled callers alone. And call tracking."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from typing import Any

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc  # type: ignore[import-untyped]
from grpc_reflection.v1alpha import reflection, reflection_pb2_grpc  # type: ignore[import-untyped]

from coordinator.api.access import Context, caller, refuse, while_admitted
from coordinator.identity.roles import Role
from coordinator.live.market import Market
from coordinator.live.observing.tracing import Tracing
from wem_proto.errors import WemError

_Health = health_pb2.HealthCheckResponse
_HEALTH = health_pb2.DESCRIPTOR.services_by_name["Health"].full_name


def add_standard_services(
    server: grpc.aio.Server, market: Market, names: Collection[str], stopping: asyncio.Future[None]
) -> None:
    health_pb2_grpc.add_HealthServicer_to_server(Health(market, names, stopping), server)
    described = Reflection(market, [*names, _HEALTH, reflection.SERVICE_NAME])
    reflection_pb2_grpc.add_ServerReflectionServicer_to_server(described, server)


class Health:
    """Not the library's servicer, whose watchers never end and so would hold up every stop."""

    def __init__(
        self, market: Market, names: Collection[str], stopping: asyncio.Future[None]
    ) -> None:
        self._state, self._names = market.state, ("", *names)
        self._ends = [market.failed, stopping]

    def _of(self, service: str) -> Any:
        if service not in self._names:
            return _Health(status=_Health.SERVICE_UNKNOWN)
        ended = any(end.done() for end in self._ends)
        return _Health(status=_Health.NOT_SERVING if ended else _Health.SERVING)

    async def Check(self, request: Any, context: Context) -> Any:
        await caller(self._state, context, *Role)
        if request.service not in self._names:
            await context.abort(grpc.StatusCode.NOT_FOUND, "There is no such service.")
        return self._of(request.service)

    async def List(self, request: Any, context: Context) -> Any:
        await caller(self._state, context, *Role)
        return health_pb2.HealthListResponse(statuses={n: self._of(n) for n in self._names})

    async def Watch(self, request: Any, context: Context) -> None:
        await caller(self._state, context, *Role)
        try:
            await while_admitted(self._state, context, self._tell(request.service, context))
        except WemError as error:
            await refuse(context, error)

    async def _tell(self, service: str, context: Context) -> None:
        await context.write(first := self._of(service))
        await asyncio.wait(self._ends, return_when=asyncio.FIRST_COMPLETED)
        if (last := self._of(service)) != first:
            await context.write(last)


class Reflection:
    def __init__(self, market: Market, names: Collection[str]) -> None:
        self._state, self._library = market.state, reflection.aio.ReflectionServicer(names)

    async def ServerReflectionInfo(
        self, requests: AsyncIterator[Any], context: Context
    ) -> AsyncIterator[Any]:
        async for answer in self._library.ServerReflectionInfo(requests, context):
            # For each question, so that none is answered after a revocation. And not before the
            # first, or a client that is still sending it sees an internal error for a refusal.
            await caller(self._state, context, *Role)
            yield answer


class Calls(grpc.aio.ServerInterceptor):
    """Knows the calls in progress, and traces those with one answer: all that can instruct."""

    def __init__(self, tracing: Tracing) -> None:
        self._tracing = tracing
        self._tasks: set[asyncio.Task[Any]] = set()

    async def ended(self) -> None:
        """A server has stopped before the calls that it cut off have tidied up."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def intercept_service(
        self, continuation: Callable[[Any], Awaitable[Any]], handler_call_details: Any
    ) -> Any:
        if task := asyncio.current_task():
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        handler, method = await continuation(handler_call_details), handler_call_details.method
        if handler is None or handler.response_streaming or not method.startswith("/wem."):
            return handler
        kind = "stream_unary" if handler.request_streaming else "unary_unary"

        async def traced(request: Any, context: Context) -> Any:
            with self._tracing.work(method[1:], call=True):
                return await getattr(handler, kind)(request, context)

        return handler._replace(**{kind: traced})
