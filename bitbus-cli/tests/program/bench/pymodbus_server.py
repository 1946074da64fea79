"""Two Modbus units as pymodbus plays them. It prints each write as pymodbus has understood it.

pymodbus_server.py tcp|rtu-over-tcp PORT
pymodbus_server.py rtu DEVICE
"""

import asyncio
import sys

from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


async def show_write(
    function: int,
    _start: int,
    address: int,
    _count: int,
    _held: list[int],
    values: list[int] | list[bool] | None,
) -> None:
    if values is not None:
        print(
            f"function {function} wrote {[int(value) for value in values]} at {address}",
            flush=True,
        )


def unit(number: int) -> SimDevice:
    coils = [
        SimData(0, values=[True, False, True] + [False] * 13, datatype=DataType.BITS)
    ]
    discrete_inputs = [
        SimData(0, values=[False] * 9 + [True] + [False] * 6, datatype=DataType.BITS)
    ]
    holding_registers = [
        SimData(0, values=0x0005, datatype=DataType.UINT16),
        SimData(1, values=-123456, datatype=DataType.INT32),
        SimData(3, values=12.3, datatype=DataType.FLOAT32),
        SimData(5, values=15.275492379532281, datatype=DataType.FLOAT64),
        SimData(9, values=9007199254740993, datatype=DataType.UINT64),
        SimData(13, values=[2, 1], datatype=DataType.UINT16),
    ]
    input_registers = [SimData(100, values=-234 * number, datatype=DataType.INT16)]
    return SimDevice(
        number,
        (coils, discrete_inputs, holding_registers, input_registers),
        action=show_write,
    )


async def serve(kind: str, place: str) -> None:
    units = [unit(1), unit(2)]
    server: ModbusSerialServer | ModbusTcpServer
    if kind == "rtu":
        server = ModbusSerialServer(units, port=place, baudrate=115200)
    else:
        framer = FramerType.SOCKET if kind == "tcp" else FramerType.RTU
        server = ModbusTcpServer(
            units, framer=framer, address=("127.0.0.1", int(place))
        )
    await server.serve_forever()


asyncio.run(serve(sys.argv[1], sys.argv[2]))
