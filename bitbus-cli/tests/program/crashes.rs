//! `kill -9` at every step of put, get, archive and purge.

use crate::support::*;
use std::os::unix::process::CommandExt;

const OLD: &[u8] = b"the old file";
/// Steps that are tried side by side. Most of each is a master's listening before it speaks.
const STEPS_AT_ONCE: usize = 8;
/// The writes with which a link opens, before any file is touched.
const HANDSHAKE_WRITES: usize = 8;

/// Which end is killed or traced.
#[derive(Clone, Copy, PartialEq)]
enum End {
    Station,
    Master,
}

const BOTH_ENDS: [End; 2] = [End::Station, End::Master];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Work {
    Put,
    Get,
    Archive,
    Purge,
}

const ALL_WORK: [Work; 4] = [Work::Put, Work::Get, Work::Archive, Work::Purge];

impl Work {
    fn prepare(self, content: &[u8]) -> Lab {
        let lab = Lab::new();
        let files: &[(&str, &[u8])] = match self {
            Self::Put => &[("local", content), ("station/file", OLD)],
            Self::Get => &[("station/file", content), ("local", OLD)],
            Self::Archive => &[("station/records/run", content)],
            Self::Purge => &[
                ("station/archived/run", content),
                ("master/archive/7/run", content),
                ("station/archived/only", OLD),
            ],
        };
        for (name, content) in files {
            lab.write(name, content);
        }
        lab
    }

    fn arguments(self, line: &str) -> String {
        let arguments = match self {
            Self::Put => "put 7 local file",
            Self::Get => "get 7 file local",
            Self::Archive => "master --stations 7 --dir master --period 20ms",
            Self::Purge => "purge 7 --dir master",
        };
        format!("{arguments} --buffer 255 --line {line}?timeout=2s")
    }

    /// Asserts what must hold at every moment, and says whether the work is done.
    fn check(self, lab: &Lab, content: &[u8]) -> bool {
        let is_new = |name: &str| lab.holds(name, content);
        let old_or_new = |name: &str| {
            let held = lab.read(name).unwrap();
            assert!(held == OLD || held == content, "{name} is neither");
            held == content
        };
        match self {
            Self::Put => old_or_new("station/file"),
            Self::Get => old_or_new("local"),
            Self::Archive => {
                // In the order in which the record moves, since it may be moving now.
                let waiting = is_new("station/records/run");
                let moved = is_new("station/archived/run");
                let archived = lab.names("master/archive/7");
                assert!(
                    archived.is_empty() || (archived == ["run"] && is_new("master/archive/7/run")),
                    "{archived:?}"
                );
                assert!(if moved { !archived.is_empty() } else { waiting });
                moved
            }
            Self::Purge => {
                assert!(is_new("master/archive/7/run"));
                assert!(lab.holds("station/archived/only", OLD));
                lab.read("station/archived/run").is_none()
            }
        }
    }

    /// Runs it undisturbed, and returns the traffic that this took.
    fn complete(self, lab: &Lab, content: &[u8]) -> Traffic {
        let (_station, relay) = station_behind_relay(lab);
        let _master = lab.start(&self.arguments(&relay.line));
        eventually("the end of the work", || self.check(lab, content));
        relay.take()
    }

    /// Starts both ends, `traced` under strace with `options`. Returns that one and the other.
    fn start_traced(self, lab: &Lab, traced: End, options: &str) -> (Traced, Process) {
        // The station may be killed before it can say which port it has.
        let (listen, connect) = reserved_line();
        let station = format!("station --line {listen} --address 7 --dir station");
        let master = self.arguments(&connect);
        match traced {
            End::Station => (Traced::start(lab, options, &station), lab.start(&master)),
            End::Master => (Traced::start(lab, options, &master), lab.start(&station)),
        }
    }
}

fn station_behind_relay(lab: &Lab) -> (Process, Relay) {
    // Reserved, since the relay may dial it after the station has been killed.
    let (listen, connect) = reserved_line();
    let station = lab.station(&format!("{listen} --buffer 255"));
    (station, Relay::to(&connect))
}

/// Kills `victim` after `step` writes, and then the other end. Returns the traffic that it takes
/// to complete the work from there.
fn kill_at(step: usize, victim: End, work: Work, content: &[u8]) -> Traffic {
    let lab = work.prepare(content);
    let (station, relay) = station_behind_relay(&lab);
    relay.allow(Some(step));
    let mut master = lab.start(&work.arguments(&relay.line));
    eventually("the step", || {
        relay.is_holding() || master.exited().is_some()
    });

    let [killed_first, survivor] = match victim {
        End::Station => [station, master],
        End::Master => [master, station],
    };
    drop(killed_first);
    relay.allow(None);
    work.check(&lab, content);
    drop(survivor);
    work.check(&lab, content);
    work.complete(&lab, content)
}

#[test]
fn either_process_may_be_killed_between_any_two_frames() {
    let content = &bytes(550);
    for work in ALL_WORK {
        let writes = work.complete(&work.prepare(content), content).writes;
        let kill_from = move |first: usize| {
            for step in (first..writes).step_by(STEPS_AT_ONCE) {
                for victim in BOTH_ENDS {
                    kill_at(step, victim, work, content);
                }
            }
        };
        std::thread::scope(|scope| {
            for offset in 0..STEPS_AT_ONCE {
                scope.spawn(move || kill_from(HANDSHAKE_WRITES + offset));
            }
        });
    }
}

