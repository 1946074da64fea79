"""Each rule passes a station that behaves, and fails one that does not."""

import pytest

from .judge import judge
from .plan import FaultKind, draw
from .promises import Terms
from .summary import Summary
from .timeline import (
    Act,
    Answered,
    Asked,
    Began,
    Ended,
    Event,
    Events,
    Exited,
    Notice,
    Request,
    State,
    ToldCurrent,
    ToldOutput,
)

ON = ToldOutput(True)
OFF = ToldOutput(False)
PLAIN = Terms()
KEEP = Terms(keep=True)


def at(time: float, *events: Event) -> Events:
    return [(time + index / 1000, event) for index, event in enumerate(events)]


def start(time: float) -> Events:
    return at(time, Began(State.RUNNING), Act.CONTACT)


def charge(time: float, request: Request = Request.CHARGE) -> Events:
    return at(time, Asked(request, 3), ToldCurrent(3), ON, Answered("ok"))


def ask(time: float, request: Request, outcome: str = "ok") -> Events:
    return at(time, Asked(request), Answered(outcome))


def during(state: State, begin: float, end: float) -> Events:
    return at(begin, Began(state)) + at(end, Ended(state))


def told(time: float, kind: str, name: str = "interlock", news: str = "raised") -> Events:
    return at(time, Notice(kind, name, news))


def crash(time: float) -> Events:
    return at(time, Act.KILL, Ended(State.RUNNING)) + start(time + 1)


def told_crash(time: float) -> Events:
    return crash(time) + told(time + 3, "station", "restart")


def broken(events: Events, terms: Terms = PLAIN) -> list[str]:
    """The rules that these events break, in a round of 100 s."""
    summary = Summary(terms, sorted(events, key=lambda entry: entry[0]), 100)
    return sorted({breach.rule for breach in judge(summary)})


CHARGING = start(0) + charge(2)
HEATED = CHARGING + during(State.HOT, 10, 20)
TRIPPED = HEATED + at(10.5, OFF) + told(12, "tripped")
CUT_OFF = HEATED + during(State.UNREACHABLE, 9, 30) + told(12, "tripped")


def test_a_trip_must_be_in_time() -> None:
    assert broken(TRIPPED) == []
    assert broken(HEATED + at(14, OFF) + told(15, "tripped")) == ["off_in_time"]
    assert broken(HEATED + told(15, "tripped")) == ["off_in_time"]


def test_the_time_runs_only_while_the_supply_can_be_reached() -> None:
    unconfirmed = CUT_OFF + told(14, "unconfirmed")
    assert broken(unconfirmed + at(33, OFF)) == []
    assert broken(unconfirmed + at(35, OFF)) == ["off_in_time"]
    assert broken(unconfirmed + at(35, OFF), Terms(supply_hangs=True)) == []
    assert broken(unconfirmed + at(36, OFF), Terms(supply_hangs=True)) == ["off_in_time"]
    assert broken(unconfirmed + ask(25, Request.RESET)) == ["off_in_time"]


def test_a_station_that_never_comes_up_is_not_let_off() -> None:
    restart = at(5, Act.SIGTERM, Exited(0), Ended(State.RUNNING), Began(State.RUNNING))
    assert "off_in_time" in broken(CHARGING + restart + during(State.HOT, 10, 20))


def test_a_lost_master_gets_its_timeout() -> None:
    lost = CHARGING + during(State.NO_MASTER, 10, 30) + told(32, "tripped", "safe_state")
    assert broken(lost + at(17, OFF)) == []
    assert broken(lost + at(20, OFF)) == ["off_in_time"]


@pytest.mark.parametrize(
    ("is_reachable", "code", "rules"),
    [(True, 5, ["off_in_time"]), (False, 0, ["off_in_time"]), (False, 5, [])],
)
def test_a_stop_leaves_the_supply_on_only_if_it_must_and_says_so(
    is_reachable: bool, code: int, rules: list[str]
) -> None:
    events = CHARGING + at(10, Act.SIGTERM) + at(11, Exited(code), Ended(State.RUNNING))
    if not is_reachable:
        events += during(State.UNREACHABLE, 9, 50)
    assert broken(events, Terms(on_exit=True)) == rules


def test_a_crash_switches_off_only_if_that_was_asked_for() -> None:
    crashed = CHARGING + told_crash(10)
    assert broken(crashed) == []
    assert broken(crashed, Terms(on_crash=True)) == ["off_in_time"]
    assert broken(crashed + at(11.5, OFF), Terms(on_crash=True)) == []
    assert broken(crashed + at(11.5, OFF)) == ["no_trip_without_cause"]


def test_nothing_switches_on_during_a_trip() -> None:
    assert broken(TRIPPED + ask(25, Request.RESET) + charge(30)) == []
    assert broken(TRIPPED + charge(30)) == ["on_only_when_asked"]
    assert broken(TRIPPED + ask(15, Request.RESET) + charge(30)) == ["on_only_when_asked"]
    assert broken(TRIPPED + ask(25, Request.RESET) + at(26, ON)) == ["on_only_when_asked"]


