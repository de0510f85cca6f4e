"""The Trading service."""

from coordinator.api.service import Service, rpc
from coordinator.identity.roles import Identity, Role
from coordinator.live import loading
from coordinator.live.reports import listing
from core_ext import NONE
from wem_proto import trading_pb2 as wire
from wem_proto.market_time import format_time
from wem_proto.report_pb2 import Report


class Trading(Service):
    @rpc(Role.MARKET_OPERATOR)
    async def Load(self, request: wire.LoadRequest, user: Identity) -> Report:
        files = {file.path: file.content for file in request.files}
        loaded = await loading.load(self.market, self.cycle, user.name, files)
        report = listing("loaded", "file rows# changed#", loaded.counts)
        report.notes.extend(map(str, loaded.warnings))
        if loaded.from_ms != NONE:
            report.notes.append(
                f"Undated standing data takes effect at {format_time(loaded.from_ms)}."
            )
        return report
