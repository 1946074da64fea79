"""Several stations at once."""

from __future__ import annotations

from typing import Any, TypeAlias

from .._errors import Error, NeverSent, Refused, Unknown
from .._values import Bytes, as_bytes, function_code
from ._api import Requests
from ._plans import Plan, blocking

Outcomes: TypeAlias = dict[int, bytes | Error]

_ERRORS = {"never_sent": NeverSent, "refused": Refused, "unknown": Unknown}


class Group:
    """What `Master.group` gives. Each method returns every member's reply, by address.

    If any member fails, all the others are still tried. It then raises `Unknown`, unless all failed
    in the same way. With `check=False` it raises nothing, and a member's reply is its exception.

    With `broadcast=True` one frame triggers all, and the replies are empty.
    """

    def __init__(self, requests: Requests, stations: str, line: str | None) -> None:
        self._requests = requests
        self._members = {"stations": stations, "line": line}

    @blocking
    def start(self, *, broadcast: bool = False, check: bool = True) -> Plan[Outcomes]:
        """Runs each member's `on_start`."""
        return self._act(check, action="start", broadcast=broadcast)

    @blocking
    def stop(self, *, broadcast: bool = False, check: bool = True) -> Plan[Outcomes]:
        """Runs each member's `on_stop`, after its safe state if it has one."""
        return self._act(check, action="stop", broadcast=broadcast)

    @blocking
    def reset(self, *, broadcast: bool = False, check: bool = True) -> Plan[Outcomes]:
        """Resets each member."""
        return self._act(check, action="reset", broadcast=broadcast)

    @blocking
    def command(
        self, function: int, args: Bytes = b"", *, broadcast: bool = False, check: bool = True
    ) -> Plan[Outcomes]:
        """Runs a command by number on each member."""
        function = function_code(function)
        text = as_bytes(args).hex()
        return self._act(check, action="command", function=function, args=text, broadcast=broadcast)

    def _act(self, check: bool, **body: object) -> Plan[Outcomes]:
        reports = yield from self._requests.ask("POST", "groups", self._members | body)
        outcomes = {report["station"]: _outcome(report) for report in reports}
        if check:
            _raise_if_any_failed(outcomes)
        return outcomes


def _outcome(report: dict[str, Any]) -> bytes | Error:
    problem = report["problem"]
    if not problem:
        return bytes.fromhex(report["body"])
    error_type = _ERRORS.get(problem["outcome"], Error)
    return error_type(problem["error"], problem.get("result"))


def _raise_if_any_failed(outcomes: Outcomes) -> None:
    errors = {station: error for station, error in outcomes.items() if isinstance(error, Error)}
    if not errors:
        return

    # `NeverSent` or `Refused` is true of the group only if it is true of every member.
    error_type: type[Error] = Unknown
    outcome_types = {type(outcome) for outcome in outcomes.values()}
    if len(outcome_types) == 1:
        error_type = type(next(iter(errors.values())))

    causes = "; ".join(f"station {station}: {error}" for station, error in errors.items())
    raise error_type(f"{len(errors)} of {len(outcomes)} stations failed: {causes}")
