"""The Upkeep service."""

from collections.abc import AsyncIterator
from contextlib import aclosing

from coordinator.api.backups import backup_parts
from coordinator.api.service import Service, rpc
from coordinator.identity.roles import Identity, Role
from coordinator.store.upkeep_facts import BackupBegun
from wem_proto.report_pb2 import File
from wem_proto.upkeep_pb2 import BackupRequest


class Upkeep(Service):
    @rpc(Role.MARKET_OPERATOR)
    async def Backup(self, request: BackupRequest, user: Identity) -> AsyncIterator[File]:
        # One at a time, since each takes a core and as much scratch space as the store.
        async with self.market.deciding(BackupBegun):
            await self.market.commit(user.name, [BackupBegun(self.market.clock.now_ms())])
            async with aclosing(backup_parts(self.coordinator.home, self.market)) as parts:
                async for part in parts:
                    yield part
