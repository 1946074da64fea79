"""Several stations at once."""

from __future__ import annotations

from typing import Any, TypeAlias

from .._errors import Error, NeverSent, Refused, Unknown
from .._values import Bytes, as_bytes, whole_number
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
        self._requests, self._members = requests, {"stations": stations, "line": line}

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
        function, text = whole_number("function", function, 0, 255), as_bytes(args).hex()
        return self._act(check, action="command", function=function, args=text, broadcast=broadcast)

    def _act(self, check: bool, **body: object) -> Plan[Outcomes]:
        reports = yield from self._requests.ask("POST", "groups", self._members | body)
        outcomes = {report["station"]: _outcome(report) for report in reports}
        failed = {station: it for station, it in outcomes.items() if isinstance(it, Error)}
        if check and failed:
            kinds = {type(it) for it in outcomes.values()}
            error = type(next(iter(failed.values()))) if len(kinds) == 1 else Unknown
            causes = "; ".join(f"station {station}: {it}" for station, it in failed.items())
            raise error(f"{len(failed)} of {len(outcomes)} stations failed: {causes}")
        return outcomes


def _outcome(report: dict[str, Any]) -> bytes | Error:
    if problem := report["problem"]:
        return _ERRORS.get(problem["outcome"], Error)(problem["error"], problem.get("result"))
    return bytes.fromhex(report["body"])
