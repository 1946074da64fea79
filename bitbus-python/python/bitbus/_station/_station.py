"""The half of `Station` that starts it, serves the script while it runs, and closes it."""

from __future__ import annotations

import contextlib
import os
import shlex
import sys
import threading
import time
from collections.abc import Collection
from datetime import datetime, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from .. import _locks, _native
from .._errors import Cancelled, Error
from .._process import _descriptors, _main_thread, _output, _shutdown, _signals
from .._reports import Clock
from .._safety import _spawning, _uncaught
from .._safety._activity import Activity
from .._simulation import SimBus, native_line
from .._values import (
    Bytes,
    Duration,
    PathLike,
    seconds,
    seconds_or_none,
    text_as_bytes,
    whole_number,
)
from ._declarations import Declarations
from ._dispatcher import Dispatcher
from ._handlers import log
from ._peer import Peer

if TYPE_CHECKING:
    import asyncio

    from typing_extensions import Self

_OCCASIONS = ("exit", "stop", "reset", "crash")
_DEFAULT_OCCASIONS = ("exit", "stop", "reset")
# How often `sleep` looks whether it should end, and how often `run` lets Python see a signal.
_SLEEP_POLL_INTERVAL = 0.02
_RUN_POLL_INTERVAL = 0.2


class Station(Declarations):
    """A bench. Declare its points and commands, and then use `with station:` or `run`.

    Its functions run in a thread of their own, one at a time for each instrument. The line is
    served whatever Python does meanwhile.

    Args:
        address: 1 to 250.
        line: `serial:/dev/ttyUSB0?baud=115200`, `tcp-listen://HOST:PORT` or a `SimBus`.
        dir: Gives it files and records, and remembers trips, kept values and unsent samples.
        master_timeout: Writes the safe values when no master was heard for this long.
        safe_on: When else they are written: when it is closed, at a group's stop, at a reset, and
            at the start that follows a crash. The default is the first three.
        keep_within: A kept value is put back only if the station was away for less than this.
        read_only: Refuses all that would change anything.
        handler_timeout: After this long a caller is told `Unknown`. The function itself goes on.
        read_timeout: After this long a point whose `read` has not returned counts as failed.
        quiet_for: How long a record must go unwritten before a purge may remove it.
        keep_samples_mb: Room for the samples that a recording master has missed.
        buffer: The largest message, 20 to 255 bytes.

    Raises:
        ValueError: The address, `safe_on` or a time is out of its range.
    """

    def __init__(
        self,
        address: int,
        line: str | SimBus,
        *,
        dir: PathLike | None = None,
        master_timeout: Duration | None = None,
        safe_on: Collection[Literal["exit", "stop", "reset", "crash"]] | None = None,
        keep_within: Duration | None = None,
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
        self._native_line = native_line(line)
        self._dir = None if dir is None else Path(dir).expanduser().resolve()

        self._has_chosen_safe_on = safe_on is not None
        occasions = _DEFAULT_OCCASIONS if safe_on is None else safe_on
        self._safe_on: list[str] = [occasions] if isinstance(occasions, str) else list(occasions)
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
            "keep_within": seconds_or_none(keep_within),
        }

        self._dispatcher = Dispatcher(None)
        self._failure: str | None = None
        """Why the script is ending, if that is for an exception."""
        self._closed = threading.Event()
        self._releasing = threading.RLock()
        self._not_starting = threading.Event()
        """Clear during a start. A handler may run before that has returned, and waits for this."""
        self._not_starting.set()

    def __repr__(self) -> str:
        return f"<bitbus.Station {self._address} on {self._line}>"

    def start(self) -> None:
        """Opens the line and returns. It runs until `close`, or until Python ends.

        With safe values or interlocks, it guards the bench even while its port is taken or absent,
        and keeps trying that.

        Raises:
            OSError: The line or the directory cannot be opened, or is in use.
            ValueError: The URL is wrong, or the declarations do not fit together.
        """
        self._start(None)

    def close(self) -> None:
        """Writes the safe values, stops, and frees the line. It can then be started again.

        Raises `Unknown` if an instrument has not confirmed a safe value or a trip within 10 s.
        """
        native = self._native
        if native is None:
            return

        _output.silence_dead()
        self._say_how_to_reset(native)
        self._canceller.note_closing()

        with _locks.released(ends_when_safe=False, even_in_a_loop=True):
            is_failure = self._failure is not None
            try:
                native.shut_down(self._why_closing(), is_failure).wait()
            except Exception:
                # This is no `finally`. After Ctrl-C the shutdown is still under way and needs the
                # handlers, so the station stays open for the next `close`.
                self._release(native)
                raise
            self._release(native)

    def run(self) -> None:
        """Runs until Ctrl-C, SIGTERM or `close`. It outlives its terminal."""
        with _signals.as_a_service(), self, contextlib.suppress(KeyboardInterrupt):
            while not self._closed.wait(_RUN_POLL_INTERVAL):
                pass

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._note_ending(error)
        self.close()

    async def __aenter__(self) -> Self:
        """Its `async def` functions then run on this event loop, and not on one of its own."""
        import asyncio

        self._start(asyncio.get_running_loop())
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        import asyncio

        self._note_ending(error)
        self._canceller.note_closing()
        await asyncio.to_thread(self.close)

    @property
    def address(self) -> int:
        """Its address on the line."""
        return self._address

    @property
    def dir(self) -> Path:
        """Where its files are. Raises `ValueError` if it was given no `dir`."""
        if self._dir is None:
            raise ValueError("this station has no files or records: give it a dir=")
        return self._dir

    @property
    def records_dir(self) -> Path:
        """The master archives whatever any program writes here, even while it grows."""
        folder = self.dir / "records"
        folder.mkdir(parents=True, exist_ok=True)
        return folder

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
        it does at the safe state if this code has ever written a point that has a safe value, and
        when an interlock overrules what it has written.
        """
        deadline = time.monotonic() + seconds(duration)
        job = _locks.running_job()

        # A point's own function keeps its instrument. It may be in the middle of an exchange, as
        # after choosing a channel.
        keeps_instrument = job is not None and job.is_for_point
        with contextlib.nullcontext() if keeps_instrument else _locks.released():
            while True:
                interruption = job.interruption if job else None
                if interruption:
                    raise Cancelled(interruption)
                self._canceller.check_sleep()

                remaining = deadline - time.monotonic()
                if remaining <= 0:
                    return
                time.sleep(min(remaining, _SLEEP_POLL_INTERVAL))

    def make_safe(self) -> None:
        """Writes the safe values now. Raises `Unknown` if one is not confirmed, and tries on."""
        native = self._running()
        with _locks.released(ends_when_safe=False), self._canceller.making_safe(native):
            native.make_safe().wait()

    def reset_interlocks(self) -> None:
        """Says that a person has looked at the bench, as the command of this name does.

        It resets the trips and the alarms of the safe state, and lets this code switch on again.
        Raises `Refused` while the cause of a trip remains.
        """
        native = self._running()
        # Counted first, so that a safe state which comes during the reset still stops this code.
        seen = native.safe_states()
        with _locks.released():
            native.reset_interlocks().wait()
        self._canceller.note_reset(seen)

    def save_record(self, label: str, content: Bytes | str) -> str:
        """Stores a record for the master's archive. Returns its name once it is on the disk.

        Raises `ValueError` if the station has no `dir`, and an `Error` if it cannot be stored.
        """
        _ = self.dir  # For its exception.
        return self._running().save_record(label, text_as_bytes(content)).wait()

    def fetch(self, name: str) -> bytes:
        """Reads a file from the master's library. Raises `NeverSent`, `Refused` or `Unknown`."""
        with _locks.released():
            return self._running().fetch(name).wait()

    def peer(self, station: int | str) -> Peer:
        """Another station, by its address, its name or "LINE:ADDRESS", through the master."""
        return Peer(self._running, str(station))

    def clock(self) -> Clock:
        """Its time, which is the master's once it is synchronised."""
        return _as_clock(*self._running().clock())

    def synchronise(self) -> Clock:
        """Asks the master for the time now, without waiting for the minute."""
        with _locks.released():
            return _as_clock(*self._running().synchronise().wait())

    def _running(self) -> _native.Station:
        self._not_starting.wait()
        return super()._running()

    def _start(self, loop: asyncio.AbstractEventLoop | None) -> None:
        if self._native is None:
            with _descriptors.opening():
                self._open(loop)

    def _open(self, loop: asyncio.AbstractEventLoop | None) -> None:
        safe_on = self._safe_on if self._has_safe_values else []
        _main_thread.watch()
        _shutdown.register(self, self.close, self._claims(), goes_safe="exit" in safe_on)

        program_files = _program_files_in(self._dir) if self._dir else []
        self._dispatcher = Dispatcher(loop)
        self._failure = None
        try:
            self._not_starting.clear()
            native = self._start_native(safe_on, program_files)
        finally:
            self._not_starting.set()
            if self._native is None:
                self._dispatcher.finish()
                _shutdown.unregister(self)
                _output.release(self)

        self._warn_of_risks(program_files)
        try:
            native.first_try().wait()
        except BaseException:
            self.close()
            raise

    def _start_native(self, safe_on: list[str], program_files: list[str]) -> _native.Station:
        _output.protect(self)
        if self._has_safe_values:
            _spawning.install()

        declarations = self._dispatcher.start(self, self._activity_for, self._fail_safe)
        settings = self._settings | declarations | {"safe_on": safe_on, "protected": program_files}
        is_guarded = self._has_safe_values or bool(self._interlocks)
        starting = _native.start_station(
            self._address, self._native_line, self._dir, is_guarded, settings
        )
        native = starting.wait()

        self._canceller.begin(native)
        self._native = native
        self._closed.clear()
        listener = _uncaught.Listener(self._part_failed, self._note_ending, self._interrupted)
        _uncaught.listen(self, listener)
        return native

    def _warn_of_risks(self, program_files: list[str]) -> None:
        if self._dir and self._has_safe_values and not self._has_chosen_safe_on:
            log.warning(
                "after a crash, station %d would leave its outputs as they are: give it "
                'safe_on=("exit", "stop", "reset", "crash"), or the same without "crash"',
                self._address,
            )
        if program_files:
            log.warning(
                "the master can add files beside %s, where Python would import them: "
                "give station %d a dir of its own",
                program_files[0],
                self._address,
            )

    @property
    def _has_safe_values(self) -> bool:
        return any(entry.has_safe_value for entry in self._points.values())

    def _claims(self) -> list[str]:
        """What no other station of this process may have too."""
        # Many stations can be on one simulated bus, and each that asks for port 0 gets its own.
        is_shared = isinstance(self._line, SimBus) or self._line.endswith(":0")
        who = f"a station {self._address}" if is_shared else "a station"
        claims = [f"{who} on {self._line}"]
        if self._dir:
            claims.append(f"a station in {self._dir}")
        return claims

    def _activity_for(self, job: _native.Job, point: str) -> Activity:
        self._not_starting.wait()
        return self._canceller.activity_for(job, point)

    def _fail_safe(self, cause: str) -> None:
        native = self._native
        if native:
            native.fail_safe(cause)

    def _part_failed(self, cause: str) -> None:
        if self._has_safe_values:
            self._fail_safe(cause)

    def _interrupted(self) -> None:
        if "exit" in self._safe_on and self._has_safe_values and self._native:
            # A safe value that is not confirmed is logged, and tried again.
            with contextlib.suppress(Error):
                self.make_safe()

    def _note_ending(self, error: BaseException | None) -> None:
        """Remembers the exception that ends the script, so that `close` can tell the master."""
        if isinstance(error, Cancelled):
            self._failure = _uncaught.describe("the script", error)
        elif error is not None and _uncaught.is_failure(error):
            self._failure = _uncaught.describe("the script", error)
            # Closing will not write the safe values, but an exception always must.
            if "exit" not in self._safe_on:
                self._part_failed(self._failure)

    def _say_how_to_reset(self, native: _native.Station) -> None:
        """A script that switches on at its start would end again before anybody could reset it."""
        if not (self._dir and self._failure) or native.is_closed():
            return
        is_barred_at_next_start = "crash" in self._safe_on and native.lockout(0)
        if native.tripped_interlock() or is_barred_at_next_start:
            command = shlex.join(["bitbus", "station", "--dir", str(self._dir), "--reset"])
            log.warning("before you start it again, look at the bench and run: %s", command)

    def _why_closing(self) -> str | None:
        if self._failure is None and _signals.ending is not None:
            return f"the script got {_signals.ending.name}"
        return self._failure

    def _release(self, native: _native.Station) -> None:
        """Frees all that the start took, once the native station has shut down."""
        if self._native is not native:
            return
        try:
            self._dispatcher.finish()
        finally:
            # A signal's thread and the program's own may close it at once.
            with self._releasing:
                if self._native is native:
                    self._native = None
                    _uncaught.stop_listening(self)
                    self._canceller.end()
                    native.release()
                    _shutdown.unregister(self)
                    _output.release(self)
                    self._closed.set()


def _program_files_in(folder: Path) -> list[str]:
    """The script and its modules, which the line must not be able to change."""
    files = []
    for module in list(sys.modules.values()):
        with contextlib.suppress(AttributeError, KeyError, TypeError):
            # The module's own `__getattribute__` would load it, if it is lazy.
            attributes = object.__getattribute__(module, "__dict__")
            file = os.path.abspath(attributes["__file__"])
            if "site-packages" not in file and Path(file).resolve().is_relative_to(folder):
                files.append(file)
    return files


def _as_clock(since_1970: float, synchronised: bool) -> Clock:
    return Clock(time=datetime.fromtimestamp(since_1970, timezone.utc), synchronised=synchronised)
