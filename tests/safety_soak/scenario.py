"""The course of a round: a test, troubles, a cause, people who meddle, and the mending."""

from . import promises
from .bench import Bench
from .instruments import ROOM_DEGREES
from .judge import every_event_told
from .plan import Cause, Kind
from .timeline import Act, State
from .troubles import TROUBLES, Trouble

# How long an operator tries to get a sound bench going.
PATIENCE = 30.0


async def play(bench: Bench) -> None:
    # In the order of the kinds, since a taken port restarts the station under later troubles.
    kinds = [kind for kind in Kind if kind in bench.plan.troubles]
    troubles = {kind: TROUBLES[kind](bench) for kind in kinds}
    for trouble in troubles.values():
        trouble.prepare()
    await bench.start()
    if not await start_test(bench):
        return
    for kind, trouble in troubles.items():
        if type(trouble).interlude is not Trouble.interlude:
            bench.timeline.remark(kind.value)
            await trouble.interlude()
            if not await start_test(bench):
                return

    for kind, trouble in troubles.items():
        if type(trouble).begin is not Trouble.begin:
            bench.timeline.remark(kind.value)
            await trouble.begin()
            await bench.clock.sleep(bench.dice.uniform(0, 0.7))
    await bring_cause(bench)
    await meddle(bench)
    if bench.dice.random() < 0.6:
        await end_cause(bench)
    for trouble in troubles.values():
        await trouble.after_cause()
    await meddle(bench)

    for kind in bench.dice.sample(kinds, len(kinds)):
        bench.timeline.remark(f"mended: {kind.value}")
        await troubles[kind].mend()
        await wait_for_off(bench)
    await end_cause(bench)
    await wait_for_notices(bench)
    # If an interlock has tripped, this must still be refused.
    await bench.operator.charge()
    await tidy_up(bench)


async def start_test(bench: Bench) -> bool:
    """Switches the supply on, as an operator would who finds the bench sound."""
    end = bench.clock.now + PATIENCE
    while bench.clock.now < end:
        if not await bench.wait_for_link(end - bench.clock.now):
            break
        if bench.plan.is_script:
            is_taken = await bench.operator.start_test(Kind.RESTING_TEST in bench.plan.troubles)
        else:
            is_taken = await bench.operator.charge()
        if is_taken and await bench.clock.until(lambda: bench.supply.is_on, promises.OFF_WITHIN):
            await bench.clock.sleep(bench.dice.uniform(0.5, 1.5))
            return True
        await bench.clock.sleep(1)
        await bench.operator.reset()
    bench.timeline.add(Act.GAVE_UP)
    return False


async def bring_cause(bench: Bench) -> None:
    wait = bench.record().terms.sensor_delay + promises.OFF_WITHIN + 0.3
    match bench.plan.cause:
        case Cause.HEAT:
            bench.begin(State.HOT)
            bench.thermometer.degrees = 90.0
        case Cause.INVALID:
            bench.begin(State.INVALID)
            bench.thermometer.degrees = -3276.8
        case Cause.LOWERED_LIMIT:
            bench.thermometer.degrees = 40.0
            bench.settings.interlocks[0].above = 35.0
            bench.begin(State.HOT)
            bench.reload()
        case Cause.LOST_MASTER:
            bench.begin(State.NO_MASTER)
            await bench.master.kill()
        case Cause.STOP:
            await bench.restart_station(Act.SIGTERM)
        case Cause.CRASH:
            await bench.restart_station(Act.KILL)
        case Cause.EXCEPTION:
            await raise_exception(bench)
    if bench.has(State.NO_MASTER):
        wait += promises.MASTER_TIMEOUT
    elif bench.has(State.UNREACHABLE) or bench.has(State.BAD_DISK):
        wait += promises.UNCONFIRMED_AFTER + promises.SCANNED_WITHIN
    elif bench.has(State.BAD_FILE):
        wait = max(wait, promises.SCANNED_WITHIN + 0.3)
    await bench.clock.sleep(wait)


async def raise_exception(bench: Bench) -> None:
    """The test's thread takes the file as it fails, if there still is such a thread."""
    bug = bench.folder / "bug"
    bench.timeline.add(Act.EXCEPTION_DUE)
    bug.touch()
    await bench.clock.until(lambda: not bug.exists(), 2)
    try:
        bug.unlink()
    except FileNotFoundError:
        bench.timeline.add(Act.EXCEPTION)


async def end_cause(bench: Bench) -> None:
    bench.thermometer.degrees = ROOM_DEGREES
    bench.end(State.HOT)
    bench.end(State.INVALID)
    if bench.plan.cause == Cause.LOST_MASTER and bench.has(State.NO_MASTER):
        bench.start_master()
        bench.end(State.NO_MASTER)
    await bench.clock.sleep(2 * promises.PERIOD)


async def meddle(bench: Bench) -> None:
    """What people do who have not read the alarm."""
    acts = [
        bench.operator.charge,
        bench.operator.reset,
        bench.operator.acknowledge,
        bench.restart_station,
    ]
    for act in bench.dice.sample(acts, bench.dice.choice([0, 1, 1, 2])):
        await act()
        await bench.clock.sleep(bench.dice.uniform(0.2, 1.0))


async def wait_for_off(bench: Bench) -> None:
    def owes_nothing() -> bool:
        record = bench.record()
        return not any(record.open_span(duty).has(record.end) for duty in record.duties)

    if not bench.has(State.UNREACHABLE):
        await bench.clock.until(owes_nothing, promises.OFF_AFTER_HANG + 0.3)


async def wait_for_notices(bench: Bench) -> None:
    """Until all is told, or the master has had the time for one more notice."""
    await bench.wait_for_link(PATIENCE)
    await bench.clock.sleep(promises.SCANNED_WITHIN + 0.3)
    start = bench.timeline.now
    while any(every_event_told(bench.record())):
        if bench.timeline.now > max(start, bench.notifier.next_notice_by) + promises.SCANNED_WITHIN:
            return
        await bench.clock.sleep(0.5)


async def tidy_up(bench: Bench) -> None:
    """Once an operator has dealt with it all, the bench must work again."""
    end = bench.clock.now + PATIENCE
    while bench.clock.now < end:
        await bench.operator.acknowledge()
        await bench.operator.reset()
        # Neither of those may switch anything on.
        await bench.clock.sleep(1)
        if await bench.operator.charge():
            await bench.clock.sleep(1)
            return
    bench.timeline.add(Act.GAVE_UP)
