"""EPICS broadcasts, so these run only where loopback is all there is, as under `unshare -n`."""

import math
import os
import socket
import subprocess
import time
from pathlib import Path

import pytest
from conftest import eventually

import bitbus
from bitbus.epics._names import names_of

needs_isolation = pytest.mark.skipif(
    not os.environ.get("BITBUS_ISOLATED"), reason="needs a network namespace of its own"
)
# EPICS's severities.
MINOR = 1
MAJOR = 2
INVALID = 3

ODD = 'It "costs" $(X) \\ 5 µ, and has far more than forty bytes'


@pytest.fixture
def clients(monkeypatch):
    for protocol in "CA", "PVA":
        monkeypatch.setenv(f"EPICS_{protocol}_ADDR_LIST", "127.0.0.1")
        monkeypatch.setenv(f"EPICS_{protocol}_AUTO_ADDR_LIST", "NO")
    import epics
    from p4p.client.thread import Context

    with Context("pva", nt=False) as pva:
        yield epics, pva


@pytest.fixture
def serve(station, bus, spawn):
    def serve(*options):
        points = [
            station.point("temperature", 21.5, unit="°C", description=ODD),
            station.point("level", 1.0, unit="V", writable=True, range=(0, 5)),
            station.point("phase", 4, states={4: "rest", 9: "charge"}, writable=True),
            station.point("output", False, writable=True),
            station.point("cell id", "NiCd 17", writable=True),
            station.point("count", 2**60 + 1),
        ]
        station.start()

        limits = {"warning": bitbus.Limits(high=40), "alarm": bitbus.Limits(low=5, high=45)}
        rules = [bitbus.Rule("*", period=0.1), bitbus.Rule("temperature", **limits)]
        master = bitbus.Master(bus, [27, 28], rules=rules, names={27: "oven"}, http="127.0.0.1:0")

        arguments = "-m", "bitbus.epics", "--server", master.url, *options
        process = spawn(None, *arguments, stderr=subprocess.STDOUT)
        lines = []
        while "serving" not in "".join(lines):
            lines.append(process.stdout.readline())
            assert lines[-1], "".join(lines)
        return master, {point.name: point for point in points}

    return serve


def listening_addresses():
    addresses = set()
    for row in Path("/proc/net/tcp").read_text().splitlines()[1:]:
        _slot, local, _remote, state, *_ = row.split()
        if state == "0A":  # LISTEN
            little_endian = bytes.fromhex(local.partition(":")[0])
            addresses.add(socket.inet_ntoa(little_endian[::-1]))
    return addresses


@needs_isolation
def test_values_units_limits_times_and_severities(serve, clients, bus):
    epics, pva = clients
    master, points = serve("--prefix", "A")

    temperature = epics.PV("A:oven:temperature", form="time")
    eventually(lambda: temperature.get() == 21.5)
    control = temperature.get_ctrlvars()
    assert control["units"] == "°C" and abs(temperature.timestamp - time.time()) < 30
    limits = [control[f"{name}_limit"] for name in ("lower_alarm", "upper_warning", "upper_alarm")]
    assert limits == pytest.approx([5, 40, 45]) and math.isnan(control["lower_warning_limit"])
    assert epics.caget("A:oven:temperature.DESC").startswith('It "costs" _(X) \\ 5 µ')

    names = ("phase", "output", "cell_id")
    texts = [epics.caget(f"A:oven:{name}", as_string=True) for name in names]
    assert texts == ["rest", "off", "NiCd 17"]
    level = pva.get("A:oven:level")
    assert (level.value, level.display.units, level.display.limitHigh) == (1, "V", 5)
    assert pva.get("A:oven:count").value == 2**60 + 1

    def shows(value, severity):
        seen = pva.get("A:oven:temperature")
        both = {seen.alarm.severity, temperature.get_timevars()["severity"]}
        return seen.value == value and both == {severity}

    for value, severity in (40, 0), (42, MINOR), (57, MAJOR), (20, 0):
        points["temperature"].value = value
        eventually(lambda: shows(value, severity))  # noqa: B023
    bus.set_power(27, False)
    eventually(lambda: shows(20, INVALID))
    bus.set_power(27, True)
    eventually(lambda: shows(20, 0))

    with pytest.raises(Exception, match="(?i)put|modif"):
        pva.put("A:oven:level", 2)
    with pytest.raises(TimeoutError):
        pva.get("A:oven:level:SP", timeout=0.5)
    assert (points["level"].value, listening_addresses()) == (1, {"127.0.0.1"})
    master.close()
    eventually(lambda: shows(20, INVALID))


@needs_isolation
def test_writes_are_passed_on_and_a_refusal_shows(serve, clients):
    epics, pva = clients
    _master, points = serve("--prefix", "B:", "--writes")

    for name, value in ("level", 2.5), ("phase", "charge"), ("output", 1), ("cell_id", "Li 3"):
        epics.caput(f"B:oven:{name}:SP", value, wait=True, connection_timeout=20)
    values = [points[name].value for name in ("level", "phase", "output", "cell id")]
    assert values == [2.5, 9, True, "Li 3"]

    epics.caput("B:oven:level:SP", 9, wait=True)
    refused = pva.get("B:oven:level:SP")
    assert (refused.value, refused.alarm.severity, points["level"].value) == (2.5, INVALID, 2.5)

    pva.put("B:oven:level:SP", 4, wait=True)
    assert (pva.get("B:oven:level:SP").alarm.severity, points["level"].value) == (0, 4)


@needs_isolation
def test_a_station_that_comes_later_is_served_too(serve, clients, bus):
    _epics, pva = clients
    serve()

    late = bitbus.Station(28, bus)
    late.point("level", 3.0)
    with late:
        eventually(
            lambda: not isinstance(pva.get("bitbus:28:level", timeout=40, throw=False), Exception),
            60,
        )
        assert pva.get("bitbus:oven:level", timeout=20).value == 1


def test_no_two_points_share_a_name(station, bus):
    for name in "a b", "a_b", "a.b", "x" * 60 + "1", "x" * 60 + "2", "SP":
        station.point(name, 0.0)
    with station, bitbus.Master(bus, [27]) as master:
        names = names_of(eventually(master.points), master.stations(), "lab:")
    assert names["main", 27, "a_b"] == "lab:27:a_b"
    assert len(set(names.values())) == 6 and max(map(len, names.values())) == 57
