"""The course of a round: a test, faults, a cause, people who meddle, and the repairs."""

from . import promises
from .bench import Bench
from .faults import FAULTS, Fault
from .instruments import ROOM_DEGREES
from .judge import every_event_told
from .plan import Cause, FaultKind
from .timeline import Act, State

# How long an operator tries to get a sound bench going.
GIVE_UP_AFTER = 30.0


async def play(bench: Bench) -> None:
    # In the order of the kinds, since a taken port restarts the station under later faults.
    kinds = [kind for kind in FaultKind if kind in bench.plan.faults]
    faults = {kind: FAULTS[kind](bench) for kind in kinds}
    for fault in faults.values():
        fault.prepare()
    await bench.start()

    is_testing = await start_test_through_interludes(bench, faults)
    if not is_testing:
        return

    for kind, fault in faults.items():
        if fault.has_step("begin"):
            bench.timeline.remark(kind.value)
            await fault.begin()
            await bench.clock.sleep(bench.rng.uniform(0, 0.7))
    await bring_cause(bench)
    await meddle(bench)
    if bench.rng.random() < 0.6:
        await end_cause(bench)
    for fault in faults.values():
        await fault.after_cause()
    await meddle(bench)

    for kind in bench.rng.sample(kinds, len(kinds)):
        bench.timeline.remark(f"repaired: {kind.value}")
        await faults[kind].repair()
        await wait_for_off(bench)
    await end_cause(bench)
    await wait_for_notices(bench)
    # If an interlock has tripped, this must still be refused.
    await bench.operator.charge()
    await recover(bench)


async def start_test_through_interludes(bench: Bench, faults: dict[FaultKind, Fault]) -> bool:
    """Starts the test, and again after each fault's interlude. False if the operator gives up."""
    is_testing = await start_test(bench)
    for kind, fault in faults.items():
        if is_testing and fault.has_step("interlude"):
            bench.timeline.remark(kind.value)
            await fault.interlude()
            is_testing = await start_test(bench)
    return is_testing


async def start_test(bench: Bench) -> bool:
    """Switches the supply on, as an operator would who finds the bench sound."""
    end = bench.clock.now + GIVE_UP_AFTER
    while bench.clock.now < end:
        if not await bench.wait_for_link(end - bench.clock.now):
            break
        if bench.plan.is_script:
            is_taken = await bench.operator.start_test(FaultKind.RESTING_TEST in bench.plan.faults)
        else:
            is_taken = await bench.operator.charge()
        if is_taken and await bench.clock.until(lambda: bench.supply.is_on, promises.OFF_WITHIN):
            await bench.clock.sleep(bench.rng.uniform(0.5, 1.5))
            return True
        await bench.clock.sleep(1)
        await bench.operator.reset()
    bench.timeline.add(Act.GAVE_UP)
    return False


async def bring_cause(bench: Bench) -> None:
    """Gives the station its reason to switch off, and then the time to do so and to tell of it."""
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
    await bench.clock.sleep(time_to_react(bench))


def time_to_react(bench: Bench) -> float:
    seconds = bench.summary().terms.sensor_delay + promises.OFF_WITHIN + 0.3
    if bench.has(State.NO_MASTER):
        return seconds + promises.MASTER_TIMEOUT
    if bench.has(State.UNREACHABLE) or bench.has(State.BAD_DISK):
        return seconds + promises.UNCONFIRMED_AFTER + promises.SCANNED_WITHIN
    if bench.has(State.BAD_FILE):
        return max(seconds, promises.SCANNED_WITHIN + 0.3)
    return seconds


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
    for act in bench.rng.sample(acts, bench.rng.choice([0, 1, 1, 2])):
        await act()
        await bench.clock.sleep(bench.rng.uniform(0.2, 1.0))


async def wait_for_off(bench: Bench) -> None:
    def owes_nothing() -> bool:
        summary = bench.summary()
        return not any(summary.open_span(duty).has(summary.end) for duty in summary.duties)

    if not bench.has(State.UNREACHABLE):
        await bench.clock.until(owes_nothing, promises.OFF_AFTER_HANG + 0.3)


async def wait_for_notices(bench: Bench) -> None:
    """Until all is told, or the master has had the time for one more notice."""
    await bench.wait_for_link(GIVE_UP_AFTER)
    await bench.clock.sleep(promises.SCANNED_WITHIN + 0.3)
    start = bench.timeline.now
    while any(every_event_told(bench.summary())):
        if bench.timeline.now > max(start, bench.notifier.next_notice_by) + promises.SCANNED_WITHIN:
            return
        await bench.clock.sleep(0.5)


async def recover(bench: Bench) -> None:
    """Once an operator has dealt with it all, the bench must work again."""
    end = bench.clock.now + GIVE_UP_AFTER
    while bench.clock.now < end:
        await bench.operator.acknowledge()
        await bench.operator.reset()
        # Neither of those may switch anything on.
        await bench.clock.sleep(1)
        if await bench.operator.charge():
            await bench.clock.sleep(1)
            return
    bench.timeline.add(Act.GAVE_UP)
