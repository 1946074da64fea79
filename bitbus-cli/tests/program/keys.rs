//! Keyed TCP lines.

use crate::support::*;
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;

fn lab_with_keys(names: &[&str]) -> Lab {
    let lab = Lab::new();
    for name in names {
        lab.ok(&format!("keygen {name}"));
    }
    lab
}

#[test]
fn a_key_is_private_and_reads_however_it_was_saved_and_a_bad_one_is_named() {
    let lab = lab_with_keys(&["a.key"]);
    assert_eq!(
        lab.path("a.key").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    lab.fails("keygen a.key", 1, "exists");

    let station = lab.station(&format!("{LISTEN}?key=a.key"));
    let connect = station.line();
    let key = lab.read_text("a.key");
    let saved = format!(
        "\u{feff}\r\n{}\r\n",
        key.to_uppercase().replace('\n', "\r\n")
    );
    for bytes in [saved.clone().into_bytes(), utf16(&saved)] {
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
fn each_end_says_what_is_wrong_with_the_key_of_the_other() {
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
                let lab = lab_with_keys(&["a.key", "b.key"]);
                let station = lab.station(&format!("{LISTEN}{at_station} -v"));
                let command = format!("cmd --line {}{at_master} 7 0", station.line());
                lab.fails(&command, 3, master_says);
                station.wait_for(station_says);
                assert_eq!(station.count("is refused"), 1);
                assert_eq!(station.count("DISC"), 0);
            });
        }

        let lab = lab_with_keys(&["a.key"]);
        let master = lab.master(&format!("{LISTEN}?key=a.key"));
        let station = lab.station(&master.line());
        master.wait_for("it has no key");
        station.wait_for("needs a key");
        assert!(!master.log().contains("awake"));
    });
}

#[test]
fn traffic_is_secret_and_a_recording_does_nothing() {
    let lab = lab_with_keys(&["a.key"]);
    let station = lab.station(&format!("{LISTEN}?key=a.key"));
    let connect = station.line();
    let relay = Relay::to(&connect);
    lab.write("spec", "a secret profile");
    lab.ok(&format!("put --line {}?key=a.key 7 spec", relay.line));
    assert!(!String::from_utf8_lossy(&relay.take().bytes).contains("secret"));

    std::fs::remove_file(lab.path("station/spec")).unwrap();
    let mut replay = connect_to(&connect);
    replay.write_all(&relay.sent_onward()).unwrap();
    station.wait_for("altered or recorded");
    let _ = replay.read_to_end(&mut Vec::new());
    assert_eq!(lab.read("station/spec"), None);
}

#[test]
fn strangers_neither_displace_the_master_nor_keep_the_next_out() {
    let lab = lab_with_keys(&["a.key"]);
    let station = lab.station(&format!("{LISTEN}?key=a.key"));
    let connect = station.line();
    let keyed = format!("{connect}?key=a.key");
    // So slow that any newcomer to a bare line would take its place.
    let master = lab.master(&format!("{keyed} --period 700ms -v"));
    master.wait_for("station 7 is awake");
    let openings: [&[u8]; 4] = [
        b"",
        b"bitbus key 1\n",
        b"\x7e\x07\x53\x59\x22\x7e",
        &bytes(300),
    ];
    let crowd = || {
        let mut strangers = Vec::new();
        for opening in openings.iter().cycle().take(350) {
            let mut stream = connect_to(&connect);
            stream.write_all(opening).unwrap();
            strangers.push(stream);
        }
        strangers
    };
    let first = crowd();
    master.wait_for_count("order task 4", master.count("order task 4") + 3);
    assert!(!master.log().contains("the line is down") && !master.log().contains("asleep"));

    drop(master);
    drop(first);
    let _second = crowd();
    assert_eq!(lab.ok(&format!("cmd --line {keyed} 7 0 01")), "01");
    assert!(station.log().lines().count() < 15, "{}", station.log());
}

#[test]
fn with_a_key_each_one_bench_cannot_pass_for_another_and_no_key_is_shown() {
    let lab = lab_with_keys(&["keys/7.key", "keys/8.key"]);
    let config = format!("[[line]]\nurl = '{LISTEN}?key=keys'\nstations = '7-9'");
    let service = Service::start(&lab, &config, "");
    let connect = service.process.line();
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
    let secret = lab.read_text("keys/7.key");
    assert!(
        !shown.contains(&secret[15..35]) && !service.process.log().contains("station 7 is asleep")
    );
}
