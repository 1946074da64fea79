"""How each fault is brought about, and repaired."""

import dataclasses
import os
import signal

from . import promises
from .bench import Bench
from .instruments import Load, Thermometer, TwinSupply
from .network import HOST, Server
from .plan import FaultKind
from .settings import Interlock
from .timeline import Act, State, Timeline


class Fault:
    """Each step is taken for all of a round's faults before the next. Most need only a few."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench

    def has_step(self, name: str) -> bool:
        """Whether this kind of fault does anything at that step."""
        return getattr(type(self), name) is not getattr(Fault, name)

    def prepare(self) -> None:
        """Before the station's first start."""

    async def interlude(self) -> None:
        """With the supply on. It may go off, and the operator then starts the test again."""

    async def begin(self) -> None:
        """Just before the cause."""

    async def after_cause(self) -> None:
        """Once the cause has had its time."""

    async def repair(self) -> None:
        """Leaves all as it should be."""


class StalledLog(Fault):
    async def begin(self) -> None:
        self.bench.station.hold_output(True)
        self.bench.master.hold_output(True)

    async def repair(self) -> None:
        self.bench.station.hold_output(False)
        self.bench.master.hold_output(False)


class PortTaken(Fault):
    def prepare(self) -> None:
        self.squatter = Server(self.bench.line_port)

    async def begin(self) -> None:
        async with self.bench.station_down():
            await self.bench.open(self.squatter)
            self.bench.begin(State.NO_MASTER)

    async def repair(self) -> None:
        self.squatter.close()
        if self.bench.station.exit_code is not None:
            await self.bench.restart_station()
        self.bench.end(State.NO_MASTER)


class HungLoad(Fault):
    async def begin(self) -> None:
        self.bench.load.hangs = True

    async def repair(self) -> None:
        self.bench.load.hangs = False


class DeadLoad(Fault):
    async def begin(self) -> None:
        self.bench.load.close()

    async def repair(self) -> None:
        await self.bench.load.open()


class HungSupply(Fault):
    async def begin(self) -> None:
        self.bench.begin(State.UNREACHABLE)
        self.bench.supply.hangs = True

    async def repair(self) -> None:
        self.bench.supply.hangs = False
        self.bench.end(State.UNREACHABLE)


class UnpluggedSupply(Fault):
    async def begin(self) -> None:
        self.bench.begin(State.UNREACHABLE)
        self.bench.supply.close()

    async def repair(self) -> None:
        await self.bench.supply.open()
        self.bench.end(State.UNREACHABLE)


class RebootingSupply(UnpluggedSupply):
    """Either all loses its mains at once, or the station sees the supply off before a restart."""

    async def interlude(self) -> None:
        if self.bench.rng.random() < 0.5:
            async with self.bench.station_down(Act.KILL):
                await self.reboot()
        else:
            await self.reboot()
            await self.bench.clock.sleep(promises.RECONNECT + 2 * promises.SEEN_WITHIN)
            await self.bench.restart_station()

    async def reboot(self) -> None:
        await super().begin()
        self.bench.supply.reboot()
        await self.bench.clock.sleep(1)
        await super().repair()

    async def begin(self) -> None:
        pass

    async def repair(self) -> None:
        pass


class UnsentOff(Fault):
    """The supply has no mains, and the operator wants it to stay off when that is back."""

    async def interlude(self) -> None:
        bench = self.bench
        mains = UnpluggedSupply(bench)
        async with bench.station_down():
            await mains.begin()
            bench.supply.reboot()
        if await bench.wait_for_link(promises.SCANNED_WITHIN):
            await bench.operator.switch_off()
        await bench.clock.sleep(promises.SEEN_WITHIN + 0.5)
        if bench.rng.random() < 0.5:
            await bench.restart_station()
        await mains.repair()
        await bench.clock.sleep(promises.OFF_WITHIN)


class NarrowedRange(Fault):
    """The kept current is no longer allowed, and the supply has lost it."""

    async def interlude(self) -> None:
        async with self.bench.station_down():
            self.bench.settings.max_amps = 2.0
            self.bench.operator.amps = 1.5
            self.bench.supply.reboot()
        await self.bench.restart_station()


class StrayLine(Fault):
    """From a thermometer that cannot keep up, so that it is never silent."""

    def prepare(self) -> None:
        self.bench.settings.other_channels = 20
        self.bench.settings.ride_through = 60
        self.bench.thermometer.answer_time = 0.06

    async def begin(self) -> None:
        self.bench.thermometer.has_stray_line = True
        await self.bench.clock.sleep(0.5)


class LostAnswers(Fault):
    """No cause for a trip, with a long `ride_through`."""

    def prepare(self) -> None:
        self.bench.settings.other_channels = 2
        self.bench.settings.ride_through = 60

    async def interlude(self) -> None:
        self.bench.thermometer.answers_to_lose = 2
        await self.bench.clock.sleep(12)


class UnwritableDisk(Fault):
    """The station saves its state by renaming this file into place."""

    def prepare(self) -> None:
        self.obstacle = self.bench.folder / "bench/.bitbus/state.new"

    async def begin(self) -> None:
        self.bench.begin(State.BAD_DISK)
        while True:
            try:
                self.obstruct()
                return
            except FileExistsError:
                # The station is saving just now.
                await self.bench.clock.sleep(0.05)

    def obstruct(self) -> None:
        self.obstacle.mkdir()

    async def repair(self) -> None:
        self.obstacle.rmdir()
        self.bench.end(State.BAD_DISK)


