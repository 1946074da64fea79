"""A master's files, records, time, subscriptions, alarms and history."""

import os
import threading
from datetime import datetime, timedelta, timezone

import pytest
from conftest import eventually

import bitbus


def next_where(items, condition):
    """Reads a subscription up to the first item that fits, and returns that."""
    return next(item for item in items if condition(item))


def test_files_go_both_ways_whole(station, start_master, tmp_path):
    bench = start_master(buffer=255).station(27)
    content = os.urandom(70_000)
    local = tmp_path / "copy"

    bench.put("specs/ü 1.txt", "5 °C")
    local.write_bytes(content)
    bench.put_file("big", local)
    assert (station.dir / "specs/ü 1.txt").read_text() == "5 °C"
    assert bench.files() == [bitbus.File(name="big", size=70_000), *bench.files("specs")]
    assert bench.get("big") == content

    bench.get_file("specs/ü 1.txt", local)
    bench.remove("big")
    with pytest.raises(bitbus.Refused):
        bench.get_file("big", local)
    with pytest.raises(bitbus.Refused):
        bench.get("../lab/history.sqlite")
    with pytest.raises(FileNotFoundError):
        bench.put_file("x", tmp_path / "absent")
    assert local.read_text() == "5 °C"
    assert list(tmp_path.glob(".bitbus-partial*")) == []

    (tmp_path / "lab/library/profile").write_text("steps")
    assert station.fetch("profile") == b"steps"


def test_records_reach_the_archive_and_are_purged(station, start_master):
    bench = start_master().station(27)
    name = station.save_record("run.csv", "1,2\n")
    with open(station.records_dir / "log.csv", "w") as log:
        print("row", file=log, flush=True)
        eventually(lambda: [record.stage for record in bench.records()] == ["archived"] * 2)
        assert [file.name for file in bench.archive()] == [name, "log.csv"]
        assert bench.get_record(name) == b"1,2\n"
        purged = bench.purge()
    assert len(purged.removed) == 1 and len(purged.kept) == 1


def test_a_master_with_no_directory_leaves_records_alone(station, start):
    bench = start(stations=[27])
    station.save_record("run.csv", "1,2\n")
    polls = bench.status().polls
    eventually(lambda: bench.status().polls > polls + 20)
    [record] = bench.records()
    assert record.stage != "archived"
    with pytest.raises(bitbus.Error, match="no history"):
        bench.history()


def test_time(station, start_master):
    bench = start_master().station(27)
    assert station.synchronise().synchronised and station.hears_master
    for clock in bench.set_clock(), bench.clock(), station.clock():
        assert abs(clock.time - datetime.now(timezone.utc)) < timedelta(seconds=30)


def test_a_subscription_has_each_change_and_tells_of_a_dead_station(station, bus, start_master):
    level = station.point("level", 1.0, unit="V")
    station.point("other", 0.0)
    master = start_master(rules=[bitbus.Rule("*", period="50ms")], names={27: "oven"})
    with master.subscribe("oven/level") as readings:
        first = readings.get(10)
        assert (first.name, first.value, first.unit, first.station) == ("level", 1.0, "V", 27)

        level.value = 2
        assert next_where(readings, lambda reading: reading.value != 1).value == 2

        bus.set_power(27, False)
        assert next_where(readings, lambda reading: reading.quality != "fresh").value is None
        with pytest.raises(TimeoutError):
            readings.get(0.1)
        threading.Timer(0.1, readings.close).start()
        assert list(readings) == []

    bus.set_power(27, True)
    for point, words in ("27/levle", "level"), ("9/level", "does not scan"), ("level", "7/level"):
        with pytest.raises(bitbus.Error, match=words):
            master.subscribe(point)


def test_an_alarm_is_raised_shelved_cleared_and_acknowledged(station, start_master):
    temperature = station.point("temperature", 20.0, unit="°C")
    master = start_master(rules=[bitbus.Rule("temp*", period=0.05, alarm=bitbus.Limits(high=45))])
    alarms = (alarm for alarm in master.subscribe_alarms() if alarm.station)

    temperature.value = 57
    raised = next(alarms)
    assert raised.text == "station 27: temperature is too high, at worst 57 °C"

    master.shelve(raised, "1h")
    assert next(alarms).shelved
    master.unshelve(raised)

    temperature.value = 20
    assert next_where(alarms, lambda alarm: not alarm.raised).stage == "cleared"
    assert [alarm.worst for alarm in master.alarms() if alarm.station] == [57]

    master.acknowledge(raised, note="seen")
    assert next(alarms).stage == "closed"


