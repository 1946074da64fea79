"""Commands by name and by number: their signatures, results, exceptions and groups."""

from __future__ import annotations

import dataclasses
import enum
import sys
import threading
from typing import Annotated, Literal, NamedTuple, TypedDict

import pytest
from conftest import eventually

import bitbus
from bitbus._signature import describe


class Mode(enum.Enum):
    SLOW = "s"
    FAST = "f"


class AsTuple(NamedTuple):
    volts: float
    mode: Mode


@dataclasses.dataclass
class AsClass:
    volts: float
    mode: Mode


class AsDict(TypedDict):
    volts: float
    mode: Mode


def test_a_signature_types_and_describes_its_command(station, start_master):
    calls = []

    @station.command
    def charge(
        amps: Annotated[float, bitbus.Field(unit="A", range=(0, 20))],
        mode: Mode = Mode.SLOW,
        *,
        cell: Literal["a", "b"] = "b",
        command=3,
        volts: Literal[5, 12] = 5,
    ) -> None:
        """Charges the
        battery.

        More words.
        """
        calls.append((amps, mode, cell, command, volts))

    bench = start_master().station(27)
    assert bench.call("charge", amps=5) is None
    bench.call("charge", amps=1.5, mode=Mode.FAST, cell="a", command=4, volts=12)
    assert calls == [(5.0, Mode.SLOW, "b", 3, 5), (1.5, Mode.FAST, "a", 4, 12)]

    declared = bench.commands()["charge"]
    assert (declared.description, declared.arguments["amps"]) == ("Charges the battery.", "float")

    for arguments, words in [
        ({}, "needs amps"),
        ({"amps": 21}, "0 to 20 A"),
        ({"amps": 1, "cell": "c"}, "use a, b"),
        ({"amps": 1, "volts": 6}, "use 5, 12"),
        ({"amps": 1, "ams": 1}, "no argument"),
    ]:
        with pytest.raises(bitbus.Refused, match=words):
            bench.call("charge", **arguments)
    with pytest.raises(bitbus.Refused, match="it has charge"):
        bench.call("chrage")
    assert len(calls) == 2


@pytest.mark.parametrize(
    "doc",
    [
        "Sum.\n\nArgs:\n    amps (float): The\n        current.\n    other: No.",
        "Sum.\n:param amps: The\n    current.\n:param other: No.",
        "Sum.\n\nParameters\n----------\namps : float\n    The current.\nother : int\n    No.",
    ],
)
def test_each_style_of_docstring_describes_arguments(doc):
    def charge(amps: float): ...

    charge.__doc__ = doc
    spec = describe(charge, "charge", False)
    assert (spec.description, spec.arguments[0][0].description) == ("Sum.", "The current.")


@pytest.mark.parametrize("result_type", [AsTuple, AsClass, AsDict])
def test_several_results_come_as_a_dict(station, start_master, result_type):
    def measure():
        return result_type(volts=2, mode=Mode.FAST)

    measure.__annotations__["return"] = result_type
    station.command(measure, name="look", query=True)
    assert start_master().station(27).call("look") == {"volts": 2.0, "mode": "FAST"}


def test_a_signature_that_cannot_be_sent_says_how_to_fix_it(station):
    def untyped(amps): ...
    def listed(amps: list[float]): ...
    def starred(*amps: float): ...
    def optional(amps: float | None = None): ...
    def loose() -> dict: ...

    for function, words in [
        (untyped, "amps: float"),
        (listed, "use float"),
        (starred, "by itself"),
        (optional, "cannot be None"),
        (loose, "NamedTuple"),
        ("charge", "name='charge'"),
    ]:
        with pytest.raises(TypeError, match=words):
            station.command(function)


