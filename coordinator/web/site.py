"""The website's routes, and who may take each."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import cache, partial
from gzip import compress
from typing import Any

from markupsafe import Markup
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from coordinator.identity.roles import OPERATORS, Identity, Role
from coordinator.live.access.enrolment import ForbiddenError, NotAdmittedError
from coordinator.live.access.sign_ins import SESSION_SECONDS
from coordinator.live.coordinator import Coordinator
from coordinator.live.report_files import section_csv
from coordinator.sections import json_text, records
from coordinator.web import public, rendering, signed_in
from coordinator.web.asking import PUBLIC, Asker, Desk
from coordinator.web.lanes import Lane
from coordinator.web.public import Query
from wem_proto.channel import split_address
from wem_proto.errors import InputError, WemError
from wem_proto.market_time import format_time

Page = Callable[[Asker, Query], Awaitable[dict[str, Any]]]
_HEADERS = {
    # Plotly sets styles inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_REFUSALS = (
    (NotAdmittedError, 401, "Sign in"),
    (ForbiddenError, 403, "Not for your role"),
    (InputError, 400, "That cannot be shown"),
    (WemError, 503, "Not available"),
)


class Site:
    def __init__(self, coordinator: Coordinator) -> None:
        self._sign_ins = coordinator.sign_ins
        self._secure = coordinator.home.web_is_tls
        # Browsers share cookies between the ports of a host.
        self._cookie = f"wem_{split_address(coordinator.home.web)[1]}"
        self._desk = Desk(coordinator)
        self._lanes = {"control room": Lane[str](), "public": Lane[str](4), "details": Lane[str](4)}
        routes = [
            Route("/", partial(self._page, "Market", "public", public.page)),
            Route(
                "/control-room",
                partial(self._page, "Control room", "control_room", signed_in.control_room),
            ),
            Route(
                "/facility/{code:path}",
                partial(self._page, "Facility", "facility", signed_in.facility),
            ),
            Route(
                "/participant",
                partial(self._page, "Participant", "participant", signed_in.participant),
            ),
            Route("/data/{name}.{form}", self._download),
            Route("/static/{name}", _static),
            Route("/sign-in", self._sign_in),
            Route("/sign-out", self._sign_out, methods=["POST"]),
        ]
        self.app = Starlette(
            routes=routes,
            exception_handlers=dict.fromkeys((WemError, HTTPException), self._refusal),
        )

    async def close(self) -> None:
        for lane in self._lanes.values():
            await lane.close()

    def _user(self, request: Request) -> Identity | None:
        return self._sign_ins.user(request.cookies.get(self._cookie, ""))

    async def _shared(
        self, request: Request, user: Identity, make: Callable[[Asker, Query], Awaitable[str]]
    ) -> str:
        """Users of the same roles and participant are shown the same, so it is made only once."""
        query = {
            k: request.query_params.get(k, "") for k in ("interval", "day")
        } | request.path_params
        key = request.scope["path"], *query.values(), user.roles, user.participant
        lane = "public" if user is PUBLIC else "details"
        if key[0] == "/control-room" and user.has(*OPERATORS):
            lane = "control room"  # so that nothing else can hold it up

        async def made() -> tuple[str, float]:
            ask = Asker(self._desk, user)
            return await make(ask, query), ask.waited_seconds

        return await self._lanes[lane].answer(key, made)

    async def _page(self, title: str, template: str, page: Page, request: Request) -> Response:
        async def body(ask: Asker, query: Query) -> str:
            values = await page(ask, query) | {"now": format_time(ask.now_ms)}
            await ask.give_way()
            return await asyncio.to_thread(rendering.render, template, **values)

        if (user := PUBLIC if page is public.page else self._user(request)) is None:
            raise NotAdmittedError("You are not signed in, or your sign-in has ended.")
        made = await self._shared(request, user, body)
        return self._framed(request, title, Markup(made), 200)

    def _framed(self, request: Request, title: str, body: Markup, status: int) -> Response:
        user = self._user(request)
        tabs = [("/", "Market"), *[_own_page(user)] * bool(user and _own_page(user)[1])]
        text = rendering.render(
            "frame", title=title, body=body, user=user, tabs=tabs, live=status == 200
        )
        return HTMLResponse(text, status, _HEADERS)

    async def _refusal(self, request: Request, error: Exception) -> Response:
        status, title, message = 404, "Not found", "There is no such page."
        if isinstance(error, HTTPException) and error.status_code == 405:
            status, title, message = 405, "Read only", "Nothing can be changed from this website."
        elif isinstance(error, WemError):
            status, title = next(each[1:] for each in _REFUSALS if isinstance(error, each[0]))
            message = str(error)
        if isinstance(error, ForbiddenError):
            message = "Your role does not let you see this page."  # the error may name another user
        body = rendering.render("refusal", title=title, message=message, status=status)
        return self._framed(request, title, Markup(body), status)

    async def _download(self, request: Request) -> Response:
        name, form = request.path_params["name"], request.path_params["form"]
        if name not in public.DOWNLOADS or form not in ("csv", "json"):
            raise HTTPException(404)

        async def text(ask: Asker, query: Query) -> str:
            section = await public.DOWNLOADS[name](ask, query)
            return section_csv(section).decode() if form == "csv" else json_text(records(section))

        headers = _HEADERS | {"Content-Disposition": f'attachment; filename="{name}.{form}"'}
        kind = "text/csv" if form == "csv" else "application/json"
        return Response(await self._shared(request, PUBLIC, text), 200, headers, kind)

    async def _sign_in(self, request: Request) -> Response:
        link = request.query_params.get("link", "") if request.method == "GET" else ""
        if (session := self._sign_ins.open_session(link)) is None:
            raise NotAdmittedError("That link has been used, or is too old." * bool(link))
        self._sign_ins.close_session(request.cookies.get(self._cookie, ""))
        response = RedirectResponse(_own_page(self._sign_ins.user(session))[0], 303, _HEADERS)
        response.set_cookie(
            self._cookie, session, SESSION_SECONDS, secure=self._secure, httponly=True
        )
        return response

    async def _sign_out(self, request: Request) -> Response:
        self._sign_ins.close_session(request.cookies.get(self._cookie, ""))
        return RedirectResponse("/", 303, _HEADERS)


def _own_page(user: Identity | None) -> tuple[str, str]:
    if user and user.has(*OPERATORS):
        return "/control-room", "Control room"
    return ("/participant", "Participant") if user and user.has(Role.PARTICIPANT) else ("/", "")


@cache
def _compressed(name: str) -> bytes:
    return compress(rendering.static(name), 1)


def _static(request: Request) -> Response:
    if (name := request.path_params["name"]) not in rendering.STATIC:
        raise HTTPException(404)
    headers, content = _HEADERS | {"Cache-Control": "max-age=3600"}, rendering.static(name)
    if "gzip" in request.headers.get("accept-encoding", ""):
        headers["Content-Encoding"], content = "gzip", _compressed(name)
    return Response(content, 200, headers | {"Vary": "Accept-Encoding"}, rendering.STATIC[name])
