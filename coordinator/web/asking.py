"""Making the API's calls from within the coordinator, under the same roles."""

import inspect
from typing import Any

from coordinator.api.access import require_role
from coordinator.api.service import Service
from coordinator.identity.roles import USERS, Identity
from coordinator.live.coordinator import Coordinator
from wem_proto.report_pb2 import Report

# It has no role and owns nothing, so a call open to every user shows it only what is public.
PUBLIC = Identity("the public", frozenset(), (), "")


class Asker:
    def __init__(self, coordinator: Coordinator, user: Identity) -> None:
        self._coordinator, self.user = coordinator, user
        self.now_ms = coordinator.market.clock.now_ms()

    async def __call__(self, service: type[Service], name: str, request: Any) -> Report:
        call = getattr(service, name)
        if not (self.user is PUBLIC and set(call.roles) == set(USERS)):
            require_role(self.user, call.roles)
        report: Report = await inspect.unwrap(call)(service(self._coordinator), request, self.user)
        return report
