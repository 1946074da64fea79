"""A station's life: starting it, what it can do while it runs, and closing it."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Collection
from datetime import datetime, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from . import _descriptors, _main_thread, _native, _output, _process, _signals, _turns
from ._crew import Crew
from ._declarations import Declarations
from ._errors import Cancelled
from ._overruling import writes_to
from ._peer import Peer
from ._reports import Clock
from ._simulation import SimBus, native_line
from ._values import (
    Bytes,
    Duration,
    PathLike,
    seconds,
    seconds_or_none,
    text_as_bytes,
    whole_number,
)

if TYPE_CHECKING:
    import asyncio

    from typing_extensions import Self

_OCCASIONS = ("exit", "stop", "reset")
_GLANCE = 0.02


class Station(Declarations):
    """A bench. Declare its points and commands, and then use `with station:` or `run`.

    Its functions run in a thread of their own, one at a time for each instrument. The line is
    served whatever Python does meanwhile.

    Args:
        address: 1 to 250.
        line: `serial:/dev/ttyUSB0?baud=115200`, `tcp-listen://HOST:PORT` or a `SimBus`.
        dir: Gives it files and records, and remembers trips, kept values and unsent samples.
        master_timeout: Writes the safe values when no master was heard for this long.
        safe_on: When else they are written: when it is closed, at a group's stop, at a reset.
        read_only: Refuses all that would change anything.
        handler_timeout: After this long a caller is told `Unknown`. The function itself goes on.
        read_timeout: After this long a point whose `read` has not returned counts as failed.
        quiet_for: How long a record must go unwritten before a purge may remove it.
        keep_samples_mb: Room for the samples that a recording master has missed.
        buffer: The largest message, 20 to 255 bytes.
    """

    def __init__(
        self,
        address: int,
        line: str | SimBus,
        *,
        dir: PathLike | None = None,
        master_timeout: Duration | None = None,
        safe_on: Collection[Literal["exit", "stop", "reset"]] = ("exit", "stop", "reset"),
        read_only: bool = False,
        handler_timeout: Duration = 30.0,
        read_timeout: Duration = 5.0,
        quiet_for: Duration = "25h",
        keep_samples_mb: float = 100,
        buffer: int = 54,
    ) -> None:
        super().__init__()
        self._address = whole_number("address", address, 1, 250)
        self._line = line
        self._wire = native_line(line)
        self._dir = None if dir is None else Path(dir).expanduser().resolve()
        self._safe_on: list[str] = [safe_on] if isinstance(safe_on, str) else list(safe_on)
        if not set(self._safe_on) <= set(_OCCASIONS):
            raise ValueError(f"safe_on cannot be {safe_on!r}: choose among {_OCCASIONS}")
        self._settings: dict[str, object] = {
            "buffer": str(buffer),
            "read_only": read_only,
            "handler_timeout": seconds(handler_timeout),
            "read_timeout": seconds(read_timeout),
            "quiet_for": seconds(quiet_for),
            "keep_samples": int(keep_samples_mb * 1e6),
            "master_timeout": seconds_or_none(master_timeout),
        }
        self._crew = Crew(None)
        self._closed = threading.Event()
        self._releasing = threading.RLock()
        # A handler may run before the start has returned.
        self._settled = threading.Event()
        self._settled.set()

    def __repr__(self) -> str:
        return f"<bitbus.Station {self._address} on {self._line}>"

    def start(self) -> None:
        """Opens the line and returns. It runs until `close`, or until Python ends."""
        self._start(None)

    def close(self) -> None:
        """Writes the safe values, stops, and frees the line. It can then be started again.

        Raises `Unknown` if an instrument has not confirmed its safe value within 10 s.
        """
        if (native := self._native) is None:
            return
        _output.silence_dead()
        with _turns.paused(ends_when_safe=False, even_in_a_loop=True):
            try:
                native.shut_down().wait()
            except Exception:
                self._release(native)
                raise
            self._release(native)

    def run(self) -> None:
        """Runs until Ctrl-C, SIGTERM or `close`. It outlives its terminal."""
        with _signals.as_a_service(), self, contextlib.suppress(KeyboardInterrupt):
            while not self._closed.wait(0.2):
                pass

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        """Its `async def` functions then run on this event loop, and not on one of its own."""
        import asyncio

        self._start(asyncio.get_running_loop())
        return self

    async def __aexit__(self, *error: object) -> None:
        import asyncio

        await asyncio.to_thread(self.close)

    @property
    def address(self) -> int:
        """Its address on the line."""
        return self._address

    @property
    def dir(self) -> Path:
        """Where its files are."""
        if self._dir is None:
            raise ValueError("this station has no files or records: give it a dir=")
        return self._dir

    @property
    def records_dir(self) -> Path:
        """The master archives whatever any program writes here, even while it grows."""
        (self.dir / "records").mkdir(parents=True, exist_ok=True)
        return self.dir / "records"

    @property
    def hears_master(self) -> bool:
        """Whether a master has addressed it in the last 10 s."""
        return self._running().hears_master()

    @property
    def tripped(self) -> str | None:
        """The name of an interlock that is tripped, if any is."""
        return self._running().tripped_interlock()

    def sleep(self, duration: Duration) -> None:
        """Like `time.sleep`, but a command's instrument serves others meanwhile.

        In a handler it raises `Cancelled` when the station is reset, closed or made safe. Anywhere,
        it does when the safe state or an interlock overrules what this code has written.
        """
        end, job, native = time.monotonic() + seconds(duration), _turns.running_job(), self._native
        # A point's own function may be in the middle of an exchange, as after choosing a channel.
        with contextlib.nullcontext() if job and job.is_for_point else _turns.paused():
            while True:
                if job and (reason := job.interruption):
                    raise Cancelled(reason)
                if native:
                    writes_to(native).check(native)
                if (left := end - time.monotonic()) <= 0:
                    return
                time.sleep(min(left, _GLANCE))

    def make_safe(self) -> None:
        """Writes the safe values now. Raises `Unknown` if one is not confirmed, and tries on."""
        writes_to(self._running()).forget()
        with _turns.paused(ends_when_safe=False):
            self._running().make_safe().wait()

    def save_record(self, label: str, content: Bytes | str) -> str:
        """Stores a record for the master's archive. Returns its name once it is on the disk."""
        _ = self.dir
        return self._running().save_record(label, text_as_bytes(content)).wait()

    def fetch(self, name: str) -> bytes:
        """Reads a file from the master's library."""
        with _turns.paused():
            return self._running().fetch(name).wait()

    def peer(self, station: int | str) -> Peer:
        """Another station, by its address, its name or "LINE:ADDRESS", through the master."""
        return Peer(self._running, str(station))

    def clock(self) -> Clock:
        """Its time, which is the master's once it is synchronised."""
        return _as_clock(*self._running().clock())

    def synchronise(self) -> Clock:
        """Asks the master for the time now, without waiting for the minute."""
        with _turns.paused():
            return _as_clock(*self._running().synchronise().wait())

    def _running(self) -> _native.Station:
        self._settled.wait()
        return super()._running()

    def _start(self, loop: asyncio.AbstractEventLoop | None) -> None:
        if self._native is None:
            with _descriptors.opening():
                self._open(loop)

    def _open(self, loop: asyncio.AbstractEventLoop | None) -> None:
        has_safe_values = any(entry.has_safe_value for entry in self._points.values())
        safe_on = self._safe_on if has_safe_values else []
        is_shared = isinstance(self._line, SimBus) or self._line.endswith(":0")
        claims = [
            f"a station {self._address if is_shared else ''} on {self._line}".replace("  ", " ")
        ]
        claims += [f"a station in {self._dir}"] if self._dir else []
        _main_thread.watch()
        _process.register(self, self.close, claims, "exit" in safe_on)
        self._crew, is_guarded = Crew(loop), has_safe_values or bool(self._interlocks)
        try:
            self._settled.clear()
            _output.protect(self)
            settings = self._settings | self._crew.take_on(self) | {"safe_on": safe_on}
            starting = _native.start_station(
                self._address, self._wire, self._dir, is_guarded, settings
            )
            self._native = starting.wait()
            self._closed.clear()
        finally:
            self._settled.set()
            if self._native is None:
                self._crew.finish()
                _process.unregister(self)
                _output.release(self)

    def _release(self, native: _native.Station) -> None:
        if self._native is not native:
            return
        try:
            self._crew.finish()
        finally:
            # A signal's thread and the program's own may close it at once.
            with self._releasing:
                if self._native is native:
                    self._native = None
                    native.release()
                    _process.unregister(self)
                    _output.release(self)
                    self._closed.set()


def _as_clock(since_1970: float, synchronised: bool) -> Clock:
    return Clock(time=datetime.fromtimestamp(since_1970, timezone.utc), synchronised=synchronised)
