//! A station and a master whose log, events and capture nobody reads. So they cannot say which
//! ports they have, and the tests reserve them.

use crate::support::*;
use rustix::fs::{CWD, Mode, OFlags, fcntl_setfl, mkfifoat};
use rustix::process::{Pid, Signal, kill_process};
use std::io::{BufRead, BufReader, PipeReader, Write};
use std::process::Child;

/// A process whose standard output and standard error are a pipe that is full from the start. Its
/// capture is a named pipe that is never opened. Dropping it is `kill -9`.
struct Stalled {
    child: Child,
    pipe: PipeReader,
}

impl Stalled {
    fn start(lab: &Lab, arguments: &str) -> Self {
        let (pipe, mut writer) = std::io::pipe().unwrap();
        fcntl_setfl(&writer, OFlags::NONBLOCK).unwrap();
        while writer.write(b"\n").is_ok() {}
        fcntl_setfl(&writer, OFlags::empty()).unwrap();
        mkfifoat(CWD, lab.path("bus.pcap"), Mode::RWXU).unwrap();
        let mut command = lab.command(
            PROGRAM,
            &format!("{arguments} -v --json --capture bus.pcap"),
        );
        let child = command
            .stdout(writer.try_clone().unwrap())
            .stderr(writer)
            .spawn()
            .unwrap();
        Self { child, pipe }
    }

    fn terminate(&mut self) -> Option<i32> {
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
        eventually("an exit", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Stalled {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn a_station_trips_its_interlock_and_stops_when_told() {
    let lab = Lab::new();
    let (listen, connect) = reserved_line();
    lab.write(
        "station.toml",
        format!(
            "line = '{listen}'\naddress = 7\ndir = 'bench'\n\
             [[point]]\nname = 'temperature'\nvalue = 20.0\nwritable = true\n\
             [[point]]\nname = 'output'\nvalue = true\nwritable = true\n\
             [[interlock]]\npoint = 'temperature'\nabove = 45\nstale_after = '1h'\nset = {{ output = false }}"
        ),
    );
    lab.ok("station --check --config station.toml");
    let mut station = Stalled::start(&lab, "station --config station.toml");
    let target = format!("--line {connect}?timeout=2s 7");
    eventually("an answer", || {
        lab.succeeds(&format!("write {target} temperature 90"))
    });
    lab.wait_until_read(&format!("{target} output"), "false");
    assert_eq!(station.terminate(), Some(0));
}

#[test]
fn a_master_notifies_and_says_later_how_much_of_its_log_is_missing() {
    let lab = Lab::new();
    let oven = Oven::start();
    let receiver = Receiver::up();
    let port = reserved_port();
    let rest = format!("{}\n[http]\nlisten = {port}", receiver.notify_table("hook"));
    lab.write("lab.toml", oven.config() + &rest);
    let mut master = Stalled::start(&lab, "master --config lab.toml");

    // Its trace is larger than the queue.
    lab.write("large", bytes(600_000));
    let put = format!("put --server http://127.0.0.1:{port} 7 large");
    eventually("a transfer", || lab.succeeds(&put));
    oven.temperature.set(60.0);
    eventually("the notice", || !receiver.told("hook", "high").is_empty());

    let mut lines = BufReader::new(&master.pipe)
        .lines()
        .map(Result::unwrap)
        .take(200_000);
    assert!(lines.any(|line| line.contains("lines are missing here")));
    assert_eq!(master.terminate(), Some(0));
}
