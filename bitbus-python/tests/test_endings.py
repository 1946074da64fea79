"""However the program ends, the supply is off or the failure is told."""

import signal
import time

import pytest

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


def test_a_driver_s_executor_still_works_when_the_script_ends(bench):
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


def test_the_program_s_own_finally_comes_first(bench):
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


def test_an_exit_that_cannot_switch_off_fails_and_still_saves_the_program_s_files(bench):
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