def test_the_history_is_a_data_frame(station, start_master, tmp_path):
    station.point("level [1]", 1.5)
    station.point("current", 2.0, unit="A")
    station.point("phase", "rest")
    master = start_master(rules=[bitbus.Rule("*", period=0.05)])
    eventually(lambda: len(master.history()) > 5)

    frame = master.station(27).history("level [1]", "current", "phase", since="1h", every=0.2)
    assert frame.dropna().iloc[0].to_dict() == {"level [1]": 1.5, "current": 2.0, "phase": "rest"}
    assert (frame.attrs["units"], str(frame.index.tz)) == ({"current": "A"}, "UTC")
    assert master.history(until=datetime.now() - timedelta(minutes=5)).empty

    before = len(master.history("27/current", since=60))
    master.watch("27/current", period=0.01, duration=0.5)
    assert len(master.history("27/current", long=True)) > before + 20

    bitbus.close_all()
    assert list(bitbus.read_history(tmp_path / "lab", "27/cur*").columns) == ["27/current"]


def test_handles_and_subscriptions_outlast_a_restart_of_the_master(spawn, tmp_path, reserve_port):
    line = reserve_port()
    http = reserve_port()
    token = "0123456789abcdef"
    station = bitbus.Station(27, f"tcp-listen://127.0.0.1:{line}")
    station.point("level", 1.0)
    station.start()
    (tmp_path / "lab.toml").write_text(
        f'[[line]]\nurl = "tcp://127.0.0.1:{line}"\nstations = "27"\n'
        f'[http]\nlisten = "127.0.0.1:{http}"\ntoken = "{token}"\n'
    )

    master = bitbus.connect(f"http://127.0.0.1:{http}", token=token)
    with pytest.raises(bitbus.NeverSent, match="is its master running"):
        master.station(27).read("level")

    program = spawn(None, "-m", "bitbus", "master", "--config", "lab.toml")
    eventually(lambda: station.hears_master and master.points())
    with pytest.raises(bitbus.NeverSent, match="token"):
        bitbus.connect(master.url).points()
    readings = master.station(27).subscribe()
    alarms = master.subscribe_alarms()
    assert readings.get(10).value == 1

    program.kill()
    assert next_where(readings, lambda reading: reading.value is None).quality == "stale"
    assert next_where(alarms, lambda alarm: alarm.id == -1).raised
    program.wait()

    with bitbus.Master.from_config(tmp_path / "lab.toml") as own:
        assert (readings.get(10).value, readings.gaps) == (1, 1)
        assert next_where(alarms, lambda alarm: alarm.id == -1).stage == "closed"
        assert own.station(27).read("level") == master.station(27).read("level") == 1
        assert own.reload() == master.reload()


def test_a_mistake_at_the_start_names_its_remedy_and_leaves_nothing_open(tmp_path, reserve_port):
    url = f"tcp://127.0.0.1:{reserve_port()}"
    for line, options, words in [
        ("/dev/ttyUSB0", {}, "serial:"),
        ("http://127.0.0.1:8149", {}, "bitbus.connect"),
        (f"serial:{tmp_path}/absent", {}, "absent"),
        (url, {"stations": [0]}, "250"),
        (url, {"buffer": 9}, "20"),
        (url, {"http": "0.0.0.0:0"}, "token"),
        (url, {"rules": [bitbus.Rule("x", alarm=bitbus.Limits(low=2, high=1))]}, "low"),
        (url, {"rules": [bitbus.Rule("x", alarm=45)]}, "bitbus.Limits"),
    ]:
        with pytest.raises((ValueError, OSError, TypeError), match=words):
            bitbus.Master(line, dir=tmp_path, **options)

    bitbus.Master(url, dir=tmp_path)
    with pytest.raises(OSError, match="close_all"):
        bitbus.Master(url)
    bitbus.close_all()
    bitbus.Master(url, dir=tmp_path).close()
