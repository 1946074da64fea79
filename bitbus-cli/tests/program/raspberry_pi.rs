//! The 64-bit ARM build under qemu-user, against this computer's. `.ci/check-raspberry-pi` sets it up.

use crate::support::*;
use rustix::process::Signal;

fn host_and_pi() -> (Lab, Lab) {
    let program = std::env::var_os("BITBUS_EMULATED").expect("run .ci/check-raspberry-pi");
    let host = Lab::new();
    let pi = host.with_program(program);
    (host, pi)
}

#[test]
#[ignore = "needs qemu-user and the ARM build"]
fn a_station_takes_and_gives_files_on_a_keyed_line() {
    let (host, pi) = host_and_pi();
    pi.ok("keygen lab.key");
    let station = pi.station(&format!("{LISTEN}?key=lab.key"));
    let line = format!("--line {}?key=lab.key 7", station.line());

    host.write("big", bytes(100_000));
    host.ok(&format!("put {line} big"));
    host.ok(&format!("get {line} big copy"));
    assert_eq!(host.read("copy"), Some(bytes(100_000)));
}

#[test]
#[ignore = "needs qemu-user and the ARM build"]
fn a_master_archives_records_and_writes_a_history() {
    let (host, pi) = host_and_pi();
    let oven = Oven::start();
    let station = pi.station(LISTEN);
    host.write("station/records/run.csv", "25.1\n");
    let files_line = format!("name = 'files'\nurl = '{}'\nstations = 7", station.line());
    let config = format!("{}\n[[line]]\n{files_line}", oven.config());

    let mut master = Service::start(&pi, &config, "");
    host.wait_until_holds("archive/files/7/run.csv", "25.1\n");
    master.wait_for_points(3);
    assert_eq!(master.process.stop(Signal::INT), Some(0));
    assert!(host.ok("history --point temperature").contains(",21.5,"));
}
