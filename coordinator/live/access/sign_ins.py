"""Signing in to the website with an enrolled identity. A restart signs everyone out."""

import secrets
import time
from collections.abc import Callable

from coordinator.identity.authority import real_now_ms
from coordinator.identity.roles import Identity
from coordinator.live.access.roster import Roster

LINK_SECONDS = 120
SESSION_SECONDS = 14 * 3600  # a long shift
_MOST_EACH = 100


class _Tokens:
    def __init__(self, seconds: int, now: Callable[[], float]) -> None:
        self._seconds, self._now = seconds, now
        self._held: dict[str, tuple[str, float]] = {}  # a fingerprint, and when it lapses

    def give(self, fingerprint: str) -> str:
        """Past the limit for one holder, its oldest lapses."""
        self._held = {token: each for token, each in self._held.items() if each[1] > self._now()}
        own = [token for token, each in self._held.items() if each[0] == fingerprint]
        for token in own[: 1 - _MOST_EACH]:
            self.take(token)
        self._held[token := secrets.token_urlsafe(24)] = fingerprint, self._now() + self._seconds
        return token

    def holder(self, token: str) -> str:
        fingerprint, lapses = self._held.get(token, ("", 0))
        return fingerprint if lapses > self._now() else ""

    def take(self, token: str) -> str:
        fingerprint = self.holder(token)
        self._held.pop(token, None)
        return fingerprint


class SignIns:
    """Each is tied to a certificate, and so ends when that is revoked, replaced or expires."""

    def __init__(self, roster: Roster, now: Callable[[], float] = time.monotonic) -> None:
        self._roster = roster
        self._links, self._sessions = _Tokens(LINK_SECONDS, now), _Tokens(SESSION_SECONDS, now)

    def new_link(self, user: Identity) -> str:
        return self._links.give(user.fingerprint)

    def open_session(self, link: str) -> str | None:
        """A link works once."""
        user = self._admitted(self._links.take(link))
        return user and self._sessions.give(user.fingerprint)

    def user(self, session: str) -> Identity | None:
        return self._admitted(self._sessions.holder(session))

    def close_session(self, session: str) -> None:
        self._sessions.take(session)

    def _admitted(self, fingerprint: str) -> Identity | None:
        if (admission := self._roster.admissions.get(fingerprint)) is None:
            return None
        expires_ms = admission.identity.expires_ms
        return admission.identity if expires_ms is None or real_now_ms() < expires_ms else None
