"""An exception or a crash gives the safe state, and somebody is told."""

import contextlib
import socket

import pytest
from conftest import eventually

import bitbus

EVERY_OCCASION = {"dir": "bench", "safe_on": ("exit", "stop", "reset", "crash")}

TESTS = """
def test():
    output.write(True)
    {}["volts"]

async def async_test():
    await asyncio.to_thread(output.write, True)
    {}["volts"]

async def keep(coroutine):
    task = asyncio.create_task(coroutine)
    await asyncio.sleep(60)

async def drop(coroutine):
    asyncio.create_task(coroutine)
    await asyncio.sleep(60)

async def hand_over():
    asyncio.get_running_loop().run_in_executor(None, test)

def logger():
    {}["volts"]

async def async_logger():
    logger()

station.start()
pool = ThreadPoolExecutor()
"""


def alarm_about(bench, words):
    with bitbus.Master(bench.url, [27]) as master:
        return eventually(lambda: [each.text for each in master.alarms() if words in each.text])[0]


@pytest.mark.parametrize(
    "runner",
    [
        "threading.Thread(target=test).start()",
        "output.write(True); threading.Thread(target=logger).start()",
        "future = pool.submit(test)",
        "output.write(True); pool.submit(logger)",
        "asyncio.run(keep(async_test()))",
        "asyncio.run(drop(hand_over()))",
        "output.write(True); asyncio.run(drop(async_logger()))",
    ],
)
def test_an_exception_that_nobody_catches_switches_off_and_is_an_alarm(bench, runner):
    process = bench.start(TESTS + runner + "\ntime.sleep(60)")
    eventually(lambda: bench.told == ["on", "off"])
    assert " at script.py:" in alarm_about(bench, "KeyError: 'volts'")
    process.terminate()
    assert "KeyError: 'volts'" in process.communicate()[1]


def test_an_exception_that_is_caught_or_typed_at_a_prompt_ends_no_test(bench):
    script = """
async def catch():
    try: await asyncio.create_task(async_test())
    except KeyError: pass
asyncio.run(catch())
try: pool.submit(test).result()
except KeyError: pass
pool.submit(test).exception()
try: pool.submit(lambda: time.sleep(0.2) or logger()).result(timeout=0)
except Exception: pass
"""
    process = bench.start(TESTS + script + "import code; code.interact(local=globals())", stdin=-1)
    print("typo\ntime.sleep(1.5); touch('typed')", file=process.stdin, flush=True)
    bench.wait_for("typed")
    assert bench.told == ["on"] * 3


@pytest.mark.parametrize("safe_on", [("exit",), ()])
@pytest.mark.parametrize("script", ["test()", "with station: test()"])
def test_an_exception_that_ends_the_script_is_told_at_the_next_start(bench, script, safe_on):
    options = {"dir": "bench", "safe_on": safe_on}
    assert bench.start(TESTS + script, options).wait(30) == 1
    assert bench.told == ["on", "off"]
    bench.start("station.run()", options)
    assert " at script.py:" in alarm_about(bench, "KeyError: 'volts'")


def test_after_a_crash_the_next_start_switches_off_and_its_script_waits_for_a_person(bench):
    script = "station.start(); output.write(True); time.sleep(60)"
    first = bench.start(script, EVERY_OCCASION)
    bench.wait_until("on")
    eventually(lambda: list((bench.folder / "bench/.bitbus").glob("state*")))
    first.kill()
    first.wait()
    second = bench.start(script, EVERY_OCCASION)
    assert second.wait(30) == 1
    assert "reset_interlocks" in second.stderr.read()
    assert bench.told[-1] == "off" and bench.told.count("on") == 1


@pytest.mark.parametrize(("options", "warnings"), [({"dir": "bench"}, 1), (EVERY_OCCASION, 0)])
def test_a_station_that_does_not_say_what_a_crash_does_is_warned(bench, options, warnings):
    logged = bench.start("station.start()", options).communicate()[1]
    assert logged.count("safe_on=") == warnings


