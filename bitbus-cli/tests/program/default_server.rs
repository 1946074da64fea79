//! Commands that are given no `--server`.

use crate::support::*;
use std::process::Command;

/// Set for the test when it runs in a network of its own.
const IS_ISOLATED: &str = "BITBUS_TEST_IS_ISOLATED";

#[test]
fn the_flags_of_a_line_need_a_line() {
    let lab = Lab::new();
    let (_, line) = reserved_line();
    let via = format!("--server http://127.0.0.1:{}", reserved_port());
    for command in ["read --plain 7", "read --buffer 54 7", "scan --bauds 9600"] {
        lab.fails(&format!("{command} {via}"), 2, "cannot be used with");
    }
    lab.fails(
        &format!("read {via} --line {line} 7"),
        2,
        "cannot be used with",
    );
    lab.fails(&format!("history {via} --dir ."), 2, "cannot be used with");
}

/// The default port may be a real master's, so this runs itself again in a network namespace,
/// where every port is its own.
#[test]
#[ignore = "needs a network namespace and iproute2"]
fn every_command_has_the_same_default_server() {
    if std::env::var_os(IS_ISOLATED).is_some() {
        with_no_master_each_says_what_to_give();
        each_reaches_the_master();
        return;
    }

    let this_test = "default_server::every_command_has_the_same_default_server";
    let mut isolated = Command::new("unshare");
    isolated
        .args(["--map-root-user", "--net", "sh", "-c"])
        .arg(r#"ip link set lo up && exec "$0" --ignored --exact "$1""#)
        .arg(std::env::current_exe().unwrap())
        .arg(this_test)
        .env(IS_ISOLATED, "1");
    assert_contains(&output_of(&mut isolated), "1 passed");
}

fn with_no_master_each_says_what_to_give() {
    let lab = Lab::new();
    for (command, alternative) in [
        ("read 7", ", or --line URL"),
        ("scan", ", or --line URL"),
        ("history", ", or --dir DIR"),
        ("notify", ", or --config FILE"),
        ("alarms", ""),
        ("reload", ""),
        ("watch 7/temperature", ""),
    ] {
        lab.fails(command, 3, "never sent: cannot reach http://127.0.0.1:8149");
        let remedy = format!("Give --server URL if it serves HTTP elsewhere{alternative}");
        lab.fails(command, 3, &remedy);
    }

    // These can only mean a line or a file, so they ask no server.
    for command in ["read --plain 7", "read --buffer 54 7", "scan --bauds 9600"] {
        lab.fails(command, 2, "--line <URL>");
    }
    for command in ["history --dir .", "history --back-up copy"] {
        lab.fails(command, 1, "there is no history at");
    }
}

fn each_reaches_the_master() {
    let lab = Lab::new();
    let oven = Oven::start();
    lab.write("lab.toml", oven.config() + "[http]");
    let mut master = Service::restart(&lab);
    assert_eq!(master.url, "http://127.0.0.1:8149");
    master.wait_for_points(3);

    let elsewhere = Lab::new();
    assert_eq!(elsewhere.ok("write oven setpoint 3"), "setpoint = 3 A");
    assert_eq!(elsewhere.ok("read oven setpoint"), "setpoint = 3 A");
    assert_contains(&elsewhere.ok("rac 7 info"), "bitbus");
    assert!(elsewhere.json("alarms").is_array());
    eventually("the history", || {
        elsewhere.ok("history --station oven").contains(",21.5,")
    });

    // Beside its file, `history` reads that, and needs no master.
    master.process.stop(rustix::process::Signal::TERM);
    assert_contains(&lab.ok("history"), ",21.5,");
}
