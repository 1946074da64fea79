"""Users' functions as a station's handlers: what each is given, and what its exceptions mean."""

from __future__ import annotations

import inspect
import logging
from collections.abc import Callable
from typing import Any

from ._coroutines import Coroutines
from ._errors import Cancelled, Refused, Unknown
from ._fields import FieldSpec, one_line
from ._native import Job
from ._signature import CommandSpec
from ._values import Plain, as_bytes
from ._workers import Handler

log = logging.getLogger("bitbus.station")

Function = Callable[..., Any]

_FAILED, _LAST_OF_APPLICATION, _UNFINISHED = 0x01, 0xDF, 0xE4
# SCPI's overflow and not-a-number.
_NO_NUMBERS = (9.9e37, 9.91e37)


class Handlers:
    def __init__(self, coroutines: Coroutines) -> None:
        self._coroutines = coroutines

    def reader(self, field: FieldSpec, read: Function) -> Handler:
        label, last_failure = f"reading {field.name}", None

        def run(job: Job) -> None:
            nonlocal last_failure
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

        def run(job: Job) -> None:
            # What it returns is ignored, since PyVISA's `write` returns a count of bytes.
            value, is_written = job.input, False
            try:
                self._call(job, write, field.to_python(value))
                is_written = True
                job.finish(self._read(field, read, job) if read else value)
            except BaseException as error:
                _log(label, error)
                if is_written:
                    reason = b"it was written, but not read back: " + _reason(error)
                    job.fail(_UNFINISHED, reason)
                else:
                    # A driver that times out may have sent the value.
                    job.fail(_code(error) if _is_refusal(error) else _UNFINISHED, _reason(error))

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

        return _command(f"the command {spec.name}", start, convert)

    def raw(self, function_code: int, function: Function) -> Handler:
        return _command(
            f"the function {function_code:#04x}",
            lambda job: self._call(job, function, job.input),
            lambda returned: b"" if returned is None else as_bytes(returned),
        )

    def event(self, name: str, function: Function) -> Handler:
        return _command(f"on_{name}", lambda job: self._call(job, function), lambda _: b"")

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


def _command(label: str, start: Callable[[Job], Any], convert: Callable[[Any], object]) -> Handler:
    def run(job: Job) -> None:
        has_run = False
        try:
            returned, has_run = start(job), True
            job.finish(convert(returned))
        except BaseException as error:
            _log(label, error)
            if has_run:
                reason = b"it ran, but what it returned is not as declared: " + _reason(error)
                job.fail(_UNFINISHED, reason)
            else:
                is_unknown = isinstance(error, Unknown | Cancelled)
                job.fail(_UNFINISHED if is_unknown else _code(error), _reason(error))

    return Handler(label, run)


def _is_refusal(error: BaseException) -> bool:
    """Drivers turn a value down with `ValueError`, but so does Python a garbled answer."""
    is_garbled = _reason(error).startswith((b"ValueError: could not", b"ValueError: invalid lit"))
    return isinstance(error, Refused) or (type(error) is ValueError and not is_garbled)


def _code(error: BaseException) -> int:
    """The framework's own codes would tell the master that nothing ran."""
    code = error.code if isinstance(error, Refused) else None
    return code if isinstance(code, int) and 1 <= code <= _LAST_OF_APPLICATION else _FAILED


def _reason(error: BaseException) -> bytes:
    try:
        text = str(error).removeprefix("refused: ").removeprefix("outcome unknown: ")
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
