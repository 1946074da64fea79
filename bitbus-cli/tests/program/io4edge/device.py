"""A mock io4edge bitbusSniffer block on loopback, made of the vendor's own protobuf classes.

It prints each command as hex. Like the real one, it keeps its configuration between clients,
and it begins in loopback.
"""

import argparse
import contextlib
import select
import socket
import struct
import threading
import time
from pathlib import Path

from io4edge_client.api.bitbusSniffer.python.bitbusSniffer.v1 import (
    bitbusSniffer_pb2 as sniffer,
)
from io4edge_client.api.io4edge.python.functionblock.v1alpha1 import (
    io4edge_functionblock_pb2 as block,
)
from nodes import Board, Station

STARTED = time.monotonic() - 1000


def uptime() -> int:
    return int((time.monotonic() - STARTED) * 1e6)


class Device:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.lock = threading.RLock()
        self.settings = sniffer.ConfigurationSet(loopback_enable=True, full_duplex=True)
        self.client: socket.socket | None = None
        self.is_streaming = False
        self.sequence = 0
        self.sends = 0
        self.nodes: list[Board | Station] = [
            Board(5, self.hear),
            Board(6, self.hear, is_mute=True),
        ]
        if options.station:
            station = Station(options.station, self.hear)
            threading.Thread(target=station.listen, daemon=True).start()
            self.nodes.append(station)

    def write(self, response: block.Response) -> None:
        body = response.SerializeToString()
        with self.lock, contextlib.suppress(OSError):
            if self.client:
                self.client.sendall(struct.pack("<2sI", b"\xfe\xed", len(body)) + body)

    def stream(self, samples: list[sniffer.Sample]) -> None:
        def passes(sample: sniffer.Sample) -> bool:
            byte, bit = divmod(sample.bitbus_frame[0], 8)
            wanted = self.settings.address_filter.ljust(32, b"\0")[byte] >> bit & 1 == 1
            return wanted and (self.settings.ignore_crc or sample.flags & 1 == 0)

        with self.lock:
            if self.is_streaming:
                data = block.StreamData(
                    deliveryTimestampUs=uptime(), sequence=self.sequence
                )
                data.functionSpecificStreamData.Pack(
                    sniffer.StreamData(
                        samples=[sample for sample in samples if passes(sample)]
                    )
                )
                self.sequence += 1
                self.write(block.Response(stream=data))

    def hear(self, frame: bytes) -> None:
        self.stream([sniffer.Sample(timestamp=uptime(), bitbus_frame=frame)])

    def replay(self) -> None:
        """Each line is microseconds, flags and a frame as hex."""
        rows = [
            line.split() for line in Path(self.options.replay).read_text().splitlines()
        ]
        start = uptime() - int(rows[-1][0])
        samples = [
            sniffer.Sample(
                timestamp=start + int(at),
                flags=int(flags),
                bitbus_frame=bytes.fromhex(frame),
            )
            for at, flags, frame in rows
        ]
        for first in range(0, len(samples), 20):
            self.stream(samples[first : first + 20])

    def obey(self, command: block.Command) -> None:
        response = block.Response(context=command.context)
        kind = command.WhichOneof("type")
        sent = sniffer.FunctionControlSet()
        if kind == "Configuration":
            assert command.Configuration.functionSpecificConfigurationSet.Unpack(
                self.settings
            )
            print(f"sender {self.settings.prepare_sender}", flush=True)
            if self.settings.prepare_sender and self.options.no_sender:
                response.status = block.NOT_IMPLEMENTED
                response.error.error = "no sender fitted"
        elif kind == "functionControl":
            assert command.functionControl.functionSpecificFunctionControlSet.Unpack(
                sent
            )
            self.sends += 1
            if not self.settings.prepare_sender:
                response.status = block.INVALID_PARAMETER
            elif self.options.busy and self.sends % 3 == 0:
                response.status = block.TEMPORARILY_UNAVAILABLE
            response.functionControl.functionSpecificFunctionControlSet.Pack(
                sniffer.FunctionControlSetResponse()
            )
        else:
            self.is_streaming = command.streamControl.HasField("start")

        assert self.client
        if select.select([self.client], [], [], 0)[0] and self.client.recv(
            1, socket.MSG_PEEK
        ):
            print("a second command came before the answer", flush=True)
        self.write(response)
        if kind == "streamControl" and self.options.replay:
            self.replay()
        if sent.bitbus_frame and response.status == block.OK:
            self.transmit(sent.bitbus_frame)

    def transmit(self, frame: bytes) -> None:
        if self.settings.full_duplex:
            self.hear(frame)
        if (
            not self.settings.loopback_enable
            and self.settings.baud_62500 == self.options.slow
        ):
            for node in self.nodes:
                node.take(frame)

    def serve(self, client: socket.socket) -> None:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client = client
        self.is_streaming = False
        self.sequence = 0
        while True:
            if not select.select([client], [], [], 1)[0]:
                self.stream([])
                continue
            if not (head := client.recv(6, socket.MSG_WAITALL)):
                return
            magic, length = struct.unpack("<2sI", head)
            assert magic == b"\xfe\xed"
            body = client.recv(length, socket.MSG_WAITALL)
            print(f"command {body.hex()}", flush=True)
            self.obey(block.Command.FromString(body))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int, help="where to listen; 0 takes a free port")
    parser.add_argument("--station", help="the HOST:PORT at which a station listens")
    parser.add_argument("--replay", help="frames to play to each client")
    for flag in ("--slow", "--busy", "--no-sender"):
        parser.add_argument(flag, action="store_true")
    options = parser.parse_args()

    device = Device(options)
    server = socket.create_server(("127.0.0.1", options.port))
    print(f"ready on port {server.getsockname()[1]}", flush=True)
    while True:
        with server.accept()[0] as client, contextlib.suppress(ConnectionError):
            device.serve(client)
        print("the client has left", flush=True)


main()