def test_keep_restores_only_what_was_wanted_and_all_of_it() -> None:
    power_cut = CHARGING + told_crash(10) + at(10.5, Act.REBOOT)
    restored = at(12, ToldCurrent(3), ON)
    assert broken(power_cut + at(11.5, Act.SEEN_OFF) + restored, KEEP) == []
    for events, terms in [
        (restored, PLAIN),
        (at(12, ON), KEEP),
        (at(12, ToldCurrent(4)), KEEP),
        (at(60, ToldCurrent(3), ON), KEEP),
        (ask(11.5, Request.OFF, "never_sent") + restored, KEEP),
        (at(5, Act.REBOOT, Act.SEEN_OFF) + restored, KEEP),
    ]:
        assert broken(power_cut + events, terms) == ["on_only_when_asked"], events


def test_the_safe_state_ends_a_test_that_rests() -> None:
    resting = start(0) + charge(2, Request.CYCLE) + at(3, OFF) + at(6, ON) + at(7, OFF)
    lost = resting + during(State.NO_MASTER, 8, 30) + told(32, "tripped", "safe_state")
    assert broken(lost) == []
    assert broken(lost + at(20, ON)) == ["on_only_when_asked"]


def test_a_twin_is_told_and_never_switched_on() -> None:
    twin = CHARGING + during(State.TWIN, 10, 30)
    assert broken(twin) == ["every_event_told"]
    assert broken(twin + told(12, "station", "identity")) == []
    assert "on_only_when_asked" in broken(twin + at(20, Act.TWIN_ON))


def test_a_trip_needs_a_cause() -> None:
    assert broken(CHARGING + at(10, OFF)) == ["no_trip_without_cause"]
    assert broken(CHARGING + told(10, "tripped")) == ["no_trip_without_cause"]
    assert broken(CHARGING + told(10, "tripped", "safe_state")) == ["no_trip_without_cause"]
    assert broken(CHARGING + at(9, Act.STALL) + at(10, OFF) + told(11, "tripped")) == []
    again = TRIPPED + ask(25, Request.RESET) + charge(30)
    assert broken(again + at(40, OFF)) == ["no_trip_without_cause"]


@pytest.mark.parametrize(
    ("events", "kind", "name"),
    [
        (HEATED + at(10.5, OFF), "tripped", "interlock"),
        (CUT_OFF + at(31, OFF), "unconfirmed", "interlock"),
        (CHARGING + crash(10), "station", "restart"),
        (CHARGING + at(10, Act.EXCEPTION_DUE, Act.EXCEPTION, OFF), "station", "exception"),
        (CHARGING + during(State.BAD_FILE, 10, 20), "station", "configuration"),
        (TRIPPED + during(State.BAD_DISK, 9, 30), "station", "disk"),
    ],
)
def test_each_event_must_be_told(events: Events, kind: str, name: str) -> None:
    assert broken(events) == ["every_event_told"]
    assert broken(events + told(15, kind, name)) == []


def test_a_second_crash_is_told_again_once_the_first_has_cleared() -> None:
    first = CHARGING + told_crash(10)
    assert broken(first + crash(30)) == []
    seen = ask(15, Request.ACKNOWLEDGE) + told(17, "station", "restart", "cleared")
    assert broken(first + seen + crash(30)) == ["every_event_told"]
    assert broken(first + seen + crash(16)) == ["every_event_told"]
    assert broken(first + seen + told_crash(16)) == []


def test_a_stop_is_told_if_it_ends_a_test() -> None:
    def stop(time: float) -> Events:
        return at(time, Act.SIGTERM) + at(time + 2, Exited(5), Ended(State.RUNNING))

    terms = Terms(on_exit=True)
    stopped = CHARGING + during(State.UNREACHABLE, 9, 100) + stop(10) + start(13)
    stopped += told(15, "unconfirmed")
    assert broken(stopped, terms) == ["every_event_told"]
    seen = told(15, "station", "restart") + ask(20, Request.ACKNOWLEDGE)
    assert broken(stopped + seen + stop(30) + start(33), terms) == []


def test_nothing_is_cleared_before_it_is_over() -> None:
    cleared = told(30, "tripped", news="cleared")
    assert broken(TRIPPED + ask(25, Request.RESET) + cleared) == []
    assert broken(TRIPPED + cleared + told(30.1, "tripped", "renamed")) == []
    for events in [
        TRIPPED + cleared,
        TRIPPED + ask(15, Request.RESET) + cleared,
        CHARGING + told_crash(10) + told(20, "station", "restart", "cleared"),
        CUT_OFF + at(31, OFF) + told(14, "unconfirmed") + told(25, "unconfirmed", news="cleared"),
    ]:
        assert broken(events) == ["not_cleared_early"], events


def test_a_bench_that_cannot_be_switched_on_fails() -> None:
    assert broken(start(0) + at(30, Act.GAVE_UP)) == ["bench_works"]


def test_a_seed_has_every_fault_and_both_stations_and_repeats() -> None:
    plans = [draw(7, number) for number in range(len(FaultKind))]
    assert plans == [draw(7, number) for number in range(len(FaultKind))]
    assert {fault for plan in plans for fault in plan.faults} == set(FaultKind)
    assert {plan.is_script for plan in plans} == {False, True}
    assert {len(plan.faults) for plan in plans} == {2, 3}
