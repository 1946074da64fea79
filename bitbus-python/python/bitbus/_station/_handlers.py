"""Users' functions as a station's handlers: what each is given, and what its exceptions mean."""

from __future__ import annotations

import inspect
import logging
from collections.abc import Callable
from typing import Any

from .._errors import Cancelled, Refused, Unknown
from .._fields import FieldSpec, one_line
from .._native import Job
from .._safety import _activity, _uncaught
from .._safety._activity import Code
from .._signature import CommandSpec
from .._values import Plain, as_bytes
from ._coroutines import Coroutines
from ._workers import Handler

log = logging.getLogger("bitbus.station")

Function = Callable[..., Any]
CodeFor = Callable[[Job, str], Code]
"""Given a job, and the point that it writes if it does."""

_FAILED, _LAST_OF_APPLICATION, _UNFINISHED = 0x01, 0xDF, 0xE4
# SCPI's overflow and not-a-number.
_NO_NUMBERS = (9.9e37, 9.91e37)


class Handlers:
    def __init__(
        self, coroutines: Coroutines, code_for: CodeFor, on_failure: Callable[[str], None]
    ) -> None:
        self._coroutines = coroutines
        self._code_for = code_for
        self._on_failure = on_failure

    def reader(self, field: FieldSpec, read: Function) -> Handler:
        label, last_failure = f"reading {field.name}", None
        # Nobody asks anew for each read, so a control loop in one is as old as the station.
        code = Code()

        def run(job: Job) -> None:
            nonlocal last_failure
            _activity.of_context.set(code)
            try:
                job.finish(self._read(field, read, job))
            except BaseException as error:
                # It is read every second, all weekend.
                if type(error) is not last_failure:
                    _log(label, error)
                last_failure = type(error)
                job.fail(_FAILED, _reason(error))
            else:
                if last_failure:
                    log.info("%s works again", label)
                last_failure = None

        return Handler(label, run)

    def writer(self, field: FieldSpec, write: Function, read: Function | None) -> Handler:
        label = f"writing {field.name}"
        last_failure = None

        def run(job: Job) -> None:
            nonlocal last_failure
            value = job.input
            is_written = False
            code = self._begin(job, field.name)
            try:
                # What it returns is ignored, since PyVISA's `write` returns a count of bytes.
                self._call(job, write, field.to_python(value))
                is_written = True
                job.finish(self._read(field, read, job) if read else value)
            except BaseException as error:
                # A safe value is tried again until it is confirmed.
                if not code.is_making_safe or type(error) is not last_failure:
                    _log(label, error)
                last_failure = type(error) if code.is_making_safe else None
                if is_written:
                    reason = b"it was written, but not read back: " + _reason(error)
                    job.fail(_UNFINISHED, reason)
                elif code.acts.last:
                    self._fail_after_acting(job, label, error, code)
                else:
                    # A driver that times out may have sent the value.
                    result = _result_code(error) if _is_refusal(error) else _UNFINISHED
                    job.fail(result, _reason(error))
            else:
                last_failure = None

        return Handler(label, run)

    def command(self, spec: CommandSpec, function: Function) -> Handler:
        fields, has_warned = [field for field, _ in spec.arguments], False

        def start(job: Job) -> Any:
            given = zip(fields, job.input, strict=True)
            return self._call(job, function, **{f.name: f.to_python(v) for f, (_, v) in given})

        def convert(returned: Any) -> object:
            nonlocal has_warned
            if returned is not None and not spec.results and not has_warned:
                has_warned = True
                log.warning("what %s returns is dropped: declare it, as in -> float", spec.name)
            return spec.to_wire(returned)

        return self._command(f"the command {spec.name}", start, convert)

    def raw(self, function_code: int, function: Function) -> Handler:
        return self._command(
            f"the function {function_code:#04x}",
            lambda job: self._call(job, function, job.input),
            lambda returned: b"" if returned is None else as_bytes(returned),
        )

    def event(self, name: str, function: Function) -> Handler:
        return self._command(f"on_{name}", lambda job: self._call(job, function), lambda _: b"")

    def _command(
        self, label: str, start: Callable[[Job], Any], convert: Callable[[Any], object]
    ) -> Handler:
        def run(job: Job) -> None:
            has_run = False
            code = self._begin(job)
            try:
                returned = start(job)
                has_run = True
                job.finish(convert(returned))
            except BaseException as error:
                _log(label, error)
                if has_run:
                    reason = b"it ran, but what it returned is not as declared: " + _reason(error)
                    job.fail(_UNFINISHED, reason)
                elif code.acts.last:
                    self._fail_after_acting(job, label, error, code)
                else:
                    is_unknown = isinstance(error, Unknown | Cancelled)
                    job.fail(_UNFINISHED if is_unknown else _result_code(error), _reason(error))

        return Handler(label, run)

    def _begin(self, job: Job, point: str = "") -> Code:
        code = self._code_for(job, point)
        _activity.of_context.set(code)
        return code

    def _fail_after_acting(self, job: Job, label: str, error: BaseException, code: Code) -> None:
        """A refusal is the code's own choice, so it is a failure only if it leaves something on."""
        is_expected = isinstance(error, Cancelled)
        is_tidy_refusal = isinstance(error, Refused) and not code.acts.left_on
        if not (is_expected or is_tidy_refusal or code.is_making_safe):
            self._on_failure(_uncaught.describe(label, error))
        reason = f"it failed after it had acted on {code.acts.last!r}: {_reason(error).decode()}"
        job.fail(_UNFINISHED, one_line(reason).encode())

    def _call(self, job: Job, function: Function, /, *args: Any, **kwargs: Any) -> Any:
        result = function(*args, **kwargs)
        return self._coroutines.run(result, job) if hasattr(result, "__await__") else result

    def _read(self, field: FieldSpec, read: Function, job: Job) -> Plain:
        value = field.to_wire(self._call(job, read))
        if isinstance(value, str):
            value = value.strip()
            if field.kind != "text":
                try:
                    value = float(value) if field.kind == "float" else int(value)
                except ValueError:
                    return value
        if field.kind == "float" and not isinstance(value, str) and abs(value) in _NO_NUMBERS:
            raise Refused("the instrument is out of its range, or has no reading")
        if reason := field.why_invalid(value):
            raise Refused(reason)
        return value


