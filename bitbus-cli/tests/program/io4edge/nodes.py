"""What the mock adapter's wire leads to."""

import socket
from collections.abc import Callable

Hear = Callable[[bytes], None]

# Control bytes, with the poll or final bit set.
DISC = 0x53
SNRM = 0x93
UA = 0x73
FRMR = 0x97
RR = 0x11
INFORMATION = 0x10

# The commands of RAC.
CREATE_TASK = 0x01
DELETE_TASK = 0x02
GET_FUNCTION_IDS = 0x03
PROTECT = 0x04
READ_IO = 0x05
WRITE_IO = 0x06
UPDATE_IO = 0x07
UPLOAD = 0x08
DOWNLOAD = 0x09
OR_IO = 0x0A
AND_IO = 0x0B
XOR_IO = 0x0C
NODE_INFO = 0x0F

# The responses to an order.
OK = 0x00
NO_SUCH_TASK = 0x80
UNKNOWN_COMMAND = 0x96

RAC_TASK = 0
REVERSING_TASK = 3
HEADER_BYTES = 7
REPLY_FLAG = 0x80


class Board:
    """An 8044 as other software describes it: RAC, ports, memory, and a task 3 that reverses."""

    def __init__(self, address: int, hear: Hear, *, is_mute: bool = False) -> None:
        self.address = address
        self.hear = hear
        self.is_mute = is_mute
        self.is_linked = False
        self.sent = 0
        self.received = 0
        self.replies: list[bytes] = []
        self.ports = bytearray(range(256))
        self.memory = bytearray(1 << 16)
        self.function_ids = bytearray([1, 0, 0, 0x82, 0, 0, 0, 0])

    def take(self, frame: bytes) -> None:
        if frame[0] == self.address:
            self.hear(bytes([self.address]) + self.answer(frame[1], frame[2:]))

    def answer(self, control: int, info: bytes) -> bytes:
        if control in (DISC, SNRM):
            self.is_linked = control == SNRM
            self.sent = 0
            self.received = 0
            self.replies = []
            return bytes([UA])
        if not self.is_linked:
            return bytes([FRMR])

        acknowledged = control >> 5
        if acknowledged != self.sent:
            self.sent = acknowledged
            self.replies = self.replies[1:]
        # As on a real board, an order's reply is not ready until the next poll.
        ready = self.replies[0] if self.replies else None

        is_information = control & 1 == 0
        if is_information and control >> 1 & 7 == self.received:
            self.received = (self.received + 1) % 8
            self.take_order(info)
        if ready is None:
            return bytes([self.received << 5 | RR])
        return bytes([self.received << 5 | INFORMATION | self.sent << 1]) + ready

    def take_order(self, message: bytes) -> None:
        print(f"node {self.address} got {message[1:].hex()}", flush=True)
        if self.is_mute:
            return
        _length, flags, node, tasks, command = message[:5]
        response, data = self.serve(tasks & 15, command, message[5:])
        header = bytes(
            [HEADER_BYTES + len(data), flags | REPLY_FLAG, node, tasks, response]
        )
        self.replies.append(header + data)

    def serve(self, task: int, command: int, data: bytes) -> tuple[int, bytes]:
        if task == REVERSING_TASK:
            return command, data[::-1]
        if task != RAC_TASK:
            return NO_SUCH_TASK, b""

        address = int.from_bytes(data[:2], "big")
        memory_range = slice(address, address + len(data) - 2)
        if command == NODE_INFO:
            return OK, b"i8044 21\x14"
        if command == GET_FUNCTION_IDS:
            return OK, bytes(self.function_ids[: len(data)])
        if command == CREATE_TASK:
            self.function_ids[1] = self.memory[address]
            return OK, b"\x01"
        if command == DELETE_TASK:
            self.function_ids[data[0]] = 0
            return OK, data
        if command == DOWNLOAD:
            self.memory[memory_range] = data[2:]
        if command in (UPLOAD, DOWNLOAD):
            return OK, data[:2] + self.memory[memory_range]
        if command == PROTECT:
            return OK, data
        return self.use_ports(command, data)

    def use_ports(self, command: int, data: bytes) -> tuple[int, bytes]:
        """The data is pairs of a port and a value."""
        reply = bytearray(data)
        for index in range(0, len(data), 2):
            port = data[index]
            given = data[index + 1]
            old = self.ports[port]
            results = {
                READ_IO: old,
                WRITE_IO: given,
                UPDATE_IO: given,
                OR_IO: old | given,
                AND_IO: old & given,
                XOR_IO: old ^ given,
            }
            if command not in results:
                return UNKNOWN_COMMAND, b""
            self.ports[port] = results[command]
            reply[index + 1] = results[command]
        return OK, bytes(reply)


def with_fcs(frame: bytes) -> bytes:
    check = 0xFFFF
    for byte in frame:
        check ^= byte
        for _ in range(8):
            check = check >> 1 ^ (0x8408 if check & 1 else 0)
    return frame + (check ^ 0xFFFF).to_bytes(2, "little")


class Station:
    """A real station of ours, which listens on a loopback port."""

    def __init__(self, address: str, hear: Hear) -> None:
        host, port = address.split(":")
        self.socket = socket.create_connection((host, int(port)))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.hear = hear

    def take(self, frame: bytes) -> None:
        escaped = (
            with_fcs(frame).replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e")
        )
        self.socket.sendall(b"\x7e" + escaped + b"\x7e")

    def listen(self) -> None:
        unread = b""
        while more := self.socket.recv(4096):
            *bodies, unread = (unread + more).split(b"\x7e")
            for body in filter(None, bodies):
                self.hear(
                    body.replace(b"\x7d\x5e", b"\x7e").replace(b"\x7d\x5d", b"\x7d")[
                        :-2
                    ]
                )
