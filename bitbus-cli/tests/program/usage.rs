//! What users get wrong, and the small conveniences of the commands.

use crate::support::*;

#[test]
fn failures_name_their_cause_and_exit_by_outcome() {
    let lab = Lab::new();
    let (listen, connect) = reserved_line();
    lab.fails(&format!("cmd --line {connect} 7 0"), 3, "cannot connect");
    let _station = lab.station(&listen);
    lab.fails(
        &format!("cmd --line {connect} 8 0"),
        3,
        "never sent: the station does not answer",
    );
    lab.fails(
        &format!("cmd --line {connect} 7 0x10"),
        4,
        "no handler for function 0x10",
    );
    lab.fails(
        &format!("cmd --line {connect} 7 0 abc"),
        2,
        "two hex digits",
    );
    lab.fails(&format!("cmd --line {connect} 251 0"), 2, "1 to 250");
    lab.fails(
        &format!("cmd --line {connect} --buffer 19 7 0"),
        2,
        "20 to 255",
    );
    lab.fails(
        &format!("get --line {connect} 7 absent"),
        4,
        "there is no file \"absent\"",
    );
    lab.fails(
        &format!("get --line {connect} 7 ../x"),
        4,
        "begin with a dot",
    );
    lab.fails(
        &format!("put --line {connect} 7 absent"),
        1,
        "cannot read absent",
    );
    lab.fails(&format!("purge --line {connect} 7"), 1, "--dir");
    lab.fails("ls --line /dev/ttyUSB0 7", 2, "serial:/dev/ttyUSB0");
    lab.fails("ls --line serial:absent 7", 1, "/dev/serial/by-id");
    lab.fails(
        &format!("master --line {connect} --stations absent --dir x"),
        2,
        "nor a file",
    );
    lab.fails(
        &format!("station --line {listen} --address 1 --dir x"),
        1,
        "in use",
    );
    let problem: serde_json::Value =
        serde_json::from_str(&lab.run(&format!("cmd --line {connect} 7 9 --json")).out).unwrap();
    assert_eq!(problem["outcome"], "refused");
    assert_eq!(problem["result"], 0xe0);
    assert_eq!(lab.names(""), ["station"], "nothing is left behind");
}

#[test]
fn verbose_shows_decoded_frames_and_one_shot_commands_never_poll() {
    let lab = Lab::new();
    let station = lab.station(LISTEN);
    let connect = station.line();
    let ran = lab.run(&format!("cmd -v --plain --line {connect} 7 0 2a"));
    assert_eq!(ran.out, "2a");
    for words in [
        ">   7 DISC",
        "<   7 UA",
        "RAC node \"bitbus\"",
        "order task 2: closed-loop command, echo 2a",
    ] {
        assert!(ran.err.contains(words), "{}", ran.err);
    }
    assert!(!ran.err.contains("task 4"));
}

#[test]
fn transfers_take_pipes_and_folders() {
    let lab = Lab::new();
    let station = lab.station(LISTEN);
    let connect = station.line();
    lab.write("in/.hidden", "text");
    let mut put = lab.command(PROGRAM, &format!("put --line {connect} 7 - specs/piped"));
    output_of(put.stdin(std::fs::File::open(lab.path("in/.hidden")).unwrap()));
    lab.ok(&format!("put --line {connect} 7 in/.hidden shown"));
    assert_eq!(
        lab.ok(&format!("get --line {connect} 7 specs/piped -")),
        "text"
    );
    lab.ok(&format!("get --line {connect} 7 specs/piped in"));
    assert_eq!(lab.names("in"), [".hidden", "piped"]);
}

#[test]
fn a_read_only_station_refuses_a_put() {
    let lab = Lab::new();
    let station = lab.station(&format!("{LISTEN} --read-only"));
    let connect = station.line();
    lab.write("file", "text");
    lab.fails(&format!("put --line {connect} 7 file"), 4, "read-only");
}

#[test]
fn a_second_master_on_a_directory_is_refused_and_told_who_has_it() {
    let lab = Lab::new();
    let (_, line) = reserved_line();
    let first = lab.master(&line);
    let owner = format!(
        "in use by another master (process {} on",
        first.pid().as_raw_nonzero()
    );
    lab.fails(
        &format!("master --line {line} --stations 8 --dir master"),
        1,
        &owner,
    );
    lab.write(
        "lab.toml",
        format!("dir = 'master'\n[[line]]\nname = 'b'\nurl = '{line}'\nstations = 8"),
    );
    lab.fails("master --config lab.toml", 1, &owner);
    std::fs::create_dir(lab.path("other")).unwrap();
    std::os::unix::fs::symlink("../master/archive", lab.path("other/archive")).unwrap();
    lab.fails(
        &format!("master --line {line} --stations 8 --dir other"),
        1,
        &owner,
    );
    drop(first);
    lab.master(&line);
}

#[test]
fn a_one_shot_command_that_listens_on_port_0_says_which_port_it_has() {
    let lab = Lab::new();
    let command = lab.start(&format!("cmd --line {LISTEN} 7 0 c0ffee"));
    let _station = lab.station(&command.line());
    command.wait_for("c0ffee");
}

#[test]
fn a_time_with_no_unit_in_a_url_draws_one_warning() {
    const WARNING: &str = "means 500 milliseconds";
    let lab = Lab::new();
    let station = lab.station(LISTEN);
    let url = format!("{}?timeout=500", station.line());
    let ran = lab.run(&format!("cmd --line {url} 7 0"));
    assert_eq!(ran.err.matches(WARNING).count(), 1, "{ran:?}");

    let master = Service::start(&lab, &format!("[[line]]\nurl = '{url}'\nstations = 7"), "");
    master.process.wait_for("station 7 is awake");
    assert_eq!(master.process.count(WARNING), 1);
}