def test_an_exception_fails_only_its_own_command(station, start_master, caplog):
    @station.command
    def fail(how: str) -> float:
        if how == "exit":
            sys.exit(3)
        if how == "refuse":
            raise bitbus.Refused("too cold", 7)
        if how == "pass on":
            raise bitbus.NeverSent("another line is down")
        if how == "unknown":
            raise bitbus.Unknown("no answer")
        if how == "divide":
            return 1 / 0
        if how == "lie":
            return None
        return 1

    bench = start_master().station(27)
    for how, outcome, words in [
        ("divide", bitbus.Refused, "ZeroDivisionError: division by zero"),
        ("exit", bitbus.Refused, "SystemExit"),
        ("pass on", bitbus.Refused, "another line"),
        ("unknown", bitbus.Unknown, "no answer"),
        ("lie", bitbus.Unknown, "it ran, but"),
        ("refuse", bitbus.Refused, "too cold"),
    ]:
        with pytest.raises(outcome, match=words) as raised:
            bench.call("fail", how=how)
        assert bench.call("fail", how="no") == 1.0
    assert raised.value.code == 7
    assert "Traceback" in caplog.text and "1 / 0" in caplog.text


def test_a_result_that_is_not_declared_is_not_dropped_silently(station, start, caplog):
    station.command(lambda: 5, name="five")
    assert start().call("five") is None
    assert "declare it" in caplog.text


def test_commands_by_number_run_in_order(station, start_master):
    seen = []
    station.on(0x10)(seen.append)
    station.on(0x11)(lambda args: bytearray(args[::-1]))
    bench = start_master().station(27)
    for number in range(20):
        bench.send(0x10, bytes([number]))
    assert bench.command(0x11, b"abc" * 2000, urgent=True) == b"cba" * 2000
    assert seen == [bytes([number]) for number in range(20)]
    assert bench.command(0, b"echo") == b"echo"

    with pytest.raises(bitbus.Refused, match="no handler"):
        bench.command(0x12)
    with pytest.raises(TypeError, match="give bytes"):
        bench.command(0x10, 5)


def test_the_three_outcomes(station, bus, start_master):
    began = threading.Event()
    may_end = threading.Event()

    @station.on(1)
    def hang(_):
        began.set()
        may_end.wait()

    master = start_master()
    with pytest.raises(bitbus.NeverSent, match="does not answer"):
        master.station(28).command(1)
    with pytest.raises(bitbus.Unknown, match="time ran out"):
        master.station(27).with_timeout("700ms").command(1)
    assert began.is_set()
    may_end.set()
    with pytest.raises(bitbus.BadRequest, match="station's name"):
        master.station("oven").write("level", 1)


def test_no_command_runs_twice_on_a_bad_bus(station, bus, start):
    runs = []
    done = []
    station.on(1)(lambda args: runs.append(args[0]))
    bench = start()
    bus.set_faults(bitbus.Faults(loss=0.15, bit_error_rate=1e-4))
    for number in range(100):
        try:
            bench.command(1, bytes([number]))
            done.append(number)
        except (bitbus.NeverSent, bitbus.Unknown):
            pass
    assert len(runs) == len(set(runs))
    assert set(done) <= set(runs)
    assert len(done) > 50
    assert bus.stats().lost > 10

    bus.set_faults(None)
    bus.set_power(27, False)
    with pytest.raises((bitbus.NeverSent, bitbus.Unknown)):
        bench.command(0)
    bus.set_power(27, True)
    assert bench.command(0, b"back") == b"back"


def test_a_group_hides_no_failure_of_a_member(station, bus, start_master):
    other = bitbus.Station(28, bus)
    events = []
    for member in station, other:
        member.on_start(lambda at=member.address: events.append(("start", at)))
        member.on_reset(lambda at=member.address: events.append(("reset", at)))
    other.start()
    master = start_master([27, 28])

    assert master.group("27-28").start() == {27: b"", 28: b""}
    master.group([27, 28]).reset(broadcast=True)
    eventually(lambda: len(events) == 4)
    assert sorted(events) == [("reset", 27), ("reset", 28), ("start", 27), ("start", 28)]

    with pytest.raises(bitbus.Unknown, match="1 of 2 stations failed: station 29"):
        master.group([27, 29]).start()
    outcomes = master.group([27, 29]).command(0, b"x", check=False)
    assert outcomes[27] == b"x" and isinstance(outcomes[29], bitbus.NeverSent)
    assert master.scan(range(26, 30)) == [27, 28]
