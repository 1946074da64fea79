"""The programs under test, each in a terminal that can be stopped as by Ctrl-S."""

import asyncio
import os
import pty
import subprocess
import sys
import tempfile
import termios
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Product:
    """The build that is tested."""

    program: Path
    python: Path
    package: Path | None
    """A folder with the Python package, if the installed one is not meant."""

    @property
    def environment(self) -> dict[str, str]:
        unwanted = ("BITBUS_", "PYTHONPATH", "STATE_DIRECTORY")
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(unwanted)
        }
        environment["NO_PROXY"] = "127.0.0.1"
        environment["no_proxy"] = "127.0.0.1"
        if self.package:
            environment["PYTHONPATH"] = str(self.package)
        return environment

    def program_knows_crashes(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "station.toml")
            file.write_text(
                "line = 'tcp://127.0.0.1:1'\naddress = 1\ndir = 'bench'\n"
                "point = [{ name = 'on', value = false, safe = false }]\n"
                "safety = { on_crash = true }"
            )
            return self._succeeds(self.program, "station", "--check", "--config", file)

    def package_knows_crashes(self) -> bool:
        if not self._succeeds(self.python, "-c", "import bitbus"):
            sys.exit(f"{self.python} cannot import bitbus: install it, or give --package")
        station = "bitbus.Station(1, 'tcp://127.0.0.1:1', dir='bench', safe_on=['crash'])"
        return self._succeeds(self.python, "-c", f"import bitbus; {station}")

    def _succeeds(self, *command: str | Path) -> bool:
        ran = subprocess.run(command, env=self.environment, capture_output=True, check=False)
        return ran.returncode == 0


class Terminal:
    """Runs one program at a time, and copies what it shows into a file."""

    def __init__(self, log: Path, environment: dict[str, str]) -> None:
        self._log = log
        self._environment = environment
        self._screen, self._device = pty.openpty()
        self._process: subprocess.Popen[bytes] | None = None
        asyncio.get_running_loop().add_reader(self._screen, self._copy)

    def start(self, *command: str | Path) -> None:
        self._process = subprocess.Popen(
            command,
            cwd=self._log.parent,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=self._device,
            stderr=self._device,
        )

    @property
    def exit_code(self) -> int | None:
        return self._process.poll() if self._process else None

    def signal(self, number: int) -> None:
        if self._process:
            self._process.send_signal(number)

    async def kill(self) -> None:
        if self._process:
            self._process.kill()
            while self._process.poll() is None:
                await asyncio.sleep(0.02)

    def hold_output(self, is_held: bool) -> None:
        termios.tcflow(self._device, termios.TCOOFF if is_held else termios.TCOON)

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        asyncio.get_running_loop().remove_reader(self._screen)
        os.close(self._screen)
        os.close(self._device)

    def _copy(self) -> None:
        with self._log.open("ab") as log:
            log.write(os.read(self._screen, 65536))
