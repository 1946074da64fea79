"""Requests to a master's API, which is the same in this process and over HTTP."""

from __future__ import annotations

import json
import math
import os
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from .._native import Api, Stream
from .._values import PathLike
from ._plans import Plan


def path_segment(text: object) -> str:
    """Escapes a name for a URL's path. Dots too, or the name `..` would be a step in the path."""
    return quote(str(text), safe="").replace(".", "%2E")


def with_query(path: str, parameters: Iterable[tuple[str, object]]) -> str:
    """Leaves out the parameters that are `None`."""
    query = urlencode([(name, value) for name, value in parameters if value is not None])
    return f"{path}?{query}" if query else path


@dataclass(frozen=True)
class Requests:
    """Makes the plans for requests to one master, with one timeout."""

    native: Api
    timeout: float | None
    owner: object
    """A connection closes when the last handle lets go of this."""

    def ask(self, method: str, path: str, body: object = None) -> Plan[Any]:
        """Sends JSON, and returns the JSON of the answer."""
        text = None if body is None else json.dumps(body)
        answer = yield self.native.request(method, path, self.timeout, text)
        return json.loads(answer)

    def fetch(self, path: str) -> Plan[bytes]:
        content: bytes = yield self.native.request("GET", path, self.timeout)
        return content

    def upload(self, path: str, local: PathLike) -> Plan[None]:
        # Opened here too, so that a missing file raises Python's usual exception.
        with open(local, "rb"):
            yield self.native.request("PUT", path, self.timeout, file=local)

    def stream(self, path: str) -> Plan[Stream]:
        stream: Stream = yield self.native.request("GET", path, self.timeout, stream=True)
        return stream

    def download(self, path: str, local: PathLike) -> Plan[None]:
        """The file appears whole or not at all."""
        whole = Path(local).resolve()
        partial = whole.with_name(f".bitbus-partial-{secrets.token_hex(6)}")
        try:
            with open(partial, "xb") as file:
                stream = yield from self.stream(path)
                while True:
                    is_open = yield stream.fill(math.inf)
                    if not is_open:
                        break
                    file.write(stream.take())
                file.flush()
                os.fsync(file.fileno())
            partial.replace(whole)
        finally:
            partial.unlink(missing_ok=True)
