"""One round's laboratory: its instruments, its cable, a station and a master."""

import contextlib
import random
import signal
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from . import promises
from .instruments import Load, ModbusThermometer, Supply, Thermometer
from .network import HOST, Cable, Notifier, Server, reserved_port
from .operators import Operator
from .plan import Cause, FaultKind, Plan
from .processes import Product, Terminal
from .promises import Terms
from .settings import Settings, lab_toml
from .summary import Summary
from .timeline import Act, Began, Ended, Exited, State, Timeline

SCRIPT = Path(__file__).with_name("script.py")
# A station tries for 10 s to leave its bench safe.
EXIT_WITHIN = 14.0


class Bench:
    def __init__(self, plan: Plan, product: Product, folder: Path, timeline: Timeline) -> None:
        self.plan = plan
        self.product = product
        self.folder = folder
        self.timeline = timeline
        self.clock = timeline.clock
        self.rng = random.Random(f"bench {plan.seed} {plan.number}")
        self.cleanup = contextlib.ExitStack()
        self.when_station_ends: list[Callable[[], None]] = []
        """Each is called once, before the next start."""
        self._states: set[State] = set()

        has_text_fault = (
            FaultKind.STRAY_LINE in plan.faults or FaultKind.LOST_ANSWERS in plan.faults
        )
        if plan.is_script or has_text_fault:
            is_modbus = False
        else:
            is_modbus = plan.cause == Cause.INVALID or self.rng.random() < 0.3
        self.supply = Supply(self.new_port(), timeline)
        self.load = Load(self.new_port(), timeline)
        thermometer = ModbusThermometer if is_modbus else Thermometer
        self.thermometer = thermometer(self.new_port(), timeline)
        self.notifier = Notifier(self.new_port(), timeline)

        # A twin needs a master that listens, and a taken port a station that does.
        station_listens = FaultKind.TWIN not in plan.faults
        self.line_port = self.new_port()
        self.cable = Cable(self.new_port(), self.line_port, station_listens)
        listening = f"tcp-listen://{HOST}:{self.line_port}"
        connecting = f"tcp://{HOST}:{self.cable.port}"

        http_port = self.new_port()
        master_line = connecting if station_listens else listening
        (folder / "lab.toml").write_text(lab_toml(master_line, http_port, self.notifier.port))
        self.operator = Operator(http_port, timeline)

        occasions = {"exit": plan.on_exit, "crash": plan.on_crash}
        self.settings = Settings(
            line=listening if station_listens else connecting,
            supply_port=self.supply.port,
            load_port=self.load.port,
            thermometer_port=self.thermometer.port,
            safe_on=[occasion for occasion, is_chosen in occasions.items() if is_chosen],
            keep=plan.keep,
            is_modbus=is_modbus,
        )
        self.station = self.new_terminal("station")
        self.master = self.new_terminal("master")

    def new_port(self) -> int:
        """A port that is this round's until it ends, even while its server is down."""
        return self.cleanup.enter_context(reserved_port())

    def new_terminal(self, name: str) -> Terminal:
        terminal = Terminal(self.folder / f"{name}.log", self.product.environment)
        self.cleanup.callback(terminal.close)
        return terminal

    async def open(self, server: Server) -> None:
        await server.open()
        self.cleanup.callback(server.close)

    def summary(self) -> Summary:
        delay = promises.BACK_IN_STEP if FaultKind.STRAY_LINE in self.plan.faults else 0.0
        supply_hangs = FaultKind.HUNG_SUPPLY in self.plan.faults
        terms = Terms(self.plan.on_exit, self.plan.on_crash, self.plan.keep, delay, supply_hangs)
        return Summary(terms, list(self.timeline.events), self.timeline.now + 0.001)

    def has(self, state: State) -> bool:
        return state in self._states

    def begin(self, state: State) -> None:
        if state not in self._states:
            self._states.add(state)
            self.timeline.add(Began(state))

    def end(self, state: State) -> None:
        if state in self._states:
            self._states.remove(state)
            self.timeline.add(Ended(state))

    async def start(self) -> None:
        for server in self.supply, self.load, self.thermometer, self.notifier, self.cable:
            await self.open(server)
        self.start_master()
        await self.start_station()

    def start_master(self) -> None:
        self.master.start(self.product.program, "master", "--config", "lab.toml")

    async def start_station(self) -> None:
        self.save_settings()
        self.thermometer.has_been_asked = False
        self.begin(State.RUNNING)
        if self.plan.is_script:
            self.station.start(self.product.python, "-P", SCRIPT)
        else:
            self.station.start(self.product.program, "station", "--config", "station.toml")

        has_contact = await self.clock.until(
            lambda: self.thermometer.has_been_asked, promises.STARTED_WITHIN
        )
        if has_contact:
            self.timeline.add(Act.CONTACT)
        await self.clock.sleep(promises.SEEN_WITHIN)

    async def stop_station(self, how: Act | None = None) -> None:
        """By SIGTERM or `kill -9`. It is drawn if the caller does not choose."""
        if how is None:
            how = self.rng.choice([Act.SIGTERM, Act.KILL])

        if self.station.exit_code is not None:
            self.timeline.remark(f"the station had ended by itself, with {self.station.exit_code}")
        elif how == Act.SIGTERM:
            self.timeline.add(Act.SIGTERM)
            self.station.signal(signal.SIGTERM)
            await self.clock.until(lambda: self.station.exit_code is not None, EXIT_WITHIN)
            # What it sent last may not have been read yet.
            await self.clock.sleep(0.2)
            if self.station.exit_code is not None:
                self.timeline.add(Exited(self.station.exit_code))
        if self.station.exit_code is None:
            self.timeline.add(Act.KILL)
            await self.station.kill()

        self.end(State.RUNNING)
        while self.when_station_ends:
            callback = self.when_station_ends.pop()
            callback()
        await self.clock.sleep(0.3)

    @contextlib.asynccontextmanager
    async def station_down(self, how: Act | None = None) -> AsyncIterator[None]:
        await self.stop_station(how)
        yield
        await self.start_station()

    async def restart_station(self, how: Act | None = None) -> None:
        await self.stop_station(how)
        await self.start_station()

    def save_settings(self) -> None:
        """This also replaces a bad file."""
        self.end(State.BAD_FILE)
        if self.plan.is_script:
            (self.folder / "station.json").write_text(self.settings.as_json())
        else:
            (self.folder / "station.toml").write_text(self.settings.as_toml())

    def reload(self) -> None:
        self.save_settings()
        self.timeline.remark("SIGHUP")
        self.station.signal(signal.SIGHUP)

    async def apply_edit(self, what: str) -> None:
        """Has the station take up its changed settings, by a reload or by a restart."""
        self.timeline.remark(f"edit: {what}")
        if self.plan.is_script or self.rng.random() < 0.5:
            await self.restart_station()
        else:
            self.reload()
            await self.clock.sleep(promises.SEEN_WITHIN)

    async def wait_for_link(self, seconds: float) -> bool:
        end = self.clock.now + seconds
        while self.clock.now < end and not self.has(State.NO_MASTER):
            if await self.operator.reaches_station():
                return True
            await self.clock.sleep(0.3)
        return False
