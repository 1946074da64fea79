//! `io4edge://` against a mock made of the vendor's classes. Its wire has an 8044 at address 5, and
//! at 6 a node that never replies.

use crate::real_capture::{assert_are_the_74_frames, hex_without_fcs, shared};
use crate::support::*;
use rustix::process::Signal;
use serde_json::Value;
use std::io::Write;

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/io4edge");

struct Adapter {
    process: Process,
    port: u16,
    url: String,
}

impl Adapter {
    fn start(lab: &Lab, options: &str) -> Self {
        Self::on(0, lab, options)
    }

    fn on(port: u16, lab: &Lab, options: &str) -> Self {
        let arguments = format!("-B {HERE}/device.py {port} {options}");
        let process = Process::start(lab.command(python_tool("python"), &arguments));
        let port = process.rest_of_line("ready on port ").parse().unwrap();
        Self {
            process,
            port,
            url: format!("io4edge://127.0.0.1:{port}?timeout=500ms"),
        }
    }

    /// What follows `prefix` in each line of its log that begins so.
    fn lines(&self, prefix: &str) -> Vec<String> {
        self.process
            .log()
            .lines()
            .filter_map(|line| Some(line.strip_prefix(prefix)?.to_owned()))
            .collect()
    }

    /// The tasks and command of each order that a node has got, once so many clients have left.
    fn orders(&self, node: u8, clients: usize) -> Vec<String> {
        self.process.wait_for_count("has left", clients);
        self.lines(&format!("node {node} got "))
            .iter()
            .map(|hex| hex[4..8].to_owned())
            .collect()
    }
}

#[test]
#[ignore = "needs io4edge-client in target/python"]
fn the_vendor_client_and_ours_send_the_same_bytes() {
    let lab = Lab::new();
    let theirs = Adapter::start(&lab, "");
    let ours = Adapter::start(&lab, "");
    lab.python_prints(
        &format!("-B {HERE}/vendor_client.py {}", theirs.port),
        "0573\n0573\n0531\n",
    );
    assert_eq!(
        lab.ok(&format!("rac --line {} 5 info", ours.url)),
        "i8044  version 21  memory 0x00  buffer 20"
    );
    theirs.process.wait_for("has left");
    ours.process.wait_for("has left");
    assert_eq!(theirs.lines("command ")[..5], ours.lines("command ")[..5]);
}

#[test]
#[ignore = "needs ../shared, and io4edge-client in target/python"]
fn sniff_shows_the_real_capture_with_adapter_times_and_never_prepares_the_sender() {
    let lab = Lab::new();
    let frames = shared("bitbus-375k-frames.txt");
    let mut replay = String::new();
    for (index, line) in frames.lines().enumerate() {
        replay += &format!("{} 0 {}\n", index * 330, hex_without_fcs(line));
    }
    lab.write("frames", replay);
    let adapter = Adapter::start(&lab, "--replay frames");
    let mut sniff = lab.start(&format!("sniff --json --line {}", adapter.url));
    sniff.wait_for_count("fcs_ok", 74);
    assert_eq!(sniff.stop(Signal::INT), Some(0));
    let rows: Vec<Value> = sniff
        .log()
        .lines()
        .filter_map(|line| serde_json::from_str(line).ok())
        .collect();
    assert_are_the_74_frames(&rows, "through the adapter");

    // Frames with no information are equally long, so their starts are 330 µs apart too.
    let mut offsets = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        if row["info"] == "" {
            offsets.push(row["time"].as_f64().unwrap() - index as f64 * 330e-6);
        }
    }
    assert!(offsets.len() > 20);
    assert!(
        offsets
            .iter()
            .all(|offset| (offset - offsets[0]).abs() < 2e-6)
    );

    adapter.process.wait_for("has left");
    assert_eq!(adapter.lines("sender "), ["False"]);
    assert_eq!(adapter.lines("command ").len(), 2);
}

