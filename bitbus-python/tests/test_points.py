"""Points: their types, their declarations, and their `read=` and `write=`."""

import enum
import math
from decimal import Decimal

import numpy
import pytest
from conftest import eventually

import bitbus


def test_the_ten_lines_over_tcp(reserve_port):
    port = reserve_port()
    station = bitbus.Station(27, f"tcp-listen://127.0.0.1:{port}")
    level = station.point("level", 0.0, unit="V", writable=True, range=(0, 5))

    @station.command
    def charge(amps: float) -> str:
        return f"at {amps}"

    for _ in range(2):
        with station, bitbus.Master(f"tcp://127.0.0.1:{port}", stations=[27]) as master:
            bench = master.station(27)
            assert bench.write("level", 2.5) == 2.5
            assert bench.read("level") == 2.5
            assert bench.call("charge", amps=5) == "at 5.0"
            assert level.value == 2.5
        with pytest.raises(bitbus.NeverSent, match="closed"):
            bench.read("level")


def test_each_type_comes_back_as_itself(station, start_master):
    cases = {
        "float": (0.0, [0.1 + 0.2, -1e300, 5e-324, 3.0]),
        "int": (0, [2**63 - 1, -(2**53) - 1]),
        "bool": (False, [True, False]),
        "a/b ü?#%..": ("", ["5", 'say "hi" \\ ü', ""]),
        "..": (0.0, [1.5]),
    }
    points = {}
    for name, (first, _) in cases.items():
        points[name] = station.point(name, first, writable=True)

    bench = start_master().station(27)
    for name, (_, values) in cases.items():
        for value in values:
            seen = [bench.write(name, value), bench.read(name), points[name].value]
            assert list(map(repr, seen)) == [repr(value)] * 3


def test_numpy_and_decimals_are_numbers(station, start):
    level = station.point("level", numpy.float32(1.5), writable=True)
    on = station.point("on", False)
    bench = start()
    for value in numpy.int64(2), numpy.float32(2), numpy.array([2.0]), Decimal(2), 2, "2":
        assert repr(bench.write("level", value)) == "2.0"

    on.value = numpy.bool_(True)
    level.value = numpy.float64(0.25)
    assert (bench.read("on"), bench.read("level")) == (True, 0.25)


@pytest.mark.parametrize(
    ("point", "value", "words"),
    [
        ("level", 6, "its range is 0 to 5 V"),
        ("level", "high", "high"),
        ("level", math.nan, "nan|NaN"),
        ("count", 2.5, "2.5"),
        ("count", 2**70, "1180591620717411303424"),
        ("fixed", 1, "can only be read"),
        ("levle", 1, "level"),
    ],
)
def test_a_wrong_write_is_refused_in_words(station, start_master, point, value, words):
    level = station.point("level", 1.0, unit="V", writable=True, range=(0, 5))
    station.point("count", 0, writable=True)
    station.point("fixed", 0.0)
    with pytest.raises(bitbus.Refused, match=words):
        start_master().station(27).write(point, value)
    assert level.value == 1.0


def test_states_and_bits_have_names(station, start_master):
    Phase = enum.Enum("Phase", {"rest": 1, "charge": 5})
    phase = station.point("phase", Phase.rest, writable=True)
    station.point("faults", 5, bits=["hot", "", "open"], description="What is\n wrong")
    bench = start_master().station(27)
    assert (bench.write("phase", "charge"), phase.value) == (5, Phase.charge)
    points = bench.points()
    assert [point.label for point in points.values()] == ["charge", "hot, open"]
    assert points["faults"].description == "What is wrong"
    assert points["phase"].labels == {1: "rest", 5: "charge"}


def test_a_point_with_no_value_says_why(station, start_master):
    level = station.point("level")
    count = station.point("count", 0)
    bench = start_master().station(27)
    for change, words in [
        (lambda: None, "no value yet"),
        (lambda: level.fail("unplugged"), "unplugged"),
        (lambda: setattr(level, "value", math.inf), "finite|inf"),
    ]:
        change()
        with pytest.raises(bitbus.NoValue, match=words):
            bench.read("level")
    with pytest.raises(ValueError, match="declare it with 0.0"):
        count.value = 2.5
    assert bench.points("count")["count"].quality == "failed"


def test_a_driver_is_written_and_read_back(station, start):
    held = ["+0.0E0\r\n"]

    def write(volts):
        held[0] = f"{volts:.1f}\n"
        return 9

    station.point("level", 0.0, read=lambda: held[0], write=write)
    station.point("blind", 0.0, write=write)
    bench = start()
    assert [bench.read("level"), bench.write("level", 1.26), bench.write("blind", 2)] == [0, 1.3, 2]
    held[0] = "9.9E37"
    with pytest.raises(bitbus.NoValue, match="out of its range"):
        bench.read("level")


@pytest.mark.parametrize(
    ("error", "outcome"),
    [
        (ValueError("no such range"), bitbus.Refused),
        (bitbus.Refused("door open"), bitbus.Refused),
        (ValueError("could not convert string to float"), bitbus.Unknown),
        (TimeoutError("no answer"), bitbus.Unknown),
        (bitbus.NeverSent("another line"), bitbus.Unknown),
    ],
)
def test_an_exception_in_a_driver_gives_a_true_outcome(station, start_master, error, outcome):
    calls = []

    def write(value):
        calls.append(value)
        raise error

    station.point("level", 0.0, write=write)
    with pytest.raises(outcome, match=str(error)):
        start_master().station(27).write("level", 1)
    assert calls == [1.0]


def test_a_failing_read_logs_one_traceback_and_its_end(station, start, caplog):
    caplog.set_level("INFO")
    divisor = [0]
    station.point("level", read=lambda: 1 / divisor[0])
    bench = start()
    for _ in range(3):
        with pytest.raises(bitbus.NoValue, match="ZeroDivisionError"):
            bench.read("level")
    divisor[0] = 4
    assert bench.read("level") == 0.25
    eventually(lambda: "reading level works again" in caplog.text)
    assert caplog.text.count("Traceback") == 1


def test_a_kept_value_outlasts_its_program(bus, tmp_path):
    for expected in 0.0, 3.0:
        station = bitbus.Station(27, bus, dir=tmp_path)
        level = station.point("level", 0.0, writable=True, keep=True)
        with station:
            assert level.value == expected
            level.write(3)


@pytest.mark.parametrize(
    ("value", "options", "words"),
    [
        ([1], {}, "cannot hold"),
        (lambda: 1, {}, "write read="),
        (0.0, {"read": 1.5}, "leave out the"),
        (0.0, {"write": lambda: 1}, "must take one argument"),
        (0.0, {"read": lambda: 1, "writable": True}, "add write="),
        (0.0, {"range": range(5)}, "must be a pair"),
        (0, {"range": (0, 2.5)}, "cannot end at 2.5"),
        (0.0, {"range": (5, 0)}, "cannot be declared"),
        (0.0, {"safe": 0.0}, "can be written"),
        (0.0, {"period": "soon"}, "soon"),
    ],
)
def test_a_wrong_declaration_fails_on_its_own_line(station, value, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        station.point("x", value, **options)
    station.point("x", 0.0)
    with pytest.raises(ValueError, match="already has a point"):
        station.point("x", 0.0)
    with station, pytest.raises(RuntimeError, match="before it starts"):
        station.point("y", 0.0)
