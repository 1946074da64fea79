use crate::support::*;
use rustix::process::Signal;

const SIZES: [usize; 3] = [0, 550, 1_000_000];
/// A busy machine can hold a pty up for longer than a scan waits by default.
const PATIENT: &str = "timeout=500ms";

/// Records and time flow between the two services, then every one-shot command has its turn.
fn exchange(lab: &Lab, station_line: &str, master_line: &str, options: &str) {
    exchange_between((lab, station_line), (lab, master_line), options);
}

/// The two ends share a directory, and may be different builds.
pub fn exchange_between(
    (bench, station_line): (&Lab, &str),
    (lab, master_line): (&Lab, &str),
    options: &str,
) {
    let mut station = bench.station(station_line);
    let mut master = lab.master(&format!("{master_line} {options}"));
    SIZES
        .iter()
        .for_each(|size| lab.write(&format!("station/records/{size}.bin"), bytes(*size)));
    station.wait_for("station 7 has the master's time");
    eventually("collection", || lab.names("station/archived").len() == 3);
    assert_eq!(master.stop(Signal::INT), Some(0));

    let target = format!("--line {master_line} {options} 7");
    for size in SIZES {
        assert!(lab.read(&format!("master/archive/7/{size}.bin")) == Some(bytes(size)));
        assert_eq!(
            lab.json(&format!("put {target} master/archive/7/{size}.bin sent"))["size"],
            size
        );
        lab.ok(&format!("get {target} sent back"));
        assert!(
            lab.read("station/sent") == Some(bytes(size)) && lab.read("back") == Some(bytes(size))
        );
    }
    let clock = lab.json(&format!("time {target}"));
    assert!(
        clock["synchronised"] == true && clock["offset"].as_f64().unwrap().abs() < 1.0,
        "{clock}"
    );
    assert_eq!(lab.ok(&format!("cmd {target} 0 7e7d00")), "7e7d00");
    assert_eq!(
        lab.ok(&format!("purge {target} --dir master")),
        "3 removed, 0 kept"
    );
    assert_eq!(lab.ok(&format!("ls {target}")), "   1000000  sent");
    lab.ok(&format!("rm {target} sent"));
    assert_eq!(lab.ok(&format!("ls {target} --json")), "[]");
    lab.ok(&format!("reset {target}"));
    assert_eq!(lab.json(&format!("time {target}"))["synchronised"], false);
    assert_eq!(
        lab.json(&format!("time {target} --set"))["synchronised"],
        true
    );
    let found = lab.json(&format!("scan --line {master_line} --stations 6-8"));
    assert_eq!(
        (
            found.as_array().unwrap().len(),
            &found[0]["address"],
            &found[0]["buffer"]
        ),
        (1, &7.into(), &54.into())
    );
    assert_eq!(station.stop(Signal::TERM), Some(0));
}

#[test]
fn over_a_pty() {
    let lab = Lab::new();
    let _cable = Cable::new([&lab.path("a"), &lab.path("b")], false);
    exchange(
        &lab,
        "serial:a?baud=115200",
        &format!("serial:b?baud=115200&{PATIENT}"),
        "",
    );
}

#[test]
fn over_a_pty_whose_adapters_echo() {
    let lab = Lab::new();
    let _cable = Cable::new([&lab.path("a"), &lab.path("b")], true);
    exchange(&lab, "serial:a", &format!("serial:b?{PATIENT}"), "");
}

#[test]
fn over_tcp_to_a_listening_station_with_the_paper_s_protocol() {
    let (listen, connect) = tcp_line();
    exchange(&Lab::new(), &listen, &connect, "--plain");
}

#[test]
fn over_tcp_to_a_listening_master() {
    let (listen, connect) = tcp_line();
    exchange(&Lab::new(), &connect, &listen, "");
}

#[test]
fn several_stations_connect_to_one_master() {
    let (lab, (listen, connect)) = (Lab::new(), tcp_line());
    lab.write("STATIONS", "\u{feff}1,2\r\n3\r\n");
    let master = lab.start(&format!(
        "master --line {listen} --stations STATIONS --dir master --json"
    ));
    let _stations = [1, 2, 3].map(|number| {
        lab.write(&format!("{number}/records/run"), [number]);
        lab.start(&format!(
            "station --line {connect} --address {number} --dir {number}"
        ))
    });
    master.wait_for_count(r#"{"event":"archived""#, 3);
    (1..=3).for_each(|number| {
        assert_eq!(
            lab.read(&format!("master/archive/{number}/run")),
            Some(vec![number])
        )
    });
}