#[test]
#[ignore = "needs io4edge-client in target/python"]
fn each_of_its_flags_is_reported() {
    let lab = Lab::new();
    lab.write(
        "frames",
        "0 0 0511\n100 1 0510aabbcc\n200 16 0531\n300 32 0551\n",
    );
    let adapter = Adapter::start(&lab, "--replay frames");
    let sniff = lab.start(&format!("sniff --json --line {}", adapter.url));
    for words in [
        r#""info":"aabbcc","fcs_ok":false"#,
        "lost frames in its receiver",
        "not fetched in time",
        r#""control":81"#,
    ] {
        sniff.wait_for(words);
    }
    drop(sniff);
    let master = Service::start(
        &lab,
        &format!(
            "[[line]]\nurl = '{}'\n[[line.foreign]]\nstation = 5",
            adapter.url
        ),
        "",
    );
    master.process.wait_for("lost frames");
    eventually("the faults", || {
        let faults = master.get("/api/faults").to_string();
        faults.matches("the adapter lost frames").count() == 2
    });
}

#[test]
#[ignore = "needs io4edge-client in target/python"]
fn a_station_of_ours_works_on_its_far_side_even_while_its_sender_is_often_busy() {
    let lab = Lab::new();
    let station = lab.station(LISTEN);
    let options = format!("--station {} --busy --slow", address_of(&station.line()));
    let adapter = Adapter::start(&lab, &options);
    let line = format!("--line {}&baud=62500", adapter.url);
    let found = lab.ok(&format!("scan --line {} --stations 7 --bauds", adapter.url));
    assert!(found.ends_with("extended  baud=62500"), "{found}");
    lab.write("big", bytes(10_000));
    lab.ok(&format!("put {line} 7 big"));
    assert_eq!(lab.read("station/big"), Some(bytes(10_000)));
    assert_eq!(lab.json(&format!("ping {line} 7 -c 20"))["errors"], 0);
    assert!(!adapter.process.log().contains("a second command"));
}

/// What an engineer does with the 8044, on the line or through a server.
fn use_ports_memory_and_tasks(lab: &Lab, via: &str) {
    let long = "0123456789abcdef".repeat(4);
    let session = [
        (
            "rac 5 read 0x10 17",
            "port 0x10 = 0x10 (16)\nport 0x11 = 0x11 (17)",
        ),
        ("rac 5 read 1 2 3 4 5 6 7 8", "port 0x01 = 0x01 (1)"),
        ("rac 5 or 0x10=0x81", "port 0x10 = 0x91 (145)"),
        ("rac 5 update 0x10=16", "port 0x10 = 0x10 (16)"),
        (&format!("rac 5 download 0x1234 {long}"), "done"),
        ("rac 5 upload 0x1234 32", &long),
        ("rac 5 create-task 0x1235", "01"),
        (
            "rac 5 tasks",
            "task  0  function ID 0x01\ntask  1  function ID 0x23\ntask  2  none\ntask  3  function ID 0x82",
        ),
        ("rac 5 delete-task 1", "done"),
        ("rac 5 protect read-only", "done"),
        (
            "message 5 3 0x21 0102 --flags 0 --source-task 7",
            "response 0x21  0201",
        ),
    ];
    for (command, expected) in session {
        let shown = lab.ok(&command.replacen(' ', &format!(" {via} "), 1));
        assert!(shown.starts_with(expected), "{command}: {shown}");
    }
    lab.fails(
        &format!("time {via} 5"),
        3,
        "a foreign station has no commands",
    );
    lab.fails(&format!("message {via} 5 2 0"), 4, "no such task");
    lab.fails(&format!("rac {via} 5 upload 0xffff 2"), 3, "past the end");
}

