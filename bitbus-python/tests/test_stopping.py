"""The safe state stops a test in whatever phase, and only a person lets it go on."""

import asyncio
import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import eventually

import bitbus
import bitbus.aio


class Rig:
    """The supply is the list of what it was told."""

    def __init__(self, bus):
        self.told = []
        self.station = bitbus.Station(27, bus, master_timeout=1.5)
        self.output = self.station.point("output", False, write=self.told.append, safe=False)
        self.level = self.station.point("level", 0.0, writable=True)
        self._bus = bus

    def start(self):
        self.station.start()
        self._start_master()

    def lose_master(self):
        before = len(self.told)
        self.master.close()
        eventually(lambda: False in self.told[before:])
        self._start_master()

    def stop(self):
        self.master.group(27).stop()

    def has_alarm(self):
        return "tripped" in str(self.bench.points()["safe_state"])

    def _start_master(self):
        self.master = bitbus.Master(self._bus, [27])
        self.bench = self.master.station(27)


@pytest.fixture
def rig(bus):
    return Rig(bus)


def in_thread(function):
    thread = threading.Thread(target=function, daemon=True)
    thread.start()
    return thread


def outcome_of(function, *arguments):
    try:
        function(*arguments)
    except bitbus.Cancelled:
        return "cancelled"
    return "done"


@pytest.mark.parametrize("cause", [Rig.lose_master, Rig.stop])
def test_a_resting_test_is_stopped_in_one_line_and_a_logger_goes_on(rig, cause, caplog):
    samples = []
    is_over = threading.Event()

    def test():
        try:
            rig.output.write(True)
            rig.output.write(False)
            rig.station.sleep(60)
            rig.output.write(True)
        finally:
            rig.output.write(False)

    def log():
        while not is_over.is_set():
            samples.append(rig.level.write(1.0))
            rig.station.sleep(0.02)

    rig.start()
    tester = in_thread(test)
    logger = in_thread(log)
    eventually(lambda: rig.told == [True, False])

    cause(rig)
    tester.join(20)
    before = len(samples)
    eventually(lambda: len(samples) > before + 3)
    is_over.set()
    logger.join()

    assert not tester.is_alive() and rig.told.count(True) == 1
    assert rig.has_alarm() == (cause is Rig.lose_master)
    assert caplog.text.count("was stopped") == 1 and "Traceback" not in caplog.text


def test_old_code_is_barred_until_a_person_resets_and_is_told_how(rig):
    rig.start()
    rig.lose_master()
    rig.station.make_safe()
    rig.bench.write("level", 2)
    for _ in range(3):
        with pytest.raises(bitbus.Cancelled, match=r"station\.reset_interlocks\(\)"):
            rig.output.write(True)
        rig.output.write(False)
    assert rig.has_alarm() and True not in rig.told
    rig.station.reset_interlocks()
    assert rig.output.write(True) and not rig.has_alarm()


def test_after_a_stop_old_code_is_barred_until_the_master_asks_for_something(rig):
    rig.start()
    rig.stop()
    assert [outcome_of(rig.output.write, True) for _ in range(2)] == ["cancelled"] * 2
    rig.bench.write("level", 2)
    assert rig.output.write(True)


def as_thread(rig, wait):
    wait()
    return outcome_of(rig.output.write, True)


def through_new_thread(rig, wait):
    rig.output.write(False)
    wait()
    outcomes = []
    in_thread(lambda: outcomes.append(outcome_of(rig.output.write, True))).join()
    return outcomes[0]


def as_task(hand_over):
    async def test(rig, wait):
        await asyncio.to_thread(wait)
        await hand_over(rig.output.write, True)

    async def main(rig, wait):
        await asyncio.create_task(test(rig, wait))

    return lambda rig, wait: outcome_of(asyncio.run, main(rig, wait))