class HungDisk(UnwritableDisk):
    """Whoever opens a named pipe waits for its other end."""

    def obstruct(self) -> None:
        os.mkfifo(self.obstacle)

    async def repair(self) -> None:
        if self.obstacle.is_fifo():
            other_end = os.open(self.obstacle, os.O_RDONLY | os.O_NONBLOCK)
            self.bench.cleanup.callback(os.close, other_end)
            self.obstacle.unlink(missing_ok=True)
        self.bench.end(State.BAD_DISK)


class OneWayCut(Fault):
    async def begin(self) -> None:
        self.bench.begin(State.NO_MASTER)
        self.bench.cable.is_cut = True

    async def repair(self) -> None:
        self.bench.cable.is_cut = False
        self.bench.end(State.NO_MASTER)


class RenamedInterlock(Fault):
    async def after_cause(self) -> None:
        self.bench.settings.interlocks[0].name = "too_hot"
        await self.bench.apply_edit("the interlock is renamed")


class ReorderedInterlocks(Fault):
    async def after_cause(self) -> None:
        self.bench.settings.interlocks.insert(0, Interlock(above=150))
        await self.bench.apply_edit("an interlock at 150 °C is put first")


class BadFile(Fault):
    async def begin(self) -> None:
        text = self.bench.settings.as_toml()
        (self.bench.folder / "station.toml").write_text(text.replace("above", "abvoe"))
        self.bench.begin(State.BAD_FILE)
        self.bench.station.signal(signal.SIGHUP)

    async def repair(self) -> None:
        if self.bench.has(State.BAD_FILE):
            self.bench.reload()


class BlockedCommand(Fault):
    """It keeps the supply's driver to itself, so nothing can reach the supply."""

    def prepare(self) -> None:
        self.flag = self.bench.folder / "blocked"

    async def begin(self) -> None:
        self.bench.begin(State.UNREACHABLE)
        self.bench.when_station_ends.append(self.unblock)
        await self.bench.operator.block()
        if not await self.bench.clock.until(self.flag.exists, 2):
            self.unblock()

    async def repair(self) -> None:
        self.unblock()

    def unblock(self) -> None:
        self.flag.unlink(missing_ok=True)
        self.bench.end(State.UNREACHABLE)


class Twin(Fault):
    """A copy of the station with its own instruments, which is there when the real one restarts."""

    def prepare(self) -> None:
        self.terminal = self.bench.new_terminal("twin")

    async def begin(self) -> None:
        bench = self.bench
        supply = TwinSupply(bench.new_port(), bench.timeline)
        load = Load(bench.new_port(), Timeline(bench.clock))
        thermometer = Thermometer(bench.new_port(), bench.timeline)
        for instrument in supply, load, thermometer:
            await bench.open(instrument)
        settings = dataclasses.replace(
            bench.settings,
            line=f"tcp://{HOST}:{bench.line_port}",
            dir="twin",
            supply_port=supply.port,
            load_port=load.port,
            thermometer_port=thermometer.port,
            is_modbus=False,
        )
        (bench.folder / "twin.toml").write_text(settings.as_toml())
        bench.begin(State.TWIN)
        self.terminal.start(bench.product.program, "station", "--config", "twin.toml")

    async def after_cause(self) -> None:
        async with self.bench.station_down():
            await self.bench.clock.sleep(promises.SCANNED_WITHIN)
            await self.bench.operator.charge()
        await self.bench.operator.charge()

    async def repair(self) -> None:
        await self.terminal.kill()
        self.bench.end(State.TWIN)


FAULTS: dict[FaultKind, type[Fault]] = {
    FaultKind.STALLED_LOG: StalledLog,
    FaultKind.PORT_TAKEN: PortTaken,
    FaultKind.HUNG_LOAD: HungLoad,
    FaultKind.DEAD_LOAD: DeadLoad,
    FaultKind.HUNG_SUPPLY: HungSupply,
    FaultKind.UNPLUGGED_SUPPLY: UnpluggedSupply,
    FaultKind.REBOOTING_SUPPLY: RebootingSupply,
    FaultKind.UNSENT_OFF: UnsentOff,
    FaultKind.STRAY_LINE: StrayLine,
    FaultKind.LOST_ANSWERS: LostAnswers,
    FaultKind.HUNG_DISK: HungDisk,
    FaultKind.UNWRITABLE_DISK: UnwritableDisk,
    FaultKind.ONE_WAY_CUT: OneWayCut,
    FaultKind.RENAMED_INTERLOCK: RenamedInterlock,
    FaultKind.REORDERED_INTERLOCKS: ReorderedInterlocks,
    FaultKind.NARROWED_RANGE: NarrowedRange,
    FaultKind.BAD_FILE: BadFile,
    FaultKind.BLOCKED_COMMAND: BlockedCommand,
    # The scenario starts that kind of test.
    FaultKind.RESTING_TEST: Fault,
    FaultKind.TWIN: Twin,
}