#[test]
#[ignore = "needs io4edge-client in target/python"]
fn an_engineer_gets_from_a_scan_to_a_port_and_harms_no_node() {
    let lab = Lab::new();
    // The adapter is restarted below.
    let port = reserved_port();
    let adapter = Adapter::on(port, &lab, "");
    let found = lab.json(&format!("scan --line {} --stations 4-6", adapter.url));
    let nodes = found.as_array().unwrap().iter();
    let shown: Vec<_> = nodes
        .map(|node| format!("{} {}", node["address"], node["name"]))
        .collect();
    assert_eq!(shown, [r#"5 "i8044""#, "6 null"]);
    assert_eq!(adapter.orders(5, 1), ["000f", "0003"]);
    assert_eq!(adapter.orders(6, 1), ["000f"]);

    use_ports_memory_and_tasks(&lab, &format!("--line {}", adapter.url));
    adapter.process.wait_for("node 5 got 000573210102");

    let points = "[line.foreign.points]\nlevel = { port = 0x20, scale = 0.5, unit = 'V' }\npump = { port = 0x21, bit = 1, writable = true }";
    let config = format!(
        "[[line]]\nurl = '{}'\n[[line.foreign]]\nstation = 6\n[[line.foreign]]\nstation = 5\n{points}",
        adapter.url
    );
    let master = Service::start(&lab, &config, "");
    master.wait_for_points(2);
    let via = master.via();
    assert_eq!(lab.ok(&format!("write {via} 5 pump on")), "pump = true");
    assert_eq!(
        lab.ok(&format!("read {via} 5")),
        "level = 16 V\npump = true"
    );
    lab.fails(
        &format!("ls {via} 5"),
        3,
        "a foreign station has no commands",
    );
    use_ports_memory_and_tasks(&lab, &via);
    master.process.wait_for("station 6 is awake");

    let heard = [adapter.orders(5, 1), adapter.orders(6, 1)].concat();
    assert!(heard.len() > 40, "{heard:?}");
    // A reset, a hello and a poll for requests.
    for harmful in ["0000", "0a00", "0400"] {
        assert!(!heard.iter().any(|order| order == harmful), "{heard:?}");
    }

    drop(adapter);
    master.process.wait_for("the line is down");
    let _adapter = Adapter::on(port, &lab, "");
    master.process.wait_for_count("station 5 is awake", 2);
    lab.write(
        "lab.toml",
        format!("{config}\ndoor = {{ port = 0x22, bit = 0 }}\n[http]\nlisten = 0"),
    );
    assert!(
        lab.ok(&format!("reload {via}"))
            .contains("new foreign stations or ports")
    );
    master.wait_for_points(3);
}

#[test]
#[ignore = "needs io4edge-client in target/python"]
fn a_model_with_no_sender_says_so_and_can_still_be_sniffed() {
    let lab = Lab::new();
    let adapter = Adapter::start(&lab, "--no-sender");
    lab.fails(
        &format!("rac --line {} 5 info", adapter.url),
        3,
        "no sender fitted",
    );
    let ran = lab.run(&format!("sniff --line {} --seconds 0.2", adapter.url));
    assert!(ran.code == Some(0) && !ran.err.contains("down"), "{ran:?}");
}

#[test]
fn mistakes_are_named() {
    let lab = Lab::new();
    let port = reserved_port();
    let url = format!("io4edge://127.0.0.1:{port}");
    lab.fails(
        &format!("station --line {url} --address 7 --dir station"),
        2,
        "a station cannot work through io4edge",
    );
    lab.write("station.toml", format!("line = '{url}'\naddress = 7"));
    assert!(
        lab.run("station --config station.toml --check")
            .err
            .contains("a station cannot work through io4edge")
    );
    lab.fails(
        &format!("scan --line {url}?baud=115200"),
        2,
        "baud=375000 or baud=62500",
    );
    for (foreign, words) in [
        (
            "station = 5\npoints.a = { port = 1, bit = 8 }",
            "bits are 0 to 7",
        ),
        (
            "station = 5\npoints.a = { port = 1, bit = 1, scale = 2 }",
            "leave out scale",
        ),
        (
            "station = 5\n[[line.foreign]]\nstation = '4-6'",
            "join the two",
        ),
        ("station = 250", "some makes reserve"),
        ("station = 5", "may reset stations 9"),
    ] {
        lab.write(
            "lab.toml",
            format!("[[line]]\nurl = '{url}'\nstations = 9\n[[line.foreign]]\n{foreign}"),
        );
        let ran = lab.run("master --config lab.toml --check");
        assert!(ran.err.contains(words), "{ran:?}");
    }

    let server = std::net::TcpListener::bind(("127.0.0.1", port)).unwrap();
    std::thread::spawn(move || {
        // The connections stay open, as a real server's would.
        let mut clients = Vec::new();
        for mut client in server.incoming().flatten().take(2) {
            let _ = client.write_all(b"SSH-2.0\r\n");
            clients.push(client);
        }
    });
    lab.fails(
        &format!("rac --line {url} 5 info"),
        3,
        "no io4edge bitbusSniffer block",
    );
}
