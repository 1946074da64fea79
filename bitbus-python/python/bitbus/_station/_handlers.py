"""Users' functions as a station's handlers: what each is given, and what its exceptions mean.

An exception must tell the caller truly what happened. If the function cannot have changed
anything, the caller gets `Refused`. If it may have, the caller gets `Unknown`. If it has written a
point and then fails, the bench is left half-way, so the station also goes to its safe state.
"""

from __future__ import annotations

import inspect
import logging
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .._errors import Cancelled, Refused, Unknown
from .._fields import FieldSpec, one_line
from .._native import Job
from .._safety import _activity, _uncaught
from .._safety._activity import Activity
from .._signature import CommandSpec
from .._values import Plain, as_bytes
from ._coroutines import Coroutines

log = logging.getLogger("bitbus.station")

Function = Callable[..., Any]
ActivityFor = Callable[[Job, str], Activity]
"""Is given a job, and the name of the point that it writes, or else ""."""

# Result codes. The master takes the first for a refusal, and the second for an unknown outcome.
_FAILED = 0x01
_UNFINISHED = 0xE4
MAX_APPLICATION_CODE = 0xDF
"""Function codes and result codes above this one are the protocol's own."""

# What SCPI instruments answer for an overflow, and for not-a-number.
_SCPI_NON_NUMBERS = (9.9e37, 9.91e37)
# How `float()` and `int()` complain of a garbled answer.
_PARSE_ERRORS = (b"ValueError: could not", b"ValueError: invalid lit")


class Handler(Protocol):
    """What a worker thread runs for a job."""

    label: str
    """What the log calls it."""

    def run(self, job: Job) -> None:
        """Answers the job, and raises nothing."""


class Host(NamedTuple):
    """What every handler needs of its station."""

    coroutines: Coroutines
    activity_for: ActivityFor
    fail_safe: Callable[[str], None]
    """Begins the safe state, with an alarm that gives this cause."""

    def begin(self, job: Job, point: str = "") -> Activity:
        """Makes what this thread does from now on the job's activity."""
        activity = self.activity_for(job, point)
        _activity.in_context.set(activity)
        return activity

    def call(self, job: Job, function: Function, /, *args: Any, **kwargs: Any) -> Any:
        """Calls a user's function, and waits for it if it is `async def`."""
        result = function(*args, **kwargs)
        if hasattr(result, "__await__"):
            return self.coroutines.run(result, job)
        return result

    def fail_after_writing(
        self, job: Job, label: str, error: BaseException, activity: Activity
    ) -> None:
        """Answers for a handler that has written a point, and has then raised `error`."""
        effects = activity.effects
        was_stopped = isinstance(error, Cancelled)
        # A refusal is the code's own choice, so it is a failure only if it leaves something on.
        is_clean_refusal = isinstance(error, Refused) and not effects.left_on
        if not (was_stopped or is_clean_refusal or activity.is_making_safe):
            self.fail_safe(_uncaught.describe(label, error))

        reason = (
            f"it failed after it had acted on {effects.last_write!r}: {_reason(error).decode()}"
        )
        job.fail(_UNFINISHED, one_line(reason).encode())


class ReadHandler:
    """Runs a point's `read=`."""

    def __init__(self, host: Host, field: FieldSpec, read: Function) -> None:
        self.label = f"reading {field.name}"
        self._host = host
        self._field = field
        self._read = read
        # Nobody asks anew for each read, so a control loop in one is as old as the station.
        self._activity = Activity()
        self._last_failure: type[BaseException] | None = None

    def run(self, job: Job) -> None:
        _activity.in_context.set(self._activity)
        try:
            answer = self._host.call(job, self._read)
            job.finish(_as_reading(self._field, answer))
        except BaseException as error:
            # It may fail every second, all weekend, so only a change is logged.
            if type(error) is not self._last_failure:
                _log_failure(self.label, error)
            self._last_failure = type(error)
            job.fail(_FAILED, _reason(error))
        else:
            if self._last_failure:
                log.info("%s works again", self.label)
            self._last_failure = None


class WriteHandler:
    """Runs a point's `write=`, and then its `read=` if it has one."""

    def __init__(
        self, host: Host, field: FieldSpec, write: Function, read: Function | None
    ) -> None:
        self.label = f"writing {field.name}"
        self._host = host
        self._field = field
        self._write = write
        self._read = read
        self._last_safe_failure: type[BaseException] | None = None
        """How the last write failed, if that was of a safe value."""

    def run(self, job: Job) -> None:
        value = job.input
        activity = self._host.begin(job, self._field.name)
        is_written = False
        try:
            # What it returns is ignored, since PyVISA's `write` returns a count of bytes.
            self._host.call(job, self._write, self._field.to_python(value))
            is_written = True
            if self._read:
                value = _as_reading(self._field, self._host.call(job, self._read))
            job.finish(value)
        except BaseException as error:
            self._note_failure(error, activity)
            if is_written:
                job.fail(_UNFINISHED, b"it was written, but not read back: " + _reason(error))
            elif activity.effects.last_write:
                self._host.fail_after_writing(job, self.label, error, activity)
            elif _is_refusal(error):
                job.fail(_refusal_code(error), _reason(error))
            else:
                # A driver that times out may have sent the value.
                job.fail(_UNFINISHED, _reason(error))
        else:
            self._last_safe_failure = None

    def _note_failure(self, error: BaseException, activity: Activity) -> None:
        # A safe value is tried again until it is confirmed, so a repeated failure is logged once.
        is_repeated = activity.is_making_safe and type(error) is self._last_safe_failure
        if not is_repeated:
            _log_failure(self.label, error)
        self._last_safe_failure = type(error) if activity.is_making_safe else None


