"""The simulated instruments, which put what they are told on the timeline."""

import asyncio
import struct
from asyncio import StreamReader, StreamWriter

from .judge import BOOT_AMPS
from .network import Server
from .timeline import Act, Timeline, ToldCurrent, ToldOutput

ROOM_DEGREES = 25.0
_COMMON_ANSWERS = {"*IDN?": "Simulated,Instrument,0,1", "SYST:ERR?": '0,"No error"'}


class Instrument(Server):
    """Speaks SCPI. While it hangs, it neither hears nor answers."""

    def __init__(self, port: int, timeline: Timeline) -> None:
        super().__init__(port)
        self.timeline = timeline
        self.hangs = False
        self.has_been_asked = False
        self.answer_time = 0.0

    def obey(self, command: str) -> str | None:
        """Carries out a command, and returns the answer if it has one."""
        raise NotImplementedError

    async def serve(self, reader: StreamReader, writer: StreamWriter) -> None:
        while line := await reader.readline():
            if self.hangs or writer.is_closing():
                continue
            self.has_been_asked = True
            command = line.decode().strip()
            answer = _COMMON_ANSWERS.get(command)
            if answer is None:
                answer = self.obey(command)
            if answer is not None:
                await asyncio.sleep(self.answer_time)
                writer.write(f"{answer}\n".encode())
                await writer.drain()


class Supply(Instrument):
    def __init__(self, port: int, timeline: Timeline) -> None:
        super().__init__(port, timeline)
        self.is_on = False
        self._amps = BOOT_AMPS
        self._has_said_off = True

    def reboot(self) -> None:
        self.is_on = False
        self._amps = BOOT_AMPS
        self.timeline.add(Act.REBOOT)

    def obey(self, command: str) -> str | None:
        match command.split():
            case ["CURR?"]:
                return str(self._amps)
            case ["CURR", amps]:
                self._amps = float(amps)
                self.timeline.add(ToldCurrent(self._amps))
            case ["OUTP?"]:
                if not self.is_on and not self._has_said_off:
                    self._has_said_off = True
                    self.timeline.add(Act.SEEN_OFF)
                return str(int(self.is_on))
            case ["OUTP", state]:
                self.is_on = state == "1"
                self._has_said_off = not self.is_on
                self.timeline.add(ToldOutput(self.is_on))
        return None


class Load(Instrument):
    """It has switches, `INP1` and so on."""

    def __init__(self, port: int, timeline: Timeline) -> None:
        super().__init__(port, timeline)
        self._switches: dict[str, str] = {}

    def obey(self, command: str) -> str | None:
        if command.endswith("?"):
            return self._switches.get(command[:-1], "0")
        switch, _, state = command.partition(" ")
        self._switches[switch] = state
        self.timeline.remark(f"the load is told {command}")
        return None


class TwinSupply(Supply):
    """The supply of a bench that nobody means to command."""

    def __init__(self, port: int, timeline: Timeline) -> None:
        super().__init__(port, Timeline(timeline.clock))
        self._real_timeline = timeline

    def obey(self, command: str) -> str | None:
        if command == "OUTP 1":
            self._real_timeline.add(Act.TWIN_ON)
        return super().obey(command)


class Thermometer(Instrument):
    """`TEMP?` is the cell's temperature, and any other question a cell's voltage."""

    def __init__(self, port: int, timeline: Timeline) -> None:
        super().__init__(port, timeline)
        self.degrees = ROOM_DEGREES
        self.answers_to_lose = 0
        self.has_stray_line = False

    def obey(self, command: str) -> str | None:
        if command != "TEMP?":
            return "3.08"
        if self.answers_to_lose:
            self.answers_to_lose -= 1
            return None
        return str(self.degrees)

    async def serve(self, reader: StreamReader, writer: StreamWriter) -> None:
        chatter = asyncio.create_task(self._send_stray_line(writer))
        try:
            await super().serve(reader, writer)
        finally:
            chatter.cancel()

    async def _send_stray_line(self, writer: StreamWriter) -> None:
        while not self.has_stray_line:
            await asyncio.sleep(0.25)
        self.has_stray_line = False
        writer.write(b"3.33\n")


class ModbusThermometer(Thermometer):
    """Every register has the temperature in tenths, so -3276.8 is 0x8000."""

    async def serve(self, reader: StreamReader, writer: StreamWriter) -> None:
        while True:
            request = await reader.readexactly(12)
            self.has_been_asked = True
            transaction, _, _, unit, function, _, count = struct.unpack(">HHHBBHH", request)
            data = struct.pack(">h", round(self.degrees * 10)) * count
            head = struct.pack(">HHHBBB", transaction, 0, 3 + len(data), unit, function, len(data))
            writer.write(head + data)
            await writer.drain()
