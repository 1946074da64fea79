//! A master whose settings and keys lie where files are given out.

use crate::support::*;

#[test]
fn the_settings_and_keys_of_a_master_are_not_given_out_and_refusals_are_logged() {
    let lab = Lab::new();
    lab.write("archive/7/run.csv", "1,2");
    lab.ok("keygen archive/7/line.key");
    lab.ok("keygen archive/7/stray.key");
    let config = format!(
        "dir = '../..'\n[[line]]\nurl = '{LISTEN}?key=line.key'\nstations = '7-8'\n\
         [[allow]]\nfrom = 7\nto = 8\ncall = 'reset_interlocks'\nwrite = 'temperature_interlock'\n\
         [http]\nlisten = 0\ntoken = '{TOKEN}'\nread_token = 'read-token-0123456789'"
    );
    lab.write("archive/7/lab.toml", config);
    let warnings = lab.run("master --check --config archive/7/lab.toml").err;
    for words in [
        "lab.toml lies in",
        "line.key lies in",
        "names reset_interlocks",
        "names temperature_interlock",
    ] {
        assert!(warnings.contains(words), "{warnings}");
    }

    let master = Service::of(lab.start("master --config archive/7/lab.toml"));
    std::fs::hard_link(
        lab.path("archive/7/lab.toml"),
        lab.path("archive/7/notes.txt"),
    )
    .unwrap();
    let reader = "authorization: Bearer read-token-0123456789\r\n";
    let download = |name: &str| master.raw(&format!("GET /api/archive/7/{name}"), reader, b"");
    assert_eq!(download("run.csv").body, b"1,2");
    for name in ["lab.toml", "notes.txt", "line.key", "stray.key"] {
        let refusal = download(name);
        assert!(refusal.status >= 400, "{name}");
        assert_contains(&refusal.text(), "is not given out");
    }

    let write = master.raw("PUT /api/stations/7/points/output", reader, b"{}");
    assert_eq!(write.status, 403);
    master
        .process
        .wait_for("PUT /api/stations/7/points/output: refused: this token is read-only");
}

#[test]
fn a_station_logs_the_puts_and_removals_that_it_refuses() {
    let lab = Lab::new();
    let station = lab.station(&format!("{LISTEN} --read-only"));
    let connect = station.line();
    lab.write("profile", "20 A");
    lab.fails(&format!("put --line {connect} 7 profile"), 4, "read-only");
    station.wait_for("a request to put \"profile\" is refused");
    lab.fails(&format!("rm --line {connect} 7 profile"), 4, "read-only");
    station.wait_for("a request to remove \"profile\" is refused");
}