class _CommandHandler:
    """What all commands share. A subclass says how its function is called and what it returns."""

    def __init__(self, host: Host, label: str, function: Function) -> None:
        self.label = label
        self._host = host
        self._function = function

    def run(self, job: Job) -> None:
        activity = self._host.begin(job)
        has_run = False
        try:
            returned = self._call(job)
            has_run = True
            job.finish(self._to_wire(returned))
        except BaseException as error:
            _log_failure(self.label, error)
            if has_run:
                reason = b"it ran, but what it returned is not as declared: " + _reason(error)
                job.fail(_UNFINISHED, reason)
            elif activity.effects.last_write:
                self._host.fail_after_writing(job, self.label, error, activity)
            elif isinstance(error, Unknown | Cancelled):
                job.fail(_UNFINISHED, _reason(error))
            else:
                job.fail(_refusal_code(error), _reason(error))

    def _call(self, job: Job) -> Any:
        raise NotImplementedError

    def _to_wire(self, returned: Any) -> object:
        raise NotImplementedError


class NamedCommandHandler(_CommandHandler):
    """Runs a function that was declared with `@station.command`."""

    def __init__(self, host: Host, spec: CommandSpec, function: Function) -> None:
        super().__init__(host, f"the command {spec.name}", function)
        self._spec = spec
        self._fields = [field for field, _default in spec.arguments]
        self._has_warned = False

    def _call(self, job: Job) -> Any:
        # The station gives every argument, in the declared order and with the defaults filled in.
        arguments = {}
        for field, (_name, value) in zip(self._fields, job.input, strict=True):
            arguments[field.name] = field.to_python(value)
        return self._host.call(job, self._function, **arguments)

    def _to_wire(self, returned: Any) -> object:
        spec = self._spec
        if returned is not None and not spec.results and not self._has_warned:
            self._has_warned = True
            log.warning("what %s returns is dropped: declare it, as in -> float", spec.name)
        return spec.to_wire(returned)


class NumberedCommandHandler(_CommandHandler):
    """Runs a function that was declared with `@station.on`, from bytes to bytes."""

    def __init__(self, host: Host, code: int, function: Function) -> None:
        super().__init__(host, f"the function {code:#04x}", function)

    def _call(self, job: Job) -> Any:
        return self._host.call(job, self._function, job.input)

    def _to_wire(self, returned: Any) -> object:
        return b"" if returned is None else as_bytes(returned)


class EventHandler(_CommandHandler):
    """Runs `on_start`, `on_stop` or `on_reset`."""

    def __init__(self, host: Host, event: str, function: Function) -> None:
        super().__init__(host, f"on_{event}", function)

    def _call(self, job: Job) -> Any:
        return self._host.call(job, self._function)

    def _to_wire(self, returned: Any) -> object:
        return b""


def check_callable(what: str, function: object, argument_count: int) -> None:
    """Raises `TypeError` unless `function` can be called with that many arguments, 0 or 1."""
    if not callable(function):
        raise TypeError(
            f"{what} must be a function, not {function!r:.40}: leave out the (), or use lambda"
        )

    arguments = [None] * argument_count
    try:
        inspect.signature(function).bind(*arguments)
    except ValueError:
        pass  # A built-in has no signature.
    except TypeError:
        count = "one" if argument_count else "no"
        raise TypeError(f"{what} must take {count} argument") from None


def _as_reading(field: FieldSpec, answer: object) -> Plain:
    """Takes what `read=` returned. Raises `Refused` for a number that stands for no reading."""
    value = field.to_wire(answer)
    if isinstance(value, str):
        value = value.strip()
        if field.kind != "text":
            try:
                value = float(value) if field.kind == "float" else int(value)
            except ValueError:
                # The station may know it, as "ON" or a state's name. If not, it fails the point.
                return value

    if field.kind == "float" and not isinstance(value, str) and abs(value) in _SCPI_NON_NUMBERS:
        raise Refused("the instrument is out of its range, or has no reading")
    reason = field.why_invalid(value)
    if reason:
        raise Refused(reason)
    return value


def _is_refusal(error: BaseException) -> bool:
    """Whether an exception from `write=` shows that the value never reached the instrument."""
    if isinstance(error, Refused):
        return True
    # Drivers turn a value down with `ValueError`. But Python raises that for a garbled answer too,
    # which comes after the value was sent.
    return type(error) is ValueError and not _reason(error).startswith(_PARSE_ERRORS)


def _refusal_code(error: BaseException) -> int:
    """A code of the protocol's own is not passed on: it would tell the master that nothing ran."""
    code = error.code if isinstance(error, Refused) else None
    if isinstance(code, int) and 1 <= code <= MAX_APPLICATION_CODE:
        return code
    return _FAILED


def _reason(error: BaseException) -> bytes:
    """The exception as the short line of UTF-8 that goes to the master."""
    try:
        text = _uncaught.without_outcome(str(error))
    except Exception:
        text = ""  # Its `__str__` is broken.
    if not isinstance(error, Refused | Unknown | Cancelled):
        text = f"{type(error).__name__}: {text}".removesuffix(": ")

    without_surrogates = text.encode(errors="replace").decode()
    return one_line(without_surrogates).encode()


def _log_failure(label: str, error: BaseException) -> None:
    if isinstance(error, Refused | Cancelled):
        log.info("%s ended: %s", label, _reason(error).decode())
    else:
        log.error("%s failed", label, exc_info=error)
