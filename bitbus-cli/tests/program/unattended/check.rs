//! `bitbus master --check`, and where the data goes under systemd.

use super::*;

const LINE: &str =
    "[[line]]\nurl = 'tcp://127.0.0.1:1'\nstations = '1-7'\nnames = { 7 = 'oven' }\n";

#[test]
fn it_shows_the_rule_that_results_for_a_point() {
    let lab = Lab::new();
    let rules = "[[point]]\nname = 'temperature'\nalarm = { high = 45 }\n[[point]]\nname = '*'\nperiod = 2\nalarm = {}";
    lab.write("lab.toml", format!("{LINE}{rules}"));
    let shown = lab.ok("master --config lab.toml --check --explain oven/temperature");
    assert_eq!(
        shown.lines().skip(1).collect::<Vec<_>>(),
        [
            r#"on main, "temperature" of station 7: scanned every 2s; alarm above 45"#,
            r#"  from "temperature": alarm above 45"#,
            r#"  from "*": scanned every 2s; alarm only if it is stale or has failed"#
        ]
    );
    lab.fails(
        "master --config lab.toml --check --explain 9/temperature",
        1,
        "no listed station",
    );
}

#[test]
fn mistakes_in_notices_and_limits_are_named_and_risks_are_warnings() {
    let lab = Lab::new();
    for (tables, code, words) in [
        ("[[notify]]", 1, "line 5: give either url or command"),
        (
            "[[notify]]\nurl = 'ntfy.sh/lab'",
            1,
            "line 6: write a whole URL",
        ),
        (
            "[[notify]]\ncommand = 'mail -s lab root'",
            1,
            "no shell is used",
        ),
        ("[[notify]]\ncommand = []", 1, "no shell is used"),
        (
            "[[notify]]\ncommand = 'true'\nlevel = 'high'",
            1,
            "use one of warning, alarm",
        ),
        (
            "[[notify]]\nurl = 'https://example.org/a secret'",
            1,
            "\n    (a secret)",
        ),
        (
            "[[notify]]\nurl = 'http://localhost'\nheaders = { Title = '°C' }",
            1,
            "use ASCII",
        ),
        (
            "[[notify]]\nheaders = 'X-Key: hush'",
            1,
            "invalid type: text, expected a map\n    (a secret)",
        ),
        (
            "[heartbeat]\nurl = 'http://localhost'\nperiod = 0",
            1,
            "100 ms or more",
        ),
        (
            "[[point]]\nname = 'x'\nalarm = { high = 1, smoothed = true }",
            1,
            "need a time constant",
        ),
        ("[[notify]]\ncommand = 'lab.toml'", 0, "write ./ before"),
        ("[[notify]]\ncommand = './lab.toml'", 0, "chmod +x"),
        (
            "[[point]]\nname = 'x'\nalarm = {}",
            0,
            "nobody is told of an alarm",
        ),
        (
            "[http]\nhosts = ['lab.example.org']",
            0,
            "has hosts and no token",
        ),
        ("[notify]\n[notify]", 1, "write double brackets"),
        ("period = 2", 0, "a round of 7 polls takes 14.0 s"),
        (
            "[mqtt]\nhost = 'localhost'\nname = 'a'\npassword = 'x'",
            0,
            "a password and no username",
        ),
    ] {
        lab.write("lab.toml", format!("{LINE}{tables}"));
        lab.fails("master --config lab.toml --check", code, words);
    }
}

#[test]
fn under_systemd_the_data_goes_to_the_state_directory_unless_it_lies_beside_the_file() {
    let lab = Lab::new();
    let (_, line) = reserved_line();
    lab.write("etc/lab.toml", LINE.replace("tcp://127.0.0.1:1", &line));
    let start = || {
        let mut command = lab.command(PROGRAM, "master --config etc/lab.toml");
        command.env("STATE_DIRECTORY", lab.path("state"));
        let master = Process::start(command);
        master.wait_for("polling");
        master
    };
    drop(start());
    assert!(lab.names("etc") == ["lab.toml"] && lab.read("state/history.sqlite").is_some());
    lab.write("etc/archive/1/run.csv", "earlier");
    let _master = start();
    assert!(lab.read("etc/history.sqlite").is_some());
}
