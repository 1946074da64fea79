//! `kill -9` at every step of put, get, archive and purge.

use crate::support::*;

const OLD: &[u8] = b"the old file";
/// Steps that are tried side by side. Most of each is a master's listening before it speaks.
const AT_ONCE: usize = 8;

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
        files
            .iter()
            .for_each(|(name, content)| lab.write(name, content));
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
        let is_new = |name: &str| lab.read(name).as_deref() == Some(content);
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
                let (waiting, moved) = (
                    is_new("station/records/run"),
                    is_new("station/archived/run"),
                );
                let archived = lab.names("master/archive/7");
                assert!(
                    archived.is_empty() || (archived == ["run"] && is_new("master/archive/7/run")),
                    "{archived:?}"
                );
                assert!(if moved { !archived.is_empty() } else { waiting });
                moved
            }
            Self::Purge => {
                assert!(
                    is_new("master/archive/7/run")
                        && lab.read("station/archived/only").unwrap() == OLD
                );
                lab.read("station/archived/run").is_none()
            }
        }
    }

    /// Runs it undisturbed. Returns the writes and the bytes that this took.
    fn complete(self, lab: &Lab, content: &[u8]) -> (usize, usize) {
        let (listen, connect) = tcp_line();
        let (_station, relay) = (
            lab.station(&format!("{listen} --buffer 255")),
            Relay::to(&connect),
        );
        let _master = lab.start(&self.arguments(&relay.line));
        eventually("the end of the work", || self.check(lab, content));
        let (writes, bytes) = relay.take();
        (writes, bytes.len())
    }
}

fn kill_at_each_step(work: Work, content: &[u8], steps: impl Iterator<Item = usize>) -> usize {
    let mut resumed_with = 0;
    for (step, kill_station) in steps.flat_map(|step| [(step, true), (step, false)]) {
        let (lab, (listen, connect)) = (work.prepare(content), tcp_line());
        let (station, relay) = (
            lab.station(&format!("{listen} --buffer 255")),
            Relay::to(&connect),
        );
        relay.allow(Some(step));
        let mut master = lab.start(&work.arguments(&relay.line));
        eventually("the step", || {
            relay.is_holding() || master.exited().is_some()
        });
        let (victim, survivor) = if kill_station {
            (station, master)
        } else {
            (master, station)
        };
        drop(victim);
        relay.allow(None);
        work.check(&lab, content);
        drop(survivor);
        work.check(&lab, content);
        resumed_with = work.complete(&lab, content).1;
    }
    resumed_with
}

#[test]
fn either_process_may_be_killed_between_any_two_frames() {
    for work in ALL_WORK {
        let content = bytes(550);
        let (writes, _) = work.complete(&work.prepare(&content), &content);
        // The first eight are the handshake, before any file is touched.
        std::thread::scope(|scope| {
            for first in 8..8 + AT_ONCE {
                let (content, steps) = (&content, (first..writes).step_by(AT_ONCE));
                scope.spawn(move || kill_at_each_step(work, content, steps));
            }
        });
    }
}

#[test]
fn a_killed_transfer_resumes_where_it_stopped() {
    for work in [Work::Put, Work::Get, Work::Archive] {
        let content = bytes(500_000);
        let (writes, whole) = work.complete(&work.prepare(&content), &content);
        let resumed = kill_at_each_step(work, &content, [writes / 3, writes * 3 / 4].into_iter());
        assert!(
            resumed < whole * 2 / 3,
            "{work:?} took {resumed} bytes of {whole}"
        );
    }
}

/// strace's tracee outlives it unless the whole group is killed.
struct Traced(Process);

impl Traced {
    fn start(lab: &Lab, options: &str, arguments: &str) -> Self {
        let mut command = lab.command("strace", &format!("-f -qq -y -o trace {options}"));
        std::os::unix::process::CommandExt::process_group(
            command.arg(PROGRAM).args(arguments.split_whitespace()),
            0,
        );
        Self(Process::start(command))
    }
}

impl Drop for Traced {
    fn drop(&mut self) {
        let _ = rustix::process::kill_process_group(self.0.pid(), rustix::process::Signal::KILL);
    }
}

#[test]
#[ignore = "needs strace"]
fn either_process_may_be_killed_at_any_call_that_changes_the_disk() {
    let (content, mut kills) = (bytes(70_000), 0);
    for work in ALL_WORK {
        for kill_station in [true, false] {
            for call in [
                "mkdirat",
                "lseek",
                "fsync",
                "renameat,renameat2",
                "unlinkat",
            ] {
                for nth in 1.. {
                    let (lab, (listen, connect)) = (work.prepare(&content), tcp_line());
                    let mut arguments = [
                        format!("station --line {listen} --address 7 --dir station"),
                        work.arguments(&connect),
                    ];
                    arguments.rotate_left(usize::from(!kill_station));
                    let mut victim = Traced::start(
                        &lab,
                        &format!("-e trace={call} -e inject={call}:signal=KILL:when={nth}"),
                        &arguments[0],
                    );
                    let mut other = lab.start(&arguments[1]);
                    let archived = |lab: &Lab| work == Work::Archive && work.check(lab, &content);
                    eventually("a kill or the end", || {
                        victim.0.exited().is_some() || other.exited().is_some() || archived(&lab)
                    });
                    let killed = String::from_utf8_lossy(&lab.read("trace").unwrap())
                        .contains("SIGKILL")
                        || victim.0.exited().is_some_and(|status| !status.success());
                    drop((victim, other));
                    if work.check(&lab, &content) && !killed {
                        break;
                    }
                    work.complete(&lab, &content);
                    kills += 1;
                }
            }
        }
    }
    println!("{kills} kills");
    assert!(kills >= 30, "{kills}");
}

#[test]
#[ignore = "needs strace"]
fn a_file_is_synced_before_it_is_renamed_and_its_name_before_it_is_acknowledged() {
    for (work, partial, target, folder) in [
        (
            Work::Put,
            "station/.bitbus/partial/",
            "\"file\"",
            "/station>",
        ),
        (
            Work::Archive,
            "archive/.bitbus/partial/",
            "\"run\"",
            "/archive/7>",
        ),
    ] {
        let (lab, (listen, connect)) = (work.prepare(b"new"), tcp_line());
        let mut arguments = [
            format!("station --line {listen} --address 7 --dir station"),
            work.arguments(&connect),
        ];
        arguments.rotate_left(usize::from(work == Work::Archive));
        // With each sync slowed down, an early acknowledgement would overtake it.
        let _receiver = Traced::start(
            &lab,
            "-e trace=fsync,renameat,renameat2 -e inject=fsync:delay_enter=200000",
            &arguments[0],
        );
        let mut sender = lab.start(&arguments[1]);
        eventually("the acknowledgement", || {
            if work == Work::Put {
                sender.exited().is_some()
            } else {
                work.check(&lab, b"new")
            }
        });
        let trace = String::from_utf8(lab.read("trace").unwrap()).unwrap();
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
        let (lab, (listen, connect)) = (work.prepare(&bytes(500_000)), tcp_line());
        let (station, relay) = (lab.station(&listen), Relay::to(&connect));
        relay.allow(Some(100));
        let master = lab.start(&format!("{} --timeout 1s", work.arguments(&relay.line)));
        eventually("the stall", || relay.is_holding());
        drop(station);
        master.wait_for("Run the same transfer again: it resumes");
    }
}
