//! The one-shot commands, on a line and through a server, and the history that a master keeps.

use crate::support::*;

/// The same commands give the same results on a line of their own and through a server.
pub fn exercise(lab: &Lab, oven: &Oven, via: &str) {
    exercise_points(lab, oven, via);
    exercise_files(lab, via);
    exercise_commands(lab, via);
}

fn exercise_points(lab: &Lab, oven: &Oven, via: &str) {
    assert_eq!(
        lab.ok(&format!("write {via} 7 setpoint -2.5")),
        "setpoint = -2.5 A"
    );
    assert_eq!(oven.setpoint.get(), Some(-2.5));
    assert_eq!(
        lab.ok(&format!("read {via} 7 setpoint temperature")),
        "setpoint = -2.5 A\ntemperature = 21.5 °C"
    );
    assert_eq!(
        lab.json(&format!("write {via} 7 {} 0b110", Oven::ODD_NAME))["value"],
        6
    );
    assert!(lab.ok(&format!("read {via} 7")).ends_with("% = 0x0006"));
    assert_eq!(
        lab.ok(&format!("write {via} --stations 7 @0x120 3")),
        "setpoint = 3 A"
    );
    assert_eq!(
        lab.ok(&format!("read {via} --stations 7 @288")),
        "setpoint = 3 A"
    );
    lab.fails(
        &format!("read {via} --stations 7 @289"),
        3,
        "no point has the address 0x0121",
    );
    lab.fails(
        &format!("write {via} 7 setpoint 21"),
        4,
        "its range is -5 to 20 A",
    );
    lab.fails(&format!("write {via} 7 setpoint 1,5"), 3, "not a comma");
    lab.fails(
        &format!("write {via} 7 temperature 1"),
        4,
        "can only be read",
    );
    lab.fails(&format!("write {via} 7 set 1"), 4, "it has [\"setpoint\"");

    for (words, value) in [("7 setpoint -1e-3", -0.001), ("7 setpoint -.5", -0.5)] {
        assert_eq!(lab.json(&format!("write {via} {words}"))["value"], value);
    }
}

fn exercise_files(lab: &Lab, via: &str) {
    lab.fails(
        &format!("get {via} 7 x absent/x"),
        1,
        "there is no directory absent",
    );
    lab.write("local", bytes(200_000));
    let sent = lab.json(&format!("put {via} 7 local specs/a%20#?"));
    assert_eq!(lab.json(&format!("get {via} 7 specs/a%20#? back")), sent);
    assert!(lab.read("back") == Some(bytes(200_000)));
    assert_eq!(
        lab.ok(&format!("ls {via} 7 specs")),
        "    200000  specs/a%20#?"
    );
    assert_eq!(
        lab.ok(&format!("rm {via} 7 specs/a%20#?")),
        "removed specs/a%20#?"
    );
    lab.fails(&format!("get {via} 7 absent"), 4, "there is no file");
}

fn exercise_commands(lab: &Lab, via: &str) {
    assert_eq!(lab.ok(&format!("cmd {via} 7 0 01ff")), "01ff");
    lab.fails(&format!("cmd {via} 7 2 --timeout 1"), 5, "outcome unknown");
    lab.fails(&format!("cmd {via} 8 0 --timeout 200ms"), 3, "never sent");
    assert_eq!(
        lab.json(&format!("time {via} 7 --set"))["synchronised"],
        true
    );
    assert_eq!(
        lab.json(&format!("scan {via} --stations 7"))[0]["address"],
        7
    );
    assert_eq!(lab.ok(&format!("reset {via} 7")), "station 7 was reset");
}

#[test]
fn one_shot_commands_on_a_line() {
    let oven = Oven::start();
    exercise(&Lab::new(), &oven, &format!("--line {}", oven.line));
}

#[test]
fn one_shot_commands_through_a_server() {
    let (lab, oven, service) = oven_and_master();
    let via = service.via();
    exercise(&lab, &oven, &via);
    assert_eq!(
        lab.ok(&format!("write {via} 7 setpoint=1.5")),
        "setpoint = 1.5 A"
    );
    oven.save_record(b"data");
    service.process.wait_for("archived 7/");
    assert_eq!(lab.ok(&format!("purge {via} oven")), "1 removed, 0 kept");

    let nobody_listens = format!("--server http://127.0.0.1:{}", reserved_port());
    lab.fails(
        &format!("reset {nobody_listens} 7"),
        3,
        "never sent: cannot reach",
    );
}

#[test]
fn the_history_survives_kill_9() {
    let lab = Lab::new();
    let oven = Oven::start();
    let mut seen = 0;
    for _ in 0..3 {
        let service = Service::start(&lab, &oven.config(), "");
        let stored = || service.list("/api/history?point=temperature").len();
        assert!(stored() >= seen);
        eventually("more history", || stored() > seen);
        seen = stored();
    }
    let csv = lab.ok("history --point temperature --from 1h");
    assert!(
        csv.starts_with("\u{feff}time,line,station,point,value,unit,quality\r\n")
            && csv.lines().count() > seen,
        "{csv}"
    );
    assert!(csv.ends_with("Z,main,7,temperature,21.5,°C,fresh"), "{csv}");
    assert!(
        lab.ok("history")
            .contains(",\"'=<b>a/b+#\"\"\\%\",5,,fresh")
    );
    assert_eq!(lab.ok("history --to 2020-01-01 --json"), "[]");
    lab.fails("history --from 01/02/2024", 2, "write 2026-03-14");
    assert_eq!(lab.ok("history --point te* --station MAIN:7"), csv);
    let first = &csv.lines().nth(1).unwrap()[..19];
    assert_eq!(
        lab.ok(&format!("history --point temperature --from {first}+00:01")),
        csv
    );
    assert_eq!(
        lab.ok(&format!("history --json --from {first}-01:00")),
        "[]"
    );
    let service = Service::start(&lab, &oven.config(), "");
    assert!(
        lab.ok(&format!(
            "history --server {} --station oven --point temp*",
            service.url
        ))
        .starts_with(&csv)
    );
}

#[test]
fn a_server_that_hangs_is_given_up() {
    let (_silent, address) = listener();
    let command = format!("time --server {address} 7 --timeout 1s");
    Lab::new().fails(&command, 5, "does not answer");
}
