"""A station's requests to another station, through the master."""

import pytest

import bitbus


def test_a_station_reaches_one_on_another_line_as_far_as_the_file_allows(tmp_path, reserve_port):
    ports = {"cycler": reserve_port(), "oven": reserve_port()}
    cycler = bitbus.Station(1, f"tcp-listen://127.0.0.1:{ports['cycler']}")
    oven = bitbus.Station(1, f"tcp-listen://127.0.0.1:{ports['oven']}")
    setpoint = oven.point("setpoint", 20.0, writable=True, range=(0, 60))
    oven.point("heater", False, writable=True)

    @oven.command
    def soak(minutes: float) -> str:
        return f"soaking for {minutes}"

    @cycler.command
    def warm_up() -> float:
        return cycler.peer("oven").write("setpoint", 45)

    lines = "".join(
        f"[[line]]\nname = '{name}s'\nurl = 'tcp://127.0.0.1:{port}'\n"
        f"stations = 1\nnames.1 = '{name}'\n"
        for name, port in ports.items()
    )
    file = tmp_path / "lab.toml"
    file.write_text(lines)

    with cycler, oven, bitbus.Master.from_config(file) as master:
        with pytest.raises(bitbus.Refused, match=r"add an \[\[allow\]\] table"):
            cycler.peer("oven").read("setpoint")

        file.write_text(
            f"{lines}[[allow]]\nfrom = 'cycler'\nto = 'oven'\n"
            "read = '*'\nwrite = ['setpoint']\ncall = 'soak'"
        )
        master.reload()
        assert master.station("cycler").call("warm_up") == setpoint.value == 45
        assert cycler.peer("ovens:1").read("heater") is False
        assert cycler.peer("oven").call("soak", minutes=5) == "soaking for 5.0"

        for refused, words in [
            (lambda: cycler.peer("oven").write("heater", True), "may not write"),
            (lambda: cycler.peer("oven").write("setpoint", 99), "its range is"),
            (lambda: oven.peer("cycler").call("warm_up"), "may not call"),
        ]:
            with pytest.raises(bitbus.Refused, match=words):
                refused()

        oven.close()
        with pytest.raises(bitbus.NeverSent):
            cycler.peer("oven").write("setpoint", 30)
