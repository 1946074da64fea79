"""Another station, as a station reaches it through the master."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .. import _locks, _native
from .._safety import _activity
from .._values import plain, returned


class Peer:
    """From `Station.peer`. The master's `lab.toml` must allow the pair, or each call is `Refused`.

    What fails raises `NeverSent`, `Refused` or `Unknown`, as it would for a master.
    """

    def __init__(self, running: Callable[[], _native.Station], station: str) -> None:
        self._running = running
        self._station = station

    def __repr__(self) -> str:
        return f"<bitbus.Peer {self._station}>"

    def read(self, point: str) -> Any:
        """Asks for a point's value now."""
        with _locks.released():
            return self._running().read_peer(self._station, point).wait()

    def write(self, point: str, value: object) -> Any:
        """Writes a point, and returns the value that it now holds."""
        with _locks.released(), _activity.noting_write(f"{point} of station {self._station}"):
            return self._running().write_peer(self._station, point, plain(value)).wait()

    def call(self, command: str, /, **arguments: object) -> Any:
        """Runs a named command once. Returns `None`, its one result, or a dict of several."""
        pairs = [(name, plain(value)) for name, value in arguments.items()]
        with _locks.released(), _activity.noting_write(f"{command} of station {self._station}"):
            pending = self._running().call_peer(self._station, command, pairs)
            results = dict(pending.wait())
        return returned(results)
