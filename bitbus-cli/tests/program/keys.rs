//! Keyed TCP lines.

use crate::support::*;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

fn lab_with_keys(names: &[&str]) -> Lab {
    let lab = Lab::new();
    names
        .iter()
        .for_each(|name| drop(lab.ok(&format!("keygen {name}"))));
    lab
}

fn connect_to(line: &str) -> TcpStream {
    TcpStream::connect(line.trim_start_matches("tcp://")).unwrap()
}

#[test]
fn a_key_is_private_and_reads_however_it_was_saved_and_a_bad_one_is_named() {
    let (lab, (listen, connect)) = (lab_with_keys(&["a.key"]), tcp_line());
    assert_eq!(
        lab.path("a.key").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    lab.fails("keygen a.key", 1, "exists");
    let (_station, key) = (
        lab.station(&format!("{listen}?key=a.key")),
        String::from_utf8(lab.read("a.key").unwrap()).unwrap(),
    );
    let saved = format!(
        "\u{feff}\r\n{}\r\n",
        key.to_uppercase().replace('\n', "\r\n")
    );
    for bytes in [
        saved.clone().into_bytes(),
        saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        lab.write("copy.key", bytes);
        assert_eq!(
            lab.ok(&format!("cmd --line {connect}?key=copy.key 7 0 ff")),
            "ff"
        );
    }
    lab.write("cut.key", &key[..40]);
    for (file, words) in [
        ("cut.key", "damaged"),
        ("absent.key", "bitbus keygen"),
        ("station", "is a folder"),
    ] {
        lab.fails(&format!("cmd --line {connect}?key={file} 7 0"), 1, words);
    }
    lab.write(
        "etc/lab.toml",
        "[[line]]\nurl = 'tcp-listen://0.0.0.0:4149?key=../a.key'\nstations = 7",
    );
    lab.ok("master --check --config etc/lab.toml");
    lab.write(
        "etc/lab.toml",
        "[[line]]\nurl = 'tcp-listen://0.0.0.0:4149?key=a.key'\nstations = 7",
    );
    lab.fails(
        "master --check --config etc/lab.toml",
        1,
        "etc/a.key cannot be read",
    );
}

#[test]
fn each_end_says_what_is_wrong_with_the_other_s_key() {
    std::thread::scope(|scope| {
        for (at_station, at_master, master_says, station_says) in [
            ("?key=a.key", "", "needs a key", "it has no key"),
            (
                "?key=a.key",
                "?key=b.key",
                "not this line's key",
                "its key is not one of this line's",
            ),
            (
                "",
                "?key=a.key",
                "give this end the same",
                "this one has none",
            ),
        ] {
            scope.spawn(move || {
                let (lab, (listen, connect)) = (lab_with_keys(&["a.key", "b.key"]), tcp_line());
                let station = lab.station(&format!("{listen}{at_station} -v"));
                lab.fails(
                    &format!("cmd --line {connect}{at_master} 7 0"),
                    3,
                    master_says,
                );
                station.wait_for(station_says);
                assert_eq!(
                    (
                        station.log().matches("is refused").count(),
                        station.log().contains("DISC")
                    ),
                    (1, false),
                    "{}",
                    station.log()
                );
            });
        }
        let (lab, (listen, connect)) = (lab_with_keys(&["a.key"]), tcp_line());
        let (master, station) = (
            lab.master(&format!("{listen}?key=a.key")),
            lab.station(&connect),
        );
        master.wait_for("it has no key");
        station.wait_for("needs a key");
        assert!(!master.log().contains("awake"));
    });
}

#[test]
fn traffic_is_secret_and_a_recording_does_nothing() {
    let (lab, (listen, connect)) = (lab_with_keys(&["a.key"]), tcp_line());
    let (station, relay) = (
        lab.station(&format!("{listen}?key=a.key")),
        Relay::to(&connect),
    );
    lab.write("spec", "a secret profile");
    lab.ok(&format!("put --line {}?key=a.key 7 spec", relay.line));
    assert!(!String::from_utf8_lossy(&relay.take().1).contains("secret"));
    std::fs::remove_file(lab.path("station/spec")).unwrap();
    let mut replay = connect_to(&connect);
    replay.write_all(&relay.sent_onward()).unwrap();
    station.wait_for("altered or recorded");
    let _ = replay.read_to_end(&mut Vec::new());
    assert_eq!(lab.read("station/spec"), None);
}

#[test]
fn strangers_neither_displace_the_master_nor_keep_the_next_out() {
    let (lab, (listen, connect)) = (lab_with_keys(&["a.key"]), tcp_line());
    let (station, keyed) = (
        lab.station(&format!("{listen}?key=a.key")),
        format!("{connect}?key=a.key"),
    );
    // So slow that any newcomer to a bare line would take its place.
    let master = lab.master(&format!("{keyed} --period 700ms -v"));
    master.wait_for("station 7 is awake");
    let openings: [&[u8]; 4] = [
        b"",
        b"bitbus key 1\n",
        b"\x7e\x07\x53\x59\x22\x7e",
        &bytes(300),
    ];
    let stranger = |opening: &&[u8]| {
        let mut stream = connect_to(&connect);
        stream.write_all(opening).map(|()| stream).unwrap()
    };
    let crowd = || {
        openings
            .iter()
            .cycle()
            .take(350)
            .map(stranger)
            .collect::<Vec<_>>()
    };
    let first = crowd();
    master.wait_for_count(
        "order task 4",
        master.log().matches("order task 4").count() + 3,
    );
    assert!(!master.log().contains("the line is down") && !master.log().contains("asleep"));
    drop((master, first));
    let _second = crowd();
    assert_eq!(lab.ok(&format!("cmd --line {keyed} 7 0 01")), "01");
    assert!(station.log().lines().count() < 15, "{}", station.log());
}

#[test]
fn with_a_key_each_one_bench_cannot_pass_for_another_and_no_key_is_shown() {
    let (lab, (listen, connect)) = (lab_with_keys(&["keys/7.key", "keys/8.key"]), tcp_line());
    let service = Service::start(
        &lab,
        &format!("[[line]]\nurl = '{listen}?key=keys'\nstations = '7-9'"),
        "",
    );
    let start = |address, key| {
        lab.start(&format!("station --line {connect}?key=keys/{key}.key --address {address} --dir {address}-{key} -v"))
    };
    let impostor = start(7, 8);
    impostor.wait_for("<   8");
    let rightful = start(7, 7);
    service.process.wait_for("station 7 is awake");
    assert!(!impostor.log().contains("<   7"), "it is not even asked");

    let _forger = Lab::new().start(&format!(
        "cmd --line {connect}?key={} 7 0",
        lab.path("keys/8.key").display()
    ));
    service
        .process
        .wait_for("it speaks for station 7, but its key is another's");
    lab.ok("keygen keys/9.key");
    let _later = start(9, 9);
    service.process.wait_for("station 9 is awake");
    let shown = [
        service.process.log(),
        rightful.log(),
        service.get("/api/lines").to_string(),
    ]
    .concat();
    let secret = String::from_utf8(lab.read("keys/7.key").unwrap()).unwrap();
    assert!(
        !shown.contains(&secret[15..35]) && !service.process.log().contains("station 7 is asleep")
    );
}
