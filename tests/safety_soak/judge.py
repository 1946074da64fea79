"""The rules. They see only a round's record, and do no I/O."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from . import promises
from .record import SWITCHING_ON, Record, Wish
from .spans import Span, both, lasting, within, without
from .timeline import Act, Ended, Notice, Request, State, ToldCurrent, ToldOutput

BOOT_AMPS = 20.0
# A request whose outcome is unknown may still be on its way for this long.
LATE_REQUEST = 5.0
# A trip that moves to a renamed interlock is told under its new name within this time.
RENAMED_WITHIN = 5.0

Findings = Iterator[tuple[float, str]]


class Breach(NamedTuple):
    time: float
    rule: str
    text: str


def topic(notice: Notice) -> str:
    """What a notice is about, whatever the interlocks are called."""
    if notice.kind == "tripped":
        return "safe state" if notice.name == "safe_state" else "trip"
    return notice.name if notice.kind == "station" else notice.kind


def off_in_time(record: Record) -> Findings:
    """The supply goes off within the stated time, whenever it can be reached and a station runs."""
    unreachable = record.during(State.UNREACHABLE)
    able = without(record.guarded, unreachable)
    for duty in record.duties:
        for window in both([record.open_span(duty)], able):
            allowed = promises.OFF_WITHIN
            if window.start > duty.start:
                allowed += promises.RECONNECT
            if record.terms.supply_hangs and any(gap.end == window.start for gap in unreachable):
                allowed = promises.OFF_AFTER_HANG
            if window.end - window.start > allowed:
                yield window.start + allowed, f"still on after {allowed} s: {duty.cause.value}"
                break
    for time, code in record.exits:
        stops = [stop for stop in record.times(Act.SIGTERM) if stop < time]
        if not (record.terms.on_exit and stops and within(record.supply_on, time)):
            continue
        if code == 0 or not both([Span(stops[-1] - promises.RECONNECT, time)], unreachable):
            yield time, f"it exited with {code}, and left the supply on"


def on_only_when_asked(record: Record) -> Findings:
    """The supply is switched on only if somebody asked for just that, and never during a trip."""
    amps = BOOT_AMPS
    for time, event in record.events:
        asked_amps = {wish.amps for wish in record.wishes if wish.asked < time}
        if event == Act.REBOOT:
            amps = BOOT_AMPS
        elif event == Act.TWIN_ON:
            yield time, "the twin's supply was switched on"
        elif isinstance(event, ToldCurrent):
            amps = event.amps
            if amps not in asked_amps:
                yield time, f"nobody asked for {amps} A"
        elif event == ToldOutput(True):
            wishes = [wish for wish in record.wishes if wish.request in SWITCHING_ON]
            if within(record.trips, time):
                yield time, "switched on during a trip"
            elif amps not in asked_amps:
                yield time, f"switched on at {amps} A"
            elif not any(allows_on(record, wish, time) for wish in wishes):
                yield time, "switched on, though nobody wanted that any more"


def allows_on(record: Record, wish: Wish, time: float) -> bool:
    if wish.asked <= time <= wish.answered:
        return True
    if time < wish.asked or not wish.may_have_run:
        return False
    if wish.outcome != "ok" and time <= wish.answered + LATE_REQUEST:
        return True
    for duty in record.duties:
        if wish.answered < duty.start and duty.certain < time:
            return False
    run_end = record.next_time(Ended(State.RUNNING), wish.asked)
    if time < run_end:
        return wish.request in (Request.TEST, Request.CYCLE)
    return record.terms.keep and may_restore(record, wish, time)


def may_restore(record: Record, wish: Wish, time: float) -> bool:
    """Soon after a start, and only if the last that the station knew of was "on"."""
    start = max(run.start for run in record.during(State.RUNNING) if run.start < time)
    if time > start + promises.STARTED_WITHIN + promises.RESTORED_WITHIN:
        return False
    last_on = max([wish.asked, *(on for on in record.times(ToldOutput(True)) if on < time)])
    # A supply that is found off at this start is what `keep` is for.
    offs = [seen for seen in record.times(Act.SEEN_OFF) if seen < start]
    offs += record.times(ToldOutput(False))
    offs += [
        other.answered
        for other in record.wishes
        if other.request == Request.OFF and within(record.heard, other.asked)
    ]
    for off in offs:
        run_end = record.next_time(Ended(State.RUNNING), off)
        was_saved = off + promises.SEEN_WITHIN < run_end < time
        if last_on < off < time and (off > start or was_saved):
            return False
    return True


def trip_causes(record: Record) -> list[Span]:
    """All that may trip an interlock, however short."""
    causes = record.during(State.HOT) + record.during(State.INVALID)
    causes += [Span(time - promises.TIMEOUT, time) for time in record.times(Act.STALL)]
    # A station that cannot trust its state file starts tripped.
    for run in record.during(State.RUNNING):
        if within(record.during(State.BAD_DISK), run.start):
            causes.append(run)
    return causes


def safe_state_causes(record: Record) -> list[Span]:
    causes = record.during(State.NO_MASTER) + record.during(State.TWIN)
    acts = [Act.EXCEPTION_DUE]
    acts += [Act.SIGTERM] if record.terms.on_exit else []
    acts += [Act.KILL] if record.terms.on_crash else []
    causes += [Span(time, time) for act in acts for time in record.times(act)]
    return causes


def no_trip_without_cause(record: Record) -> Findings:
    """Nothing is switched off, and no trip is told, without a cause."""
    causes = {"trip": trip_causes(record)}
    causes["safe state"] = causes["trip"] + safe_state_causes(record)
    for time, notice in record.notices:
        needed = causes.get(topic(notice))
        if needed is not None and not any(cause.start < time for cause in needed):
            yield time, f"{notice.name} tripped with no cause"
    reasons = list(causes["safe state"])
    for wish in record.wishes:
        if wish.request == Request.OFF:
            reasons.append(Span(wish.asked, wish.answered))
        if wish.request == Request.CYCLE:
            reasons.append(Span(wish.asked, record.next_time(Ended(State.RUNNING), wish.asked)))
    for on in record.supply_on:
        if on.end in record.times(ToldOutput(False)):
            lately = Span(on.start - promises.SEEN_WITHIN, on.end)
            if not any(why.start < lately.end and why.end > lately.start for why in reasons):
                yield on.end, "switched off with no cause"


def is_testing(record: Record, time: float) -> bool:
    """Whether the supply is on, and nothing earlier has ended that test."""
    owed = [record.open_span(duty) for duty in record.duties if duty.start < time]
    return within(record.supply_on, time) and not within(owed, time)


def news_owed(record: Record) -> Iterator[tuple[float, tuple[str, ...]]]:
    """When something happened that must be told, and the topics of which any will do."""
    heard = lasting(record.heard, promises.SCANNED_WITHIN)
    lasting_news: list[tuple[list[Span], tuple[str, ...]]] = [
        (record.during(State.BAD_FILE), ("configuration",))
    ]
    incidents: list[tuple[float, tuple[str, ...]]] = []
    incidents += [(time, ("restart",)) for time in record.crashes]
    for duty in record.duties:
        if duty.is_trip:
            incidents.append((duty.start - record.terms.sensor_delay, ("trip", "unconfirmed")))
        elif duty.cause == State.NO_MASTER:
            incidents.append((duty.start, ("safe state", "unconfirmed")))
        elif duty.cause == Act.EXCEPTION:
            incidents.append((duty.start, ("exception",)))
        elif duty.cause == Act.SIGTERM and is_testing(record, duty.start):
            incidents.append((duty.start, ("restart",)))
        unproved = Span(duty.certain + promises.UNCONFIRMED_AFTER, record.open_span(duty).end)
        lasting_news.append((both([unproved], record.during(State.UNREACHABLE)), ("unconfirmed",)))
    for trip in record.trips:
        unsaved = both([trip], record.during(State.BAD_DISK))
        if unsaved and unsaved[0].start == trip.start:
            late = Span(trip.start + promises.UNCONFIRMED_AFTER, unsaved[0].end)
            lasting_news.append(([late], ("unconfirmed", "disk")))

    for time, topics in incidents:
        if lasting(both([Span(time)], heard), promises.SCANNED_WITHIN):
            yield time, topics
    for spans, topics in lasting_news:
        for span in lasting(both(spans, heard), promises.SCANNED_WITHIN)[:1]:
            yield span.start, topics
    for span in lasting(record.during(State.TWIN), promises.STARTED_WITHIN):
        yield span.start, ("identity",)


def standing(record: Record, time: float) -> set[str]:
    """The topics whose latest notice by then says that they are raised."""
    latest = {(notice.kind, notice.name): notice for at, notice in record.notices if at <= time}
    return {topic(notice) for notice in latest.values() if "cleared" not in notice.news}


def every_event_told(record: Record) -> Findings:
    """The notifier gets each event, unless it has that alarm already."""
    for time, topics in news_owed(record):
        told = standing(record, time)
        # The notifier may not have heard yet that the last restart was dismissed.
        if any(wish.asked < time for wish in record.granted(Request.RESET, Request.ACKNOWLEDGE)):
            told.discard("restart")
        for at, notice in record.notices:
            if at > time and (notice.news != "cleared" or topic(notice) != "restart"):
                told.add(topic(notice))
        if told.isdisjoint(topics):
            yield time, f"no notice of {' or '.join(topics)}"


def not_cleared_early(record: Record) -> Findings:
    """Nothing is told as cleared until it is over, and an operator has dealt with it."""
    for time, notice in record.notices:
        about = topic(notice)
        if "cleared" not in notice.news:
            continue
        if about in standing(record, time) | standing(record, time + RENAMED_WITHIN):
            continue
        resets = [wish for wish in record.granted(Request.RESET) if wish.asked < time]
        seen = [wish for wish in record.granted(Request.ACKNOWLEDGE) if wish.asked < time]
        if about == "trip":
            # A notice may be late, and so concern a trip that was reset before this one.
            is_over = any(not within(record.trips, wish.answered) for wish in resets)
        elif about == "safe state":
            is_over = bool(resets)
        elif about in ("restart", "exception"):
            is_over = bool(resets or seen)
        elif about == "unconfirmed" and record.duties:
            is_over = not record.open_span(record.duties[0]).has(time)
        else:
            continue
        if not is_over:
            yield time, f"{notice.kind} {notice.name} was told as cleared"


def bench_works(record: Record) -> Findings:
    """A station that never switches on would keep all the other rules."""
    for time in record.times(Act.GAVE_UP):
        yield time, "a sound bench could not be switched on"


RULES: list[Callable[[Record], Findings]] = [
    off_in_time,
    on_only_when_asked,
    no_trip_without_cause,
    every_event_told,
    not_cleared_early,
    bench_works,
]


def judge(record: Record) -> list[Breach]:
    found = (Breach(time, rule.__name__, text) for rule in RULES for time, text in rule(record))
    return sorted(found)
