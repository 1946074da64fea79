"""Hands the native module's log to `logging`, under `bitbus.master`, `bitbus.station` and so on."""

from __future__ import annotations

import logging
import os
import threading
import time

from .._native import log_records
from ._writer import Relay

log = logging.getLogger("bitbus")

_POLL_INTERVAL = 0.05

# By process, since a fork copies no thread.
_relays: dict[int, Relay] = {}


def start() -> None:
    if os.getpid() in _relays:
        return
    mine = Relay("the log")
    if _relays.setdefault(os.getpid(), mine) is mine:
        threading.Thread(target=_forward, args=[mine], name="bitbus log", daemon=True).start()
    else:
        mine.stop()


def flush() -> None:
    """Returns once all that has been logged so far has been handed on, or the log has stalled."""
    if relay := _relays.get(os.getpid()):
        relay.put(_hand_on)


def _hand_on() -> None:
    records, dropped = log_records(False)
    for level, crate, text in records:
        try:
            logging.getLogger(crate.replace("_", ".")).log(level, "%s", text)
        except Exception:
            log.exception("a log handler failed")
    if dropped:
        log.warning("%d log records were dropped, since Python or its log was busy", dropped)


def _forward(relay: Relay) -> None:
    while True:
        log_records(True)
        relay.put(_hand_on)
        # Meanwhile the native queue holds the records, and counts those that do not fit.
        while not relay.is_idle:
            time.sleep(_POLL_INTERVAL)