def check_callable(what: str, function: object, arguments: int) -> None:
    if not callable(function):
        raise TypeError(
            f"{what} must be a function, not {function!r:.40}: leave out the (), or use lambda"
        )
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except ValueError:
        pass  # A built-in has no signature.
    except TypeError:
        raise TypeError(f"{what} must take {('no', 'one')[arguments]} argument") from None


def _is_refusal(error: BaseException) -> bool:
    """Drivers turn a value down with `ValueError`, but so does Python a garbled answer."""
    is_garbled = _reason(error).startswith((b"ValueError: could not", b"ValueError: invalid lit"))
    return isinstance(error, Refused) or (type(error) is ValueError and not is_garbled)


def _result_code(error: BaseException) -> int:
    """The framework's own codes would tell the master that nothing ran."""
    code = error.code if isinstance(error, Refused) else None
    return code if isinstance(code, int) and 1 <= code <= _LAST_OF_APPLICATION else _FAILED


def _reason(error: BaseException) -> bytes:
    try:
        text = _uncaught.without_outcome(str(error))
    except Exception:
        text = ""
    is_ours = isinstance(error, Refused | Unknown | Cancelled)
    text = text if is_ours else f"{type(error).__name__}: {text}".removesuffix(": ")
    return one_line(text.encode(errors="replace").decode()).encode()


def _log(label: str, error: BaseException) -> None:
    if isinstance(error, Refused | Cancelled):
        log.info("%s ended: %s", label, _reason(error).decode())
    else:
        log.error("%s failed", label, exc_info=error)