@pytest.mark.parametrize(
    ("steps", "outcome", "goes_safe"),
    [
        ("on typo", bitbus.Unknown, True),
        ("level typo", bitbus.Unknown, True),
        ("on refuse", bitbus.Unknown, True),
        ("on overrange", bitbus.Unknown, True),
        ("on off refuse", bitbus.Unknown, False),
        ("level refuse", bitbus.Unknown, False),
        ("refuse", bitbus.Refused, False),
        ("overrange", bitbus.Refused, False),
        ("typo", bitbus.Refused, False),
    ],
)
def test_a_command_that_has_acted_is_never_refused(station, bus, steps, outcome, goes_safe):
    heater = []
    station.point("heater", True, write=heater.append, safe=False)
    output = station.point("output", False, writable=True, safe=False)
    level = station.point("level", 0.0, writable=True, range=(0, 5))

    def refuse():
        raise bitbus.Refused("too cold")

    actions = {
        "on": lambda: output.write(True),
        "off": lambda: output.write(False),
        "level": lambda: level.write(1),
        "overrange": lambda: level.write(9),
        "typo": lambda: {}["volts"],
        "refuse": refuse,
    }

    @station.command
    def charge() -> None:
        for step in steps.split():
            actions[step]()

    with station, bitbus.Master(bus, [27]) as master:
        with pytest.raises(outcome):
            master.station(27).call("charge")
        if goes_safe:
            eventually(lambda: heater == [False] and not output.value)
            eventually(lambda: any("charge failed at" in each.text for each in master.alarms()))
        else:
            master.station(27).write("level", 0)
            assert heater == []


def test_a_station_guards_its_bench_while_its_port_is_taken(bench):
    with socket.create_server(("127.0.0.1", bench.port)):
        process = bench.start("station.start(); output.write(True); time.sleep(60)")
        bench.wait_until("on")
        bench.touch("hot")
        bench.wait_until("off")
    assert alarm_about(bench, "above 45")
    process.terminate()
    assert "in use" in process.communicate()[1]


@pytest.mark.parametrize(
    "line", ["tcp-listen://127.0.0.1:%d?key=absent.key", "tcp-lisen://127.0.0.1:%d"]
)
def test_a_mistake_in_the_line_of_a_guarded_station_is_raised(reserve_port, line):
    station = bitbus.Station(27, line % reserve_port())
    station.point("output", False, writable=True, safe=False)
    with pytest.raises((OSError, ValueError), match=r"absent\.key|tcp-lisen"):
        station.start()
    with pytest.raises(bitbus.NeverSent):
        station.make_safe()


def test_the_line_cannot_change_the_program_or_have_its_key(bench):
    (bench.folder / "supply_driver.py").touch()
    (bench.folder / "line.key").write_text("bitbus key 1\n" + "ab" * 32 + "\n")
    bench.line += f"?key={bench.folder}/line.key"
    process = bench.start("import supply_driver; station.run()", {"dir": "."})
    handle = bitbus.Master(f"{bench.url}?key={bench.folder}/line.key", [27]).station(27)
    eventually(lambda: handle.status().awake)
    for name in "script.py", "supply_driver.py", "line.key":
        with pytest.raises(bitbus.Refused):
            handle.put(name, "changed")
    with pytest.raises(bitbus.Refused):
        handle.get("line.key")
    handle.put("profile.txt", "5 A")
    process.terminate()
    assert "a dir of its own" in process.communicate()[1]


@pytest.mark.parametrize("reading", ["+888888", -32768 * 0.1, 0.0])
@pytest.mark.parametrize("is_read", [True, False])
def test_an_implausible_or_invalid_reading_trips(station, reading, is_read):
    sensor = [20.0]
    told = []
    polling = {"read": lambda: sensor[0], "period": 0.05} if is_read else {}
    temperature = station.point(
        "temperature", 20.0, plausible=(-5000, 150), invalid=[-3276.8, 0], **polling
    )
    output = station.point("output", False, write=told.append)
    station.interlock(temperature, above=1e9, set={output: False}, stale_after="1h")
    with station:
        output.write(True)
        sensor[0] = reading
        if not is_read:
            temperature.value = reading
        eventually(lambda: told[-1] is False)
        assert temperature.value is None


def test_a_declared_first_value_resets_no_trip(bus, tmp_path):
    def declare():
        station = bitbus.Station(27, bus, dir=tmp_path)
        temperature = station.point("temperature", 20.0)
        output = station.point("output", False, writable=True)
        station.interlock(temperature, above=45, set={output: False}, stale_after="1h")
        return station, temperature

    station, temperature = declare()
    with station:
        temperature.value = 90
        eventually(lambda: station.tripped)

    station, temperature = declare()
    with station:
        with contextlib.suppress(bitbus.Refused):
            station.reset_interlocks()
        assert station.tripped
        temperature.value = 21
        station.reset_interlocks()
        assert not station.tripped


def test_a_function_that_holds_up_a_trip_is_named(station, start, caplog):
    door = station.point("door", False)
    output = station.point("output", True, write=lambda on: None)
    station.interlock(door, when=True, set={output: False}, stale_after="1h")
    start()
    with station.using():
        door.value = True
        eventually(lambda: "so a safe value cannot be written" in caplog.text)
    assert "a station.using() block has had the instrument" in caplog.text