#[test]
fn a_killed_transfer_resumes_where_it_stopped() {
    let content = &bytes(500_000);
    for work in [Work::Put, Work::Get, Work::Archive] {
        let whole = work.complete(&work.prepare(content), content);
        for victim in BOTH_ENDS {
            kill_at(whole.writes / 3, victim, work, content);
        }

        let late = whole.writes * 3 / 4;
        kill_at(late, End::Station, work, content);
        let resumed_bytes = kill_at(late, End::Master, work, content).bytes.len();
        let whole_bytes = whole.bytes.len();
        assert!(
            resumed_bytes < whole_bytes * 2 / 3,
            "{work:?} took {resumed_bytes} bytes of {whole_bytes}"
        );
    }
}

/// The program under strace, which writes to the file `trace`.
struct Traced {
    strace: Process,
}

impl Traced {
    fn start(lab: &Lab, options: &str, arguments: &str) -> Self {
        let mut command = lab.command("strace", &format!("-f -qq -y -o trace {options}"));
        command.arg(PROGRAM).args(arguments.split_whitespace());
        // strace's tracee outlives it unless the whole group is killed.
        command.process_group(0);
        Self {
            strace: Process::start(command),
        }
    }
}

impl Drop for Traced {
    fn drop(&mut self) {
        let _ =
            rustix::process::kill_process_group(self.strace.pid(), rustix::process::Signal::KILL);
    }
}

/// Kills `victim` at its first `call`, then at its second, and so on until the work is done before
/// that comes. Returns the number of kills.
fn kill_at_each_call(call: &str, victim: End, work: Work, content: &[u8]) -> usize {
    let mut kills = 0;
    loop {
        let lab = work.prepare(content);
        let nth = kills + 1;
        let options = format!("-e trace={call} -e inject={call}:signal=KILL:when={nth}");
        let (mut traced, mut other) = work.start_traced(&lab, victim, &options);
        eventually("a kill or the end", || {
            let has_exit = traced.strace.exited().is_some() || other.exited().is_some();
            // A master that archives never exits by itself.
            has_exit || (work == Work::Archive && work.check(&lab, content))
        });

        let trace = lab.read("trace").unwrap();
        let was_killed = String::from_utf8_lossy(&trace).contains("SIGKILL")
            || traced
                .strace
                .exited()
                .is_some_and(|status| !status.success());
        drop(traced);
        drop(other);
        if work.check(&lab, content) && !was_killed {
            return kills;
        }
        work.complete(&lab, content);
        kills += 1;
    }
}

#[test]
#[ignore = "needs strace"]
fn either_process_may_be_killed_at_any_call_that_changes_the_disk() {
    let calls = [
        "mkdirat",
        "lseek",
        "fsync",
        "renameat,renameat2",
        "unlinkat",
    ];
    let content = bytes(70_000);
    let mut kills = 0;
    for work in ALL_WORK {
        for victim in BOTH_ENDS {
            for call in calls {
                kills += kill_at_each_call(call, victim, work, &content);
            }
        }
    }
    println!("{kills} kills");
    assert!(kills >= 30, "{kills}");
}

#[test]
#[ignore = "needs strace"]
fn a_file_is_synced_before_it_is_renamed_and_its_name_before_it_is_acknowledged() {
    for (work, receiver, partial, target, folder) in [
        (
            Work::Put,
            End::Station,
            "station/.bitbus/partial/",
            "\"file\"",
            "/station>",
        ),
        (
            Work::Archive,
            End::Master,
            "archive/.bitbus/partial/",
            "\"run\"",
            "/archive/7>",
        ),
    ] {
        let lab = work.prepare(b"new");
        // With each sync slowed down, an early acknowledgement would overtake it.
        let options = "-e trace=fsync,renameat,renameat2 -e inject=fsync:delay_enter=200000";
        let (_receiver, mut sender) = work.start_traced(&lab, receiver, options);
        eventually("the acknowledgement", || {
            if work == Work::Put {
                sender.exited().is_some()
            } else {
                work.check(&lab, b"new")
            }
        });

        let trace = lab.read_text("trace");
        let calls: Vec<_> = trace.lines().filter(|line| line.contains("= 0")).collect();
        let renamed = calls
            .iter()
            .position(|call| call.contains("rename") && call.contains(target))
            .expect(&trace);
        assert!(
            calls[renamed - 1].contains("fsync") && calls[renamed - 1].contains(partial),
            "{trace}"
        );
        assert!(
            calls[renamed + 1].contains("fsync") && calls[renamed + 1].contains(folder),
            "{trace}"
        );
    }
}

#[test]
fn a_transfer_that_breaks_off_says_that_it_resumes() {
    for work in [Work::Put, Work::Get] {
        let lab = work.prepare(&bytes(500_000));
        let (station, relay) = station_behind_relay(&lab);
        relay.allow(Some(100));
        let master = lab.start(&format!("{} --timeout 1s", work.arguments(&relay.line)));
        eventually("the stall", || relay.is_holding());
        drop(station);
        master.wait_for("Run the same transfer again: it resumes");
    }
}
