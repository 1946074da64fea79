"""Nothing that guards the bench waits for a terminal, a pipe or a log."""

import contextlib
import os
import pty
import re
import signal
import subprocess
import termios
import time

import pytest
from conftest import eventually

CHATTY = """
logging.basicConfig(level=logging.INFO)
logging.getLogger().addHandler(logging.FileHandler("log"))

def chatter():
    print("x" * 1000)
    print("y" * 1000, file=sys.stderr)
    sys.stdout.buffer.write(b"z\\n")
    logging.warning("chatter")

def driver(on):
    chatter()
    tell_supply(on)

measure = thermometer
thermometer = lambda: chatter() or measure()

def flood(stream=sys.stdout):
    wait_for("fault")
    while True:
        # Past the package, so that this thread blocks with the stream's lock.
        stream.write("w" * 100_000)

for stream in sys.stdout, sys.stderr:
    threading.Thread(target=flood, args=[stream], daemon=True).start()
with station:
    output.write(True)
    while True:
        chatter()
        time.sleep(0.01)
"""


@pytest.mark.parametrize("fault", ["ctrl-s", "unread pipe", "closed pipe", "hung-up terminal"])
@pytest.mark.parametrize("cause", ["trip", "SIGTERM"])
def test_a_stalled_or_dead_stream_holds_up_neither_a_trip_nor_the_exit(bench, fault, cause):
    far, near = os.pipe() if "pipe" in fault else pty.openpty()
    # Only a stalled stream is flooded. A thread that died of a dead one would be another cause.
    stalls = fault in ("ctrl-s", "unread pipe")
    script = CHATTY if stalls else CHATTY.replace('"fault"', '"never"')
    process = bench.start(script, stdout=near, stderr=near)
    bench.wait_until("on")

    if fault == "ctrl-s":
        termios.tcflow(near, termios.TCOOFF)
    elif not stalls:
        os.close(far)
    bench.touch("fault")

    log = bench.folder / "log"
    before = log.read_text().count("chatter")
    eventually(lambda: log.read_text().count("chatter") > before + 50)
    assert bench.told == ["on"]

    if cause == "trip":
        bench.touch("hot")
        bench.wait_until("off")
        eventually(lambda: "above 45" in log.read_text())
    process.terminate()
    assert process.wait(30) == 128 + signal.SIGTERM
    assert bench.told[-1] == "off"

    for descriptor in near, far:
        with contextlib.suppress(OSError):
            os.close(descriptor)


def test_a_log_handler_that_hangs_holds_up_no_trip(bench):
    bench.start("""
        class Hung(logging.Handler):
            def emit(self, record):
                time.sleep(1000)

        logging.getLogger().addHandler(Hung())
        threading.Thread(target=logging.error, args=["first"], daemon=True).start()
        driver = lambda on: logging.error("writing") or tell_supply(on)
        station.start()
        output.write(True)
        wait_for("close")
        station.close()
        touch("closed")
    """)
    bench.wait_until("on")
    bench.touch("hot")
    bench.wait_until("off")
    bench.touch("close")
    bench.wait_for("closed")


def test_healthy_output_is_whole_in_order_and_on_its_terminal(bench):
    far, near = pty.openpty()
    process = bench.start(
        """
        logging.basicConfig(format="%(message)s")
        numbers = iter(range(10**6))

        def count(on):
            for _ in range(4000):
                print(next(numbers))
                print(next(numbers), file=sys.stderr)
                logging.warning("%d", next(numbers))
            tell_supply(on)

        driver = count
        station.start()
        assert sys.stdout.isatty() and sys.stdout.fileno() == 1
        output.write(True)
        count(True)
        os.system(f"echo {next(numbers)}")
        driver = tell_supply
        """,
        stdout=near,
        stderr=near,
    )
    os.close(near)
    shown = b""
    with contextlib.suppress(OSError):
        while True:
            shown += os.read(far, 4096)
    os.close(far)
    assert process.wait(30) == 0
    assert [int(line) for line in shown.split(b"\r\n") if line.isdigit()] == list(range(24_001))


def test_what_a_stalled_stream_misses_is_counted(bench):
    process = bench.start("""
        station.start()
        for number in range(30_000):
            sys.stdout.write(f"{number:99}\\n")
        touch("printed")
        wait_for("read")
    """)
    bench.wait_for("printed")
    with subprocess.Popen(["wc", "-l"], stdin=process.stdout, stdout=subprocess.PIPE) as counter:
        line = next(line for line in process.stderr if "dropped" in line)
        dropped = re.match(r"(\d+) writes were dropped, since stdout", line)
        bench.touch("read")
        assert int(counter.stdout.read()) + int(dropped[1]) == 30_000


def test_with_no_station_a_slow_reader_gets_everything(bench):
    process = bench.start("""
        with station:
            pass
        touch("closed")
        for number in range(30_000):
            print(f"{number:99}")
    """)
    bench.wait_for("closed")
    time.sleep(2)
    assert len(process.communicate()[0].splitlines()) == 30_000
