"""However the program ends, the supply is off or the failure is told."""

import shlex
import signal
import subprocess
import sys
import time

import pytest
from conftest import eventually

import bitbus

POOLED = """
pool = ThreadPoolExecutor(1)
driver = lambda on: pool.submit(tell_supply, on).result()
station.start()
output.write(True)
"""

TEST = """
def test():
    wait_for("go")
    output.write(False)
    output.write(True)
"""


def test_an_executor_that_a_driver_uses_still_works_when_the_script_ends(bench):
    assert bench.start(POOLED).wait(30) == 0
    assert bench.told == ["on", "off"]


@pytest.mark.parametrize(
    "runner", ["threading.Thread(target=test).start()", "ThreadPoolExecutor().submit(test)"]
)
def test_a_test_that_outlives_the_script_runs_to_its_end_and_is_then_made_safe(bench, runner):
    process = bench.start(POOLED + TEST + runner + "\ntouch('ended')")
    bench.wait_for("ended")
    time.sleep(0.3)
    bench.touch("go")
    assert process.wait(30) == 0
    assert bench.told == ["on", "off", "on", "off"]


@pytest.mark.parametrize("way", ["sys.exit(3)", "raise SystemExit(3)"])
def test_exit_makes_the_bench_safe_though_a_thread_is_alive(bench, way):
    process = bench.start(POOLED + f"threading.Thread(target=wait_for, args=['go']).start()\n{way}")
    bench.wait_until("off")
    bench.touch("go")
    assert process.wait(30) == 3


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize(
    "main",
    [
        "while True:\n  try: touch('stuck'); time.sleep(60)\n  except: pass",
        # `system` waits on through any signal.
        "ctypes.CDLL(None).system(b'touch stuck; exec cat')",
    ],
)
def test_a_signal_needs_no_help_from_the_main_thread(bench, main, number):
    process = bench.start(POOLED + main, stdin=-1)
    bench.wait_for("stuck")
    process.send_signal(number)
    bench.wait_until("off")


def test_a_finally_in_the_program_comes_first(bench):
    process = bench.start(POOLED + "try: touch('in'); time.sleep(60)\nfinally: output.write(True)")
    bench.wait_for("in")
    time.sleep(0.2)
    process.terminate()
    assert process.wait(30) == 143
    assert bench.told == ["on", "on", "off"]


@pytest.mark.parametrize(
    "main",
    [
        "ctypes.PyDLL(None).system(b'touch stuck; exec cat >/dev/null 2>&1')",
        "with station.using(): ctypes.CDLL(None).system(b'touch stuck; exec cat >/dev/null 2>&1')",
    ],
)
def test_a_call_that_keeps_the_gil_or_the_instrument_is_a_failure_that_is_told(bench, main):
    process = bench.start(POOLED + main, stdin=-1)
    bench.wait_for("stuck")
    process.terminate()
    assert process.wait(40) == 1
    assert "look at the bench" in process.stderr.read()


def test_an_exit_that_cannot_switch_off_fails_and_still_flushes_open_files(bench):
    process = bench.start(POOLED + "pool.shutdown(); data = open('data', 'w'); data.write('3.9')")
    assert process.wait(40) == 120
    assert "look at the bench" in process.stderr.read()
    assert (bench.folder / "data").read_text() == "3.9"


def test_a_kernel_that_loses_its_server_makes_the_bench_safe(bench):
    """The module stands for ipykernel's, whose thread calls `os._exit`."""
    (bench.folder / "ipykernel").mkdir()
    (bench.folder / "ipykernel/parentpoller.py").write_text("import os\ndef run(): os._exit(1)")
    script = "import ipykernel.parentpoller" + POOLED + "ipykernel.parentpoller.run()"
    assert bench.start(script).wait(30) == 1
    assert bench.told == ["on", "off"]


CYCLE = """
def cycle():
    while True:
        output.write(True)
        station.sleep(60)

def fail():
    wait_for("go")
    {}["k"]

async def both():
    await asyncio.gather(asyncio.to_thread(cycle), asyncio.to_thread(fail))

station.start()
"""
IN_POOL = "with ThreadPoolExecutor() as pool: pool.submit(cycle); fail()"


@pytest.mark.parametrize(
    "main",
    [
        "threading.Thread(target=cycle).start()\ntry: fail()\nexcept KeyboardInterrupt: pass",
        IN_POOL,
        "async def main(): await asyncio.to_thread(cycle)\nasyncio.run(main())",
    ],
)
def test_ctrl_c_stops_a_test_that_the_main_thread_would_wait_for(bench, main):
    process = bench.start(CYCLE + main)
    bench.wait_until("on")
    time.sleep(0.3)
    process.send_signal(signal.SIGINT)
    process.wait(30)
    assert bench.told[-1] == "off" and bench.told.count("on") == 1


@pytest.mark.parametrize("main", [IN_POOL, "asyncio.run(both())"])
def test_an_exception_does_not_wait_for_the_test_in_an_executor(bench, main):
    process = bench.start(CYCLE + main)
    bench.wait_until("on")
    bench.touch("go")
    assert process.wait(30) == 1
    assert bench.told[-1] == "off" and "KeyError" in process.stderr.read()


def test_a_thread_that_exits_with_a_complaint_has_failed(bench):
    test = "def test(): output.write(True); sys.exit('the voltage is wrong')\n"
    main = "station.start(); threading.Thread(target=test).start(); wait_for('go')"
    process = bench.start(test + main)
    bench.wait_until("off")
    bench.touch("go")
    process.wait(30)
    assert "the voltage is wrong" in process.stderr.read()


def test_a_script_that_a_trip_has_ended_says_why_and_can_be_reset(bench):
    def start():
        return bench.start(CYCLE + "cycle()", {"dir": "bench"})

    with bitbus.Master(bench.url, [27], dir=bench.folder / "master") as master:
        process = start()
        bench.wait_until("on")
        eventually(lambda: master.stations()[0].awake)
        bench.touch("hot")
        assert process.wait(30) == 1
        eventually(lambda: "above 45" in str(master.alarms()))

    (bench.folder / "hot").unlink()
    process = start()
    assert process.wait(30) == 1

    remedy = process.stderr.read().split("run: bitbus ")[1].splitlines()[0]
    subprocess.run([sys.executable, "-m", "bitbus", *shlex.split(remedy)], check=True)
    start()
    bench.wait_until("on")
