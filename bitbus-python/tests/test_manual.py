"""Runs the example, and every block of Python in the README and the manual."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from conftest import eventually

import bitbus

PACKAGE = Path(__file__).parents[1]


# A page may define tests, which this runs at the end of its program.
RUN_ITS_TESTS = """
for name in list(globals()):
    if name.startswith("test_"):
        globals()[name]()
"""


def test_the_visa_example(spawn, reserve_port):
    port = reserve_port()
    examples = PACKAGE / "examples"
    options = "--visa", f"{examples}/supply.yaml@sim", "--line", f"tcp-listen://127.0.0.1:{port}"
    process = spawn(None, examples / "visa_supply.py", "TCPIP::localhost::INSTR", *options)

    bench = bitbus.Master(f"tcp://127.0.0.1:{port}", [27]).station(27)
    eventually(lambda: bench.status().awake)
    assert bench.read("identity") == "Simulated,Supply,0,1.0"
    assert bench.write("current", 1.23456) == 1.235

    with ThreadPoolExecutor() as pool:
        pulse = pool.submit(bench.call, "pulse", amps=2, seconds=2)
        eventually(lambda: bench.read("output"))
        assert pulse.result() == 3.912
    assert (bench.read("current"), bench.read("output")) == (2, False)

    process.terminate()
    assert "Traceback" not in process.communicate()[1] and process.returncode == 0


def python_in(page):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    return "\n".join(blocks)


def test_each_page_runs_and_prints_what_its_comments_say(spawn, reserve_port):
    """A page's blocks are one program. A comment after `print` is what it prints."""
    pages = [PACKAGE.parent / "README.md", *(PACKAGE.parent / "docs").glob("*.md")]
    programs = [code for code in map(python_in, pages) if code]
    assert len(programs) >= 2

    for code in programs:
        for default_port in "4149", "8149":
            code = re.sub(rf"\b{default_port}\b", str(reserve_port()), code)
        process = spawn(code + RUN_ITS_TESTS)
        printed, logged = process.communicate()

        assert process.returncode == 0 and "Traceback" not in logged, logged
        expected = re.findall(r"print\(.*\)  # (.*)", code)
        assert printed.splitlines() == expected
