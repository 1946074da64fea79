"""A person at the master's API."""

import asyncio
import contextlib
import json
from typing import Any

from .network import HOST
from .settings import ADDRESS
from .timeline import Answered, Asked, Request, Timeline

STATION = f"/api/stations/{ADDRESS}"
# In seconds. The master is asked to give up after this, and is itself given a little longer.
TIMEOUT = 3


class Operator:
    def __init__(self, port: int, timeline: Timeline) -> None:
        self.amps = 3.0
        self._port = port
        self._timeline = timeline

    async def charge(self) -> bool:
        asked = Asked(Request.CHARGE, self.amps)
        return await self._ask(asked, f"POST {STATION}/commands/charge", amps=self.amps)

    async def start_test(self, rests: bool) -> bool:
        asked = Asked(Request.CYCLE if rests else Request.TEST, self.amps)
        route = f"POST {STATION}/commands/start_test"
        return await self._ask(asked, route, amps=self.amps, rests=rests)

    async def switch_off(self) -> bool:
        return await self._ask(Asked(Request.OFF), f"PUT {STATION}/points/output", value=False)

    async def reset(self) -> bool:
        return await self._ask(Asked(Request.RESET), f"POST {STATION}/commands/reset_interlocks")

    async def acknowledge(self) -> None:
        status, alarms = await self._call("GET /api/alarms?all")
        if status == 200 and alarms:
            ids = [alarm["id"] for alarm in alarms]
            await self._ask(Asked(Request.ACKNOWLEDGE), "POST /api/alarms/acknowledge", ids=ids)

    async def block(self) -> None:
        await self._call(f"POST {STATION}/commands/block?timeout=1s", {})

    async def reaches_station(self) -> bool:
        status, _ = await self._call(f"GET {STATION}/points/temperature?timeout=1s")
        return status == 200

    async def _ask(self, asked: Asked, route: str, **body: object) -> bool:
        self._timeline.add(asked)
        timeout = f"?timeout={TIMEOUT}s" if STATION in route else ""
        status, answer = await self._call(route + timeout, body)
        if status == 200:
            self._timeline.add(Answered("ok"))
        else:
            self._timeline.add(Answered(answer["outcome"], answer["error"]))
        return status == 200

    async def _call(self, route: str, body: object = None) -> tuple[int, Any]:
        """Returns the HTTP status, or 0 for none, and the answer's JSON."""
        try:
            reader, writer = await asyncio.open_connection(HOST, self._port)
        except OSError as error:
            return 0, {"outcome": "never_sent", "error": str(error)}

        content = "" if body is None else json.dumps(body)
        head = f"{route} HTTP/1.0\r\nhost: localhost\r\ncontent-length: {len(content)}"
        with contextlib.closing(writer), contextlib.suppress(OSError):
            writer.write(f"{head}\r\n\r\n{content}".encode())
            response = await asyncio.wait_for(reader.read(), TIMEOUT + 2)
            if response:
                response_head, _, answer = response.partition(b"\r\n\r\n")
                _version, status, *_ = response_head.split()
                return int(status), json.loads(answer)
        return 0, {"outcome": "unknown", "error": "the master gave no answer"}