@pytest.mark.parametrize(
    "runner",
    [as_thread, through_new_thread, as_task(asyncio.to_thread), as_task(bitbus.aio.in_thread)],
)
def test_code_that_slept_through_the_safe_state_and_its_reset_is_stopped_too(rig, runner):
    meeting = threading.Barrier(2, timeout=30)

    def sleep_through_it():
        meeting.wait()
        meeting.wait()

    rig.start()
    with ThreadPoolExecutor() as pool:
        outcome = pool.submit(runner, rig, sleep_through_it)
        meeting.wait()
        rig.lose_master()
        rig.bench.call("reset_interlocks")
        meeting.wait()
        assert outcome.result() == "cancelled"
    assert True not in rig.told


def test_a_new_command_may_switch_on_from_a_thread_or_an_old_executor(rig):
    pool = ThreadPoolExecutor(1)

    @rig.station.on(1)
    def from_a_thread(_):
        in_thread(lambda: rig.output.write(True))

    @rig.station.on(2)
    def from_the_executor(_):
        pool.submit(rig.output.write, True)

    rig.start()
    pool.submit(rig.output.write, False).result()
    rig.lose_master()
    rig.bench.command(1)
    rig.bench.command(2)
    eventually(lambda: rig.told.count(True) == 2)
    assert rig.has_alarm()
    pool.shutdown()


def test_old_code_cannot_switch_on_through_another_point(rig):
    go = rig.station.point("go", False, write=lambda _: rig.output.write(True))
    rig.start()
    rig.lose_master()
    with pytest.raises(bitbus.Unknown, match="safe state"):
        go.write(True)
    assert True not in rig.told
    rig.bench.write("go", True)
    assert rig.told[-1] is True


def test_code_that_asks_for_the_safe_state_goes_on(rig):
    @rig.station.command
    def cycle() -> None:
        rig.output.write(True)
        rig.station.make_safe()
        rig.station.sleep(0.01)
        rig.output.write(True)

    rig.start()
    cycle()
    rig.bench.call("cycle")
    assert rig.told == [True, False, True] * 2


def test_closing_stops_a_test_whose_finally_still_works(rig):
    endings = []

    def test():
        try:
            while True:
                with contextlib.suppress(Exception):
                    rig.output.write(True)
                    rig.station.sleep(60)
        finally:
            endings.append(rig.output.write(False))

    rig.start()
    in_thread(test)
    eventually(lambda: rig.output.value)
    rig.station.close()
    assert eventually(lambda: endings) == [False] and rig.told[-1] is False


@pytest.mark.parametrize("cause", ["stop", "reset"])
def test_a_safe_value_that_the_safe_state_overtakes_is_still_written(rig, cause):
    rig.start()
    act = rig.stop if cause == "stop" else rig.bench.reset
    with ThreadPoolExecutor() as pool:
        with rig.station.using():
            written = pool.submit(rig.output.write, False)
            rig.bench.command(0)
            pool.submit(act)
            eventually(rig.station._native.safe_states)
        assert written.result() is False


def test_a_reset_does_not_let_a_stubborn_loop_switch_on(rig):
    rig.start()
    rig.lose_master()
    rig.bench.call("reset_interlocks")
    assert [outcome_of(rig.output.write, True) for _ in range(3)] == ["cancelled"] * 3


@pytest.mark.parametrize("has_driven", [False, True])
def test_a_worker_that_is_given_a_new_test_runs_it_or_says_why_not(rig, has_driven):
    rig.start()
    if has_driven:
        rig.output.write(False)
    rig.lose_master()
    rig.bench.call("reset_interlocks")
    rig.bench.write("level", 1)
    assert outcome_of(rig.output.write, True) == ("cancelled" if has_driven else "done")
    if has_driven:
        eventually(lambda: "catch bitbus.Cancelled" in str(rig.master.alarms()))


def test_an_off_that_fails_is_tried_again_and_stops_no_test(bus):
    told = []
    failures = [OSError("no answer")] * 3

    def switch(on):
        if not on and failures:
            raise failures.pop()
        told.append(on)

    station = bitbus.Station(27, bus)
    output = station.point("output", False, write=switch, safe=False)
    station.start()
    output.write(True)
    with pytest.raises(bitbus.Unknown):
        output.write(False)
    eventually(lambda: told == [True, False])
    assert output.write(True)
