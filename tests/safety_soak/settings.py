"""A station's settings, as a `station.toml` or as the JSON that `script.py` reads."""

import dataclasses
import functools
import json
from dataclasses import dataclass, field

from . import promises
from .network import HOST

ADDRESS = 27
LIMIT = 45.0
LOAD_TIMEOUT = 5.0
LOAD_SWITCHES = 2


@dataclass
class Interlock:
    above: float = LIMIT
    name: str | None = None


@dataclass
class Settings:
    line: str
    supply_port: int
    load_port: int
    thermometer_port: int
    safe_on: list[str]
    keep: bool
    dir: str = "bench"
    is_modbus: bool = False
    other_channels: int = 0
    ride_through: float = 0.0
    max_amps: float = 20.0
    interlocks: list[Interlock] = field(default_factory=lambda: [Interlock()])

    def as_json(self) -> str:
        fixed = {
            "address": ADDRESS,
            "period": promises.PERIOD,
            "timeout": promises.TIMEOUT,
            "master_timeout": promises.MASTER_TIMEOUT,
            "load_timeout": LOAD_TIMEOUT,
            "load_switches": LOAD_SWITCHES,
        }
        return json.dumps(fixed | dataclasses.asdict(self))

    def as_toml(self) -> str:
        tables = [_table("", line=self.line, address=ADDRESS, dir=self.dir)]
        tables += self._load() + self._supply() + self._thermometer()
        tables.append('[[command]]\nname = "charge"\nset = { current = "{amps}", output = true }')
        occasions = {f"on_{occasion}": True for occasion in self.safe_on}
        occasions.setdefault("on_exit", False)
        tables.append(_table("[safety]", master_timeout=promises.MASTER_TIMEOUT, **occasions))
        for interlock in self.interlocks:
            table = _table(
                "[[interlock]]",
                name=interlock.name,
                point="temperature",
                above=interlock.above,
                ride_through=self.ride_through or None,
            )
            tables.append(table + "\nset = { load1 = false, output = false }")
        return "\n\n".join(tables) + "\n"

    def _load(self) -> list[str]:
        """Its safe points come before the supply's, and so could hold that up."""
        tables = [_instrument("load", self.load_port, protocol="text", timeout=LOAD_TIMEOUT)]
        for number in range(1, LOAD_SWITCHES + 1):
            tables.append(_switch(f"load{number}", "load", f"INP{number}"))
        return tables

    def _supply(self) -> list[str]:
        return [
            _instrument("supply", self.supply_port, protocol="text", error_query="SYST:ERR?"),
            _point(
                "current",
                "supply",
                read="CURR?",
                write="CURR {}",
                range=[0, self.max_amps],
                keep=self.keep,
            ),
            _switch("output", "supply", "OUTP", keep=self.keep),
        ]

    def _thermometer(self) -> list[str]:
        meter = functools.partial(
            _instrument, "meter", self.thermometer_port, promises.TIMEOUT, period=promises.PERIOD
        )
        if self.is_modbus:
            return [
                meter(protocol="modbus-tcp"),
                _point(
                    "temperature", "meter", unit="°C", input_register=0, format="i16", scale=0.1
                ),
            ]
        return [
            meter(protocol="text", sync_query="*IDN?"),
            _point("temperature", "meter", unit="°C", read="TEMP?"),
            *(_point(f"cell{n}", "meter", read=f"VOLT{n}?") for n in range(self.other_channels)),
        ]


def _table(heading: str, **keys: object) -> str:
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    return "\n".join([heading, *lines])


def _instrument(name: str, port: int, timeout: float = promises.TIMEOUT, **keys: object) -> str:
    url = f"tcp://{HOST}:{port}"
    return _table("[[instrument]]", name=name, url=url, timeout=timeout, **keys)


def _point(name: str, instrument: str, **keys: object) -> str:
    return _table("[[point]]", name=name, instrument=instrument, **keys)


def _switch(name: str, instrument: str, word: str, keep: bool = False) -> str:
    write = word + " {}"
    return _point(
        name, instrument, type="bool", read=f"{word}?", write=write, safe=False, keep=keep
    )


def lab_toml(line: str, http_port: int, notifier_port: int) -> str:
    tables = [
        _table("[[line]]", url=line, stations=ADDRESS, period="250ms"),
        _table("[[notify]]", url=f"http://{HOST}:{notifier_port}/"),
        _table("[history]", enabled=False),
        _table("[http]", listen=f"{HOST}:{http_port}"),
    ]
    return "\n\n".join(tables) + "\n"
