"""How a master scans and judges points. The fields are the keys of `lab.toml`."""

from __future__ import annotations

import dataclasses
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace

from ._values import Duration, seconds, seconds_or_none


@dataclass(frozen=True, kw_only=True)
class Limits:
    """When a point raises an alarm. Stale and failed values then raise one too."""

    low: float | None = None
    high: float | None = None
    hysteresis: float = 0.0
    """It clears only once the value is this far back inside."""
    flags: int = 0
    """It is raised when any of these bits is set."""
    errors: int = 1
    """It takes this many bad samples `within` that time."""
    within: Duration = 0.0
    smoothed: bool = False
    """The value is judged after the rule's time constant."""


@dataclass(frozen=True)
class Rule:
    """Applies to the points of this name, in which one `*` stands for any text."""

    name: str
    _: KW_ONLY
    station: int | None = None
    period: Duration | None = None
    """How often they are scanned, if not once a second."""
    time_constant: Duration | None = None
    warning: Limits | None = None
    alarm: Limits | None = None


def for_native(rule: Rule) -> SimpleNamespace:
    """The rule with its times in seconds."""
    return SimpleNamespace(
        name=rule.name,
        station=None if rule.station is None else str(rule.station),
        period=seconds_or_none(rule.period),
        time_constant=seconds_or_none(rule.time_constant),
        warning=_limits_for_native(rule.warning),
        alarm=_limits_for_native(rule.alarm),
    )


def _limits_for_native(limits: Limits | None) -> Limits | None:
    if limits is None:
        return None
    if not isinstance(limits, Limits):
        raise TypeError(f"{limits!r} will not do: write bitbus.Limits(low=..., high=...)")
    return dataclasses.replace(limits, within=seconds(limits.within))
