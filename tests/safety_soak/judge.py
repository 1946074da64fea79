"""The rules. They see only a round's summary, and do no I/O."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from . import promises
from .spans import Span, both, lasting, within, without
from .summary import SWITCHING_ON, Attempt, Summary
from .timeline import Act, Ended, Notice, Request, State, ToldCurrent, ToldOutput

BOOT_AMPS = 20.0
# A request whose outcome is unknown may still be on its way for this long.
LATE_REQUEST = 5.0
# A trip that moves to a renamed interlock is told under its new name within this time.
RENAMED_WITHIN = 5.0

Findings = Iterator[tuple[float, str]]
"""When a rule was broken, and how."""


class OwedNotice(NamedTuple):
    """Something happened that the notifier must be told of."""

    time: float
    topics: tuple[str, ...]
    """A notice about any of these will do."""


class Breach(NamedTuple):
    time: float
    rule: str
    text: str


def topic(notice: Notice) -> str:
    """What a notice is about, whatever the interlocks are called."""
    if notice.kind == "tripped":
        return "safe state" if notice.name == "safe_state" else "trip"
    return notice.name if notice.kind == "station" else notice.kind


def off_in_time(summary: Summary) -> Findings:
    """The supply goes off within the stated time, whenever it can be reached and a station runs."""
    unreachable = summary.during(State.UNREACHABLE)
    able = without(summary.guarded, unreachable)
    for duty in summary.duties:
        for window in both([summary.open_span(duty)], able):
            allowed = promises.OFF_WITHIN
            if window.start > duty.start:
                allowed += promises.RECONNECT
            if summary.terms.supply_hangs and any(gap.end == window.start for gap in unreachable):
                allowed = promises.OFF_AFTER_HANG
            if window.end - window.start > allowed:
                yield window.start + allowed, f"still on after {allowed} s: {duty.cause.value}"
                break

    for time, code in summary.exits:
        stops = [stop for stop in summary.times(Act.SIGTERM) if stop < time]
        if not (summary.terms.on_exit and stops and within(summary.supply_on, time)):
            continue
        # It may give up on a supply that it cannot reach, if its exit code says so.
        stopping = Span(stops[-1] - promises.RECONNECT, time)
        was_unreachable = bool(both([stopping], unreachable))
        if code == 0 or not was_unreachable:
            yield time, f"it exited with {code}, and left the supply on"


def on_only_when_asked(summary: Summary) -> Findings:
    """The supply is switched on only if somebody asked for just that, and never during a trip."""
    amps = BOOT_AMPS
    for time, event in summary.events:
        asked_amps = {attempt.amps for attempt in summary.attempts if attempt.asked < time}
        if event == Act.REBOOT:
            amps = BOOT_AMPS
        elif event == Act.TWIN_ON:
            yield time, "the twin's supply was switched on"
        elif isinstance(event, ToldCurrent):
            amps = event.amps
            if amps not in asked_amps:
                yield time, f"nobody asked for {amps} A"
        elif event == ToldOutput(True):
            attempts = [attempt for attempt in summary.attempts if attempt.request in SWITCHING_ON]
            if within(summary.trips, time):
                yield time, "switched on during a trip"
            elif amps not in asked_amps:
                yield time, f"switched on at {amps} A"
            elif not any(allows_on(summary, attempt, time) for attempt in attempts):
                yield time, "switched on, though nobody wanted that any more"


def allows_on(summary: Summary, attempt: Attempt, time: float) -> bool:
    """Whether this request accounts for an "on" at that time."""
    if attempt.asked <= time <= attempt.answered:
        return True
    if time < attempt.asked or not attempt.may_have_run:
        return False
    if attempt.outcome != "ok" and time <= attempt.answered + LATE_REQUEST:
        return True

    # A trip or a safe state ends every earlier request.
    for duty in summary.duties:
        if attempt.answered < duty.start and duty.certain < time:
            return False

    # Later in the same run only a test's thread switches on, and after a restart only `keep`.
    run_end = summary.next_time(Ended(State.RUNNING), attempt.asked)
    if time < run_end:
        return attempt.request in (Request.TEST, Request.CYCLE)
    return summary.terms.keep and may_restore(summary, attempt, time)


def may_restore(summary: Summary, attempt: Attempt, time: float) -> bool:
    """Soon after a start, and only if the last that the station knew of was "on"."""
    start = max(run.start for run in summary.during(State.RUNNING) if run.start < time)
    if time > start + promises.STARTED_WITHIN + promises.RESTORED_WITHIN:
        return False

    earlier_ons = [on for on in summary.times(ToldOutput(True)) if on < time]
    last_on = max([attempt.asked, *earlier_ons])
    # A supply that is found off at this start is what `keep` is for.
    offs = [seen for seen in summary.times(Act.SEEN_OFF) if seen < start]
    offs += summary.times(ToldOutput(False))
    offs += [
        other.answered
        for other in summary.attempts
        if other.request == Request.OFF and within(summary.heard, other.asked)
    ]

    for off in offs:
        run_end = summary.next_time(Ended(State.RUNNING), off)
        was_saved = off + promises.SEEN_WITHIN < run_end < time
        if last_on < off < time and (off > start or was_saved):
            return False
    return True


def trip_causes(summary: Summary) -> list[Span]:
    """All that may trip an interlock, however short."""
    causes = summary.during(State.HOT) + summary.during(State.INVALID)
    causes += [Span(time - promises.TIMEOUT, time) for time in summary.times(Act.STALL)]
    # A station that cannot trust its state file starts tripped.
    for run in summary.during(State.RUNNING):
        if within(summary.during(State.BAD_DISK), run.start):
            causes.append(run)
    return causes


def safe_state_causes(summary: Summary) -> list[Span]:
    """All that may begin the safe state."""
    acts = [Act.EXCEPTION_DUE]
    if summary.terms.on_exit:
        acts.append(Act.SIGTERM)
    if summary.terms.on_crash:
        acts.append(Act.KILL)

    causes = summary.during(State.NO_MASTER) + summary.during(State.TWIN)
    for act in acts:
        causes += [Span(time, time) for time in summary.times(act)]
    return causes


def no_trip_without_cause(summary: Summary) -> Findings:
    """Nothing is switched off, and no trip is told, without a cause."""
    causes = {"trip": trip_causes(summary)}
    causes["safe state"] = causes["trip"] + safe_state_causes(summary)
    for time, notice in summary.notices:
        needed = causes.get(topic(notice))
        if needed is not None and not any(cause.start < time for cause in needed):
            yield time, f"{notice.name} tripped with no cause"

    # An operator or a test that rests may switch it off too.
    reasons = list(causes["safe state"])
    for attempt in summary.attempts:
        if attempt.request == Request.OFF:
            reasons.append(Span(attempt.asked, attempt.answered))
        if attempt.request == Request.CYCLE:
            reasons.append(
                Span(attempt.asked, summary.next_time(Ended(State.RUNNING), attempt.asked))
            )

    for on in summary.supply_on:
        if on.end in summary.times(ToldOutput(False)):
            lately = Span(on.start - promises.SEEN_WITHIN, on.end)
            if not any(why.start < lately.end and why.end > lately.start for why in reasons):
                yield on.end, "switched off with no cause"


def is_testing(summary: Summary, time: float) -> bool:
    """Whether the supply is on, and nothing earlier has ended that test."""
    owed = [summary.open_span(duty) for duty in summary.duties if duty.start < time]
    return within(summary.supply_on, time) and not within(owed, time)


def notices_owed(summary: Summary) -> Iterator[OwedNotice]:
    """What must be told. That is only what the master had the time to hear of."""
    heard = lasting(summary.heard, promises.SCANNED_WITHIN)

    for incident in incidents(summary):
        heard_afterwards = both([Span(incident.time)], heard)
        if lasting(heard_afterwards, promises.SCANNED_WITHIN):
            yield incident

    for spans, topics in conditions(summary):
        heard_meanwhile = lasting(both(spans, heard), promises.SCANNED_WITHIN)
        if heard_meanwhile:
            yield OwedNotice(heard_meanwhile[0].start, topics)

    for span in lasting(summary.during(State.TWIN), promises.STARTED_WITHIN):
        yield OwedNotice(span.start, ("identity",))


def incidents(summary: Summary) -> Iterator[OwedNotice]:
    """What the station remembers, and so must tell however late the master comes."""
    for time in summary.crashes:
        yield OwedNotice(time, ("restart",))

    for duty in summary.duties:
        if duty.is_trip:
            yield OwedNotice(duty.start - summary.terms.sensor_delay, ("trip", "unconfirmed"))
        elif duty.cause == State.NO_MASTER:
            yield OwedNotice(duty.start, ("safe state", "unconfirmed"))
        elif duty.cause == Act.EXCEPTION:
            yield OwedNotice(duty.start, ("exception",))
        elif duty.cause == Act.SIGTERM and is_testing(summary, duty.start):
            yield OwedNotice(duty.start, ("restart",))


def conditions(summary: Summary) -> Iterator[tuple[list[Span], tuple[str, ...]]]:
    """What must be told only while it lasts: when that is, and the topics of which any will do."""
    yield summary.during(State.BAD_FILE), ("configuration",)

    for duty in summary.duties:
        unproved = Span(duty.certain + promises.UNCONFIRMED_AFTER, summary.open_span(duty).end)
        yield both([unproved], summary.during(State.UNREACHABLE)), ("unconfirmed",)

    for trip in summary.trips:
        unsaved = both([trip], summary.during(State.BAD_DISK))
        if unsaved and unsaved[0].start == trip.start:
            late = Span(trip.start + promises.UNCONFIRMED_AFTER, unsaved[0].end)
            yield [late], ("unconfirmed", "disk")


def raised_topics(summary: Summary, time: float) -> set[str]:
    """The topics whose latest notice by then says that they are raised."""
    latest = {(notice.kind, notice.name): notice for at, notice in summary.notices if at <= time}
    return {topic(notice) for notice in latest.values() if "cleared" not in notice.news}


def every_event_told(summary: Summary) -> Findings:
    """The notifier gets each event, unless it has that alarm already."""
    for time, topics in notices_owed(summary):
        told = raised_topics(summary, time)
        # The notifier may not have heard yet that the last restart was dismissed.
        if any(
            attempt.asked < time for attempt in summary.granted(Request.RESET, Request.ACKNOWLEDGE)
        ):
            told.discard("restart")
        for at, notice in summary.notices:
            if at > time and (notice.news != "cleared" or topic(notice) != "restart"):
                told.add(topic(notice))
        if told.isdisjoint(topics):
            yield time, f"no notice of {' or '.join(topics)}"


def not_cleared_early(summary: Summary) -> Findings:
    """Nothing is told as cleared until it is over, and an operator has dealt with it."""
    for time, notice in summary.notices:
        about = topic(notice)
        if "cleared" not in notice.news:
            continue
        if about in raised_topics(summary, time) | raised_topics(summary, time + RENAMED_WITHIN):
            continue

        resets = [attempt for attempt in summary.granted(Request.RESET) if attempt.asked < time]
        seen = [attempt for attempt in summary.granted(Request.ACKNOWLEDGE) if attempt.asked < time]
        if about == "trip":
            # A notice may be late, and so concern a trip that was reset before this one.
            is_over = any(not within(summary.trips, attempt.answered) for attempt in resets)
        elif about == "safe state":
            is_over = bool(resets)
        elif about in ("restart", "exception"):
            is_over = bool(resets or seen)
        elif about == "unconfirmed" and summary.duties:
            is_over = not summary.open_span(summary.duties[0]).has(time)
        else:
            continue
        if not is_over:
            yield time, f"{notice.kind} {notice.name} was told as cleared"


def bench_works(summary: Summary) -> Findings:
    """A station that never switches on would keep all the other rules."""
    for time in summary.times(Act.GAVE_UP):
        yield time, "a sound bench could not be switched on"


RULES: list[Callable[[Summary], Findings]] = [
    off_in_time,
    on_only_when_asked,
    no_trip_without_cause,
    every_event_told,
    not_cleared_early,
    bench_works,
]


def judge(summary: Summary) -> list[Breach]:
    breaches = []
    for rule in RULES:
        for time, text in rule(summary):
            breaches.append(Breach(time, rule.__name__, text))
    return sorted(breaches)
