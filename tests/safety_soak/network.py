"""Servers on loopback: what they share, the line's cable, and the notifier."""

import asyncio
import contextlib
import json
import socket
from asyncio import StreamReader, StreamWriter
from collections.abc import Iterator

from .timeline import Notice, Timeline

HOST = "127.0.0.1"


@contextlib.contextmanager
def reserved_port() -> Iterator[int]:
    """A port that the system gives to nobody else during the block.

    The socket that holds it never listens, so connections are refused until a server binds it too.
    Linux allows that, since both set `SO_REUSEADDR`.
    """
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        _host, port = holder.getsockname()
        yield port


class Server:
    """Listens on a port, and can be closed and opened again, as if it were unplugged."""

    def __init__(self, port: int) -> None:
        self.port = port
        self._listener: asyncio.Server | None = None
        self._clients: set[StreamWriter] = set()

    async def open(self) -> None:
        if self._listener is None:
            self._listener = await asyncio.start_server(self._accept, HOST, self.port)

    def close(self) -> None:
        """Drops its connections, and refuses new ones."""
        if self._listener is not None:
            self._listener.close()
            self._listener = None
        for client in self._clients:
            client.transport.abort()

    async def serve(self, reader: StreamReader, writer: StreamWriter) -> None:
        """By default it takes all and says nothing."""
        while await reader.read(4096):
            pass

    async def _accept(self, reader: StreamReader, writer: StreamWriter) -> None:
        self._clients.add(writer)
        try:
            # It may have been closed since this connection came.
            if self._listener is not None:
                await self.serve(reader, writer)
        except (OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            pass
        finally:
            self._clients.discard(writer)
            writer.close()


class Cable(Server):
    """Carries the line to whichever end listens. The station's sending pair can be cut."""

    def __init__(self, port: int, far_port: int, station_listens: bool) -> None:
        super().__init__(port)
        self.is_cut = False
        self._far_port = far_port
        self._station_listens = station_listens

    async def serve(self, reader: StreamReader, writer: StreamWriter) -> None:
        far_reader, far_writer = await asyncio.open_connection(HOST, self._far_port)
        await asyncio.gather(
            self._carry(reader, far_writer, from_station=not self._station_listens),
            self._carry(far_reader, writer, from_station=self._station_listens),
        )

    async def _carry(self, reader: StreamReader, writer: StreamWriter, from_station: bool) -> None:
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while data := await reader.read(4096):
                if not (from_station and self.is_cut):
                    writer.write(data)
                    await writer.drain()


class Notifier(Server):
    """The web hook of the master's `[[notify]]`."""

    def __init__(self, port: int, timeline: Timeline) -> None:
        super().__init__(port)
        self.next_notice_by = 0.0
        """If the master has something to tell, it does not hold that back for longer."""
        self._pause = 0.0
        self._last_arrival = 0.0
        self._timeline = timeline

    async def serve(self, reader: StreamReader, writer: StreamWriter) -> None:
        head = (await reader.readuntil(b"\r\n\r\n")).decode().lower()
        length = int(head.split("content-length:")[1].split()[0])
        notice = json.loads(await reader.readexactly(length))

        self._follow_pace()
        for alarm in notice["alarms"]:
            self._timeline.add(Notice(alarm["kind"], alarm["name"], alarm["news"], alarm["text"]))
        writer.write(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\nconnection: close\r\n\r\n")
        await writer.drain()

    def _follow_pace(self) -> None:
        """The master's pause doubles while notices follow each other closely, up to a minute."""
        now = self._timeline.now
        is_flood = now - self._last_arrival < 2 * self._pause + 3
        self._pause = min(max(2 * self._pause, 1.0), 60.0) if is_flood else 1.0
        self._last_arrival = now
        self.next_notice_by = now + self._pause
