//! A released `station.toml` means to today's program what it meant to the released one.

use super::mocks::{ModbusMock, TextMock};
use super::*;
use rustix::process::Signal;
use serde_json::{Value, json};

/// Whatever `old` says, `new` says too.
#[track_caller]
fn assert_covers(new: &Value, old: &Value) {
    match old {
        Value::Object(fields) => {
            for (key, field) in fields {
                assert_covers(&new[key], field);
            }
        }
        Value::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                assert_covers(&new[index], item);
            }
        }
        _ => assert_eq!(new, old),
    }
}

/// The points and commands by name. The words that describe the station's own may change.
fn declared(client: &Lab, target: &str) -> Value {
    let description = client.json(&format!("describe {target}"));
    let mut by_name = json!({});
    for list in ["points", "commands"] {
        for mut entry in description[list].as_array().unwrap().clone() {
            let name = entry["name"].as_str().unwrap().to_owned();
            if name == "safe_state" || name == "reset_interlocks" {
                entry.as_object_mut().unwrap().remove("description");
            }
            by_name[list][name] = entry;
        }
    }
    by_name
}

/// The text instruments of `every_key.toml`.
fn supply_and_meter() -> (TextMock, TextMock) {
    let supply = TextMock::with(&[
        ("*IDN", "mock"),
        ("ERR", "fine"),
        ("CURR", "2"),
        ("OUTP", "OFF"),
    ]);
    let meter = TextMock::with(&[
        ("ALL", "7/60/9"),
        ("AIR", "T=20 RH=41.5"),
        ("VOLT", "12 mV"),
        ("STAT", "21"),
        ("SPEED", "1"),
        ("LABEL", "none"),
    ]);
    (supply, meter)
}

/// Works a station of `every_key.toml`, and returns all that came of it.
fn try_every_key(bench: &Lab, client: &Lab) -> Value {
    let (supply, meter) = supply_and_meter();
    let plc = ModbusMock::new();
    let port = reserved_port();
    let settings = include_str!("every_key.toml")
        .replace(":LINE", &format!(":{port}"))
        .replace(":SUPPLY", &format!(":{}", supply.listen_plainly()))
        .replace(":METER", &format!(":{}", meter.listen_chattily()))
        .replace(":PLC", &format!(":{}", plc.listen()));
    bench.write("station.toml", settings);
    bench.write("model.toml", include_str!("model.toml"));
    bench.ok("station --config station.toml --check");
    let target = &format!("--line tcp://127.0.0.1:{port}?timeout=2s 27");
    let mut station = start_station(bench, target);

    let read = "read {} left_current left_output temperature humidity millivolts status speed label \
                count total valve level pump door cycles temperature_interlock faulty";
    eventually("all samples", || {
        let ran = client.run(&read.replace("{}", target));
        ran.code == Some(0) && !ran.out.contains("failed")
    });
    let mut steps = vec![declared(client, target)];
    let mut step = |command: &str| {
        let ran = client.run(&command.replace("{}", target));
        steps.push(json!([
            command,
            ran.code,
            ran.out,
            supply.values(),
            meter.values(),
            plc.words()
        ]));
    };
    for command in [
        read,
        "write {} left_current 4.5",
        "write {} left_current 6",
        "write {} speed fast",
        "write {} label cell7",
        "write {} clear true",
        "write {} count 70000",
        "write {} total 1",
        "write {} valve true",
        "write {} cycles 4",
        "call {} pulse",
        "call {} charge",
    ] {
        step(command);
    }
    for (name, bad, good, interlock) in [
        ("ALL", "7/112/9", "7/60/9", "temperature_interlock"),
        ("ALL", "7/28/9", "7/60/9", "temperature_interlock"),
        ("STAT", "11", "21", "faulty"),
    ] {
        meter.set(name, bad);
        client.wait_until_read(target, &format!("{interlock} = tripped"));
        eventually("off", || {
            supply.get("OUTP") == "OFF" || plc.words()[10] == 0
        });
        step("call {} reset_interlocks");
        meter.set(name, good);
        eventually("a reset", || {
            client.succeeds(&format!("call {target} reset_interlocks"))
        });
        step("call {} charge amps=2");
    }
    client.ok(&format!("reset {target}"));
    eventually("the safe values", || {
        supply.get("OUTP") == "OFF" && supply.get("CURR") == "0.500"
    });
    step("call {} charge amps=3");
    let code = station.stop(Signal::TERM);
    steps.push(json!([code, supply.values()]));
    steps.into()
}

#[test]
#[ignore = "needs a released program"]
fn every_released_key_means_the_same() {
    let (old, client) = old_and_new();
    let before = try_every_key(&old, &client);
    let readings = before[1][2].as_str().unwrap();
    for reading in [
        "temperature = 20 °C",
        "millivolts = 0.012 V",
        "level = -16379",
    ] {
        assert!(readings.contains(reading), "{readings}");
    }
    assert_covers(&try_every_key(&Lab::new(), &client), &before);
}

/// Charges with the released example, and returns its description and what a stop leaves.
fn try_example(bench: &Lab, client: &Lab, example: &str) -> Value {
    let supply = TextMock::with(&[
        ("SYST:ERR", "0,\"No error\""),
        ("MEAS:VOLT", "12.5"),
        ("CURR", "1"),
        ("OUTP", "0"),
    ]);
    let port = reserved_port();
    let simulator = client.simulator();
    let settings = example
        .replace(":4149\"", &format!(":{port}\""))
        .replace(":5025\"", &format!(":{}\"", supply.listen_plainly()))
        .replace(
            "tcp://127.0.0.1:5020\"",
            &format!("{}\"", simulator.chamber),
        );
    bench.write("station.toml", settings);
    let target = &format!("--line tcp://127.0.0.1:{port}?timeout=2s 27");
    let mut station = start_station(bench, target);
    client.wait_until_read(target, "temperature = 25 °C");
    let description = declared(client, target);
    let charged = client.ok(&format!("call {target} charge amps=5"));
    let code = station.stop(Signal::TERM);
    json!({ "described": description, "charged": charged, "code": code, "left": supply.values() })
}

#[test]
#[ignore = "needs a released program"]
fn the_released_example_means_the_same() {
    let (old, client) = old_and_new();
    let path = old.program().with_file_name("source/examples/station.toml");
    let example = std::fs::read_to_string(path).unwrap();
    let before = try_example(&old, &client, &example);
    assert_eq!(before["left"]["CURR"], "5");
    assert_covers(&try_example(&Lab::new(), &client, &example), &before);
}
