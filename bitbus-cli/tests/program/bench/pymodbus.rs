//! The Modbus driver against a server that this project did not write.

use super::start;
use crate::support::*;

/// Each point's name and keys, and how it is shown at first.
const POINTS: [(&str, &str, &str); 12] = [
    ("pump", "coil = 0", "true"),
    ("valve", "coil = 1", "false"),
    (
        "door",
        "discrete_input = 9\nstates = ['shut', 'open']",
        "open",
    ),
    (
        "status",
        "holding_register = 0\nbits = ['run', 'hold', 'fault']",
        "0x0005 (run, fault)",
    ),
    ("hold", "holding_register = 0\nbit = 1", "false"),
    ("count", "holding_register = 1\nformat = 'i32'", "-123456"),
    ("single", "holding_register = 3\nformat = 'f32'", "12.3"),
    (
        "double",
        "holding_register = 5\nformat = 'f64'",
        "15.275492379532281",
    ),
    (
        "huge",
        "holding_register = 9\nformat = 'u64'",
        "9007199254740993",
    ),
    (
        "swapped",
        "holding_register = 13\nformat = 'u32'\nword_order = 'low_first'",
        "65538",
    ),
    (
        "temperature",
        "input_register = 100\nformat = 'i16'\nscale = 0.1\nunit = '°C'",
        "-23.4 °C",
    ),
    ("absent", "holding_register = 15", ""),
];

fn exercise(lab: &Lab, protocol: &str, url: &str, server_arguments: &str) {
    let script = format!("{REPOSITORY}/bitbus-cli/tests/program/bench/pymodbus_server.py");
    let serve = || {
        let mut command = lab.command(python_tool("python"), "");
        command.arg(&script).args(server_arguments.split(' '));
        Process::start(command)
    };
    let instrument = |name, unit| {
        format!(
            "[[instrument]]\nname = '{name}'\nprotocol = '{protocol}'\nurl = '{url}'\nunit_id = {unit}\n"
        )
    };
    let points = POINTS
        .map(|(name, keys, _)| format!("[[point]]\nname = '{name}'\ninstrument = 'one'\n{keys}\n"));
    let other =
        "[[point]]\nname = 'other'\ninstrument = 'two'\ninput_register = 100\nformat = 'i16'\n";
    let tables = instrument("one", 1) + &instrument("two", 2) + &points.concat() + other;
    let server = serve();
    let bench = start(lab, &tables);
    let target = &bench.target;

    let first: String = POINTS[..11]
        .iter()
        .map(|(name, _, shown)| format!("{name} = {shown}\n"))
        .collect();
    let all = first + "absent has failed: one: exception 2, illegal data address";
    lab.wait_until_read(target, &all);
    lab.wait_until_read(target, "other = -468");

    for (point, value, wrote) in [
        ("valve", "true", "function 5 wrote [1] at 1"),
        ("hold", "true", "function 6 wrote [7] at 0"),
        ("count", "-2", "function 16 wrote [65535, 65534] at 1"),
        ("single", "1.5", "function 16 wrote [16320, 0] at 3"),
        ("double", "-2", "function 16 wrote [49152, 0, 0, 0] at 5"),
        ("swapped", "196612", "function 16 wrote [4, 3] at 13"),
    ] {
        assert_eq!(
            lab.ok(&format!("write {target} {point} {value}")),
            format!("{point} = {value}")
        );
        server.wait_for(wrote);
    }
    assert_eq!(server.log().matches(" wrote ").count(), 6);
    lab.fails(&format!("write {target} absent 1"), 4, "exception 2");

    drop(server);
    lab.wait_until_read(target, "pump has failed");
    lab.fails(&format!("write {target} valve on"), 3, "never sent");
    let _server = serve();
    lab.wait_until_read(target, &all);
}

#[test]
#[ignore = "needs pymodbus in target/python"]
fn modbus_tcp_and_rtu_through_a_device_server() {
    for (protocol, kind) in [("modbus-tcp", "tcp"), ("modbus-rtu", "rtu-over-tcp")] {
        let port = reserved_port();
        exercise(
            &Lab::new(),
            protocol,
            &format!("tcp://127.0.0.1:{port}"),
            &format!("{kind} {port}"),
        );
    }
}

#[test]
#[ignore = "needs pymodbus and pyserial in target/python"]
fn modbus_rtu_on_a_serial_port() {
    let lab = Lab::new();
    let _cable = lab.cable("near", "far");
    exercise(
        &lab,
        "modbus-rtu",
        "serial:near?baud=115200&parity=even",
        "rtu ./far",
    );
}
