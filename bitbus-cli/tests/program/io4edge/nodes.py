"""What the mock adapter's wire leads to."""

import socket
from collections.abc import Callable

Hear = Callable[[bytes], None]
DISC, SNRM, UA, FRMR = 0x53, 0x93, 0x73, 0x97


class Board:
    """An 8044 as other software describes it: RAC, ports, memory, and a task 3 that reverses."""

    def __init__(self, address: int, hear: Hear, *, is_mute: bool = False) -> None:
        self.address, self.hear, self.is_mute = address, hear, is_mute
        self.is_linked, self.sent, self.received = False, 0, 0
        self.replies: list[bytes] = []
        self.ports, self.memory = bytearray(range(256)), bytearray(1 << 16)
        self.ids = bytearray([1, 0, 0, 0x82, 0, 0, 0, 0])

    def take(self, frame: bytes) -> None:
        if frame[0] == self.address:
            self.hear(bytes([self.address]) + self.answer(frame[1], frame[2:]))

    def answer(self, control: int, info: bytes) -> bytes:
        if control in (DISC, SNRM):
            self.is_linked, self.sent, self.received, self.replies = control == SNRM, 0, 0, []
            return bytes([UA])
        if not self.is_linked:
            return bytes([FRMR])
        if control >> 5 != self.sent:
            self.sent, self.replies = control >> 5, self.replies[1:]
        ready = self.replies[0] if self.replies else None
        if control & 1 == 0 and control >> 1 & 7 == self.received:
            self.received = (self.received + 1) % 8
            print(f"node {self.address} got {info[1:].hex()}", flush=True)
            if not self.is_mute:
                code, data = self.serve(info[3] & 15, info[4], info[5:])
                head = bytes([7 + len(data), info[1] | 0x80, info[2], info[3], code])
                self.replies.append(head + data)
        if ready is None:
            return bytes([self.received << 5 | 0x11])
        return bytes([self.received << 5 | 0x10 | self.sent << 1]) + ready

    def serve(self, task: int, command: int, data: bytes) -> tuple[int, bytes]:
        if task != 0:
            return (command, data[::-1]) if task == 3 else (0x80, b"")
        address = int.from_bytes(data[:2], "big")
        if command == 0x0F:
            return 0, b"i8044 21\x14"
        if command == 0x03:
            return 0, bytes(self.ids[: len(data)])
        if command == 0x01:
            self.ids[1] = self.memory[address]
            return 0, b"\x01"
        if command == 0x02:
            self.ids[data[0]] = 0
            return 0, data
        if command == 0x09:
            self.memory[address : address + len(data) - 2] = data[2:]
        if command in (0x08, 0x09):
            return 0, data[:2] + self.memory[address : address + len(data) - 2]
        return (0, data) if command == 0x04 else self.use_ports(command, data)

    def use_ports(self, command: int, data: bytes) -> tuple[int, bytes]:
        reply = bytearray(data)
        for place in range(0, len(data), 2):
            old, given = self.ports[data[place]], data[place + 1]
            new = {5: old, 6: given, 7: given, 10: old | given, 11: old & given, 12: old ^ given}
            if command not in new:
                return 0x96, b""
            reply[place + 1] = self.ports[data[place]] = new[command]
        return 0, bytes(reply)


def with_fcs(frame: bytes) -> bytes:
    check = 0xFFFF
    for byte in frame:
        check ^= byte
        for _ in range(8):
            check = check >> 1 ^ (0x8408 if check & 1 else 0)
    return frame + (check ^ 0xFFFF).to_bytes(2, "little")


class Station:
    """A real station of ours, which listens on a loopback port."""

    def __init__(self, port: int, hear: Hear) -> None:
        self.socket, self.hear = socket.create_connection(("127.0.0.1", port)), hear
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def take(self, frame: bytes) -> None:
        escaped = with_fcs(frame).replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e")
        self.socket.sendall(b"\x7e" + escaped + b"\x7e")

    def listen(self) -> None:
        unread = b""
        while more := self.socket.recv(4096):
            *bodies, unread = (unread + more).split(b"\x7e")
            for body in filter(None, bodies):
                self.hear(body.replace(b"\x7d\x5e", b"\x7e").replace(b"\x7d\x5d", b"\x7d")[:-2])
