"""Telling systemd how the service stands, for a unit of Type=notify. See sd_notify(3)."""

import logging
import os
import socket

log = logging.getLogger(__name__)


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(
                    message.encode(), f"\0{address[1:]}" if address[0] == "@" else address
                )
        except OSError as error:
            log.warning("Cannot tell systemd %s: %s", message, error)
