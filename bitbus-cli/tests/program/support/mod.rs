mod instrument;
mod pty;
mod receiver;
mod relay;
mod service;

pub use instrument::Instrument;
pub use pty::Cable;
pub use receiver::Receiver;
pub use relay::Relay;
pub use service::{Service, TOKEN};

use rustix::process::{Pid, Signal, kill_process};
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_bitbus");

/// Other processes run on the real clock, so there is nothing for it but to look again.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(
            start.elapsed() < Duration::from_secs(60),
            "never happened: {what}"
        );
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A port below the range that the system hands out, so that nothing takes it meanwhile. None is
/// given twice, since its test may have nobody listening there just now.
pub fn free_port() -> u16 {
    static NEXT: Mutex<u16> = Mutex::new(0);
    loop {
        let mut next = NEXT.lock().unwrap();
        *next += 1;
        let port = 10_000 + ((std::process::id() % 100) as u16 * 200 + *next) % 20_000;
        // It must not listen: another test's child may hold a copy of it until its exec.
        let probe = tokio::net::TcpSocket::new_v4().unwrap();
        probe.set_reuseaddr(true).unwrap();
        if probe.bind(([127, 0, 0, 1], port).into()).is_ok() {
            return port;
        }
    }
}

/// The two ends of a TCP line: the one that listens and the one that connects.
pub fn tcp_line() -> (String, String) {
    let port = free_port();
    (
        format!("tcp-listen://127.0.0.1:{port}"),
        format!("tcp://127.0.0.1:{port}"),
    )
}

pub fn bytes(count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    fastrand::Rng::with_seed(count as u64).fill(&mut bytes);
    bytes
}

/// A scratch directory in which the program runs.
#[derive(Clone)]
pub struct Lab {
    folder: Arc<tempfile::TempDir>,
    program: PathBuf,
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Lab {
    pub fn new() -> Self {
        Self {
            folder: Arc::new(tempfile::tempdir().unwrap()),
            program: PROGRAM.into(),
        }
    }

    /// The same directory, with another build of the program.
    pub fn with_program(&self, program: impl Into<PathBuf>) -> Self {
        Self {
            folder: self.folder.clone(),
            program: program.into(),
        }
    }

    pub fn program(&self) -> &Path {
        &self.program
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        // Renamed into place, so that a station never sees half of it.
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(".new"), content).unwrap();
        std::fs::rename(self.path(".new"), self.path(name)).unwrap();
    }

    pub fn read(&self, name: &str) -> Option<Vec<u8>> {
        std::fs::read(self.path(name)).ok()
    }

    pub fn names(&self, folder: &str) -> Vec<String> {
        let entries = self.path(folder).read_dir().into_iter().flatten();
        let mut names: Vec<_> = entries
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    /// `arguments` are split at spaces.
    pub fn command(&self, program: impl AsRef<Path>, arguments: &str) -> Command {
        let mut command = Command::new(program.as_ref());
        command
            .args(arguments.split_whitespace())
            .current_dir(self.folder.path())
            .stdin(Stdio::null())
            .env_remove("STATE_DIRECTORY")
            .env_remove("BITBUS_TOKEN")
            .env_remove("BITBUS_READ_TOKEN");
        command
    }

    /// Runs a script with the Python of `.ci/run`, and checks all that it prints.
    #[track_caller]
    pub fn python_prints(&self, arguments: &str, expected: &str) {
        let ran = self
            .command(python_tool("python"), arguments)
            .output()
            .unwrap();
        let text = String::from_utf8_lossy;
        assert_eq!(text(&ran.stdout), expected, "{}", text(&ran.stderr));
    }

    pub fn run(&self, arguments: &str) -> Ran {
        let output = self.command(&self.program, arguments).output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim_end().to_owned();
        Ran {
            code: output.status.code(),
            out: text(&output.stdout),
            err: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        let ran = self.run(arguments);
        assert_eq!(ran.code, Some(0), "{arguments}: {ran:?}");
        ran.out
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_str(&self.ok(&format!("{arguments} --json"))).unwrap()
    }

    #[track_caller]
    pub fn fails(&self, arguments: &str, code: i32, words: &str) {
        let ran = self.run(arguments);
        assert!(
            ran.code == Some(code) && ran.err.contains(words),
            "{arguments}: {ran:?}"
        );
    }

    pub fn start(&self, arguments: &str) -> Process {
        Process::start(self.command(&self.program, arguments))
    }

    /// Station 7, with its files in `station`.
    pub fn station(&self, line: &str) -> Process {
        let station = self.start(&format!("station --line {line} --address 7 --dir station"));
        station.wait_for("station 7 is on");
        station
    }

    /// The master of station 7, with its files in `master`.
    pub fn master(&self, line: &str) -> Process {
        let master = self.start(&format!("master --line {line} --stations 7 --dir master"));
        master.wait_for("polling");
        master
    }
}

/// Dropping it is `kill -9`.
pub struct Process {
    child: Child,
    log: Arc<Mutex<String>>,
}

impl Process {
    pub fn start(mut command: Command) -> Self {
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let log = Arc::<Mutex<String>>::default();
        let streams: [Box<dyn Read + Send>; 2] = [
            Box::new(child.stdout.take().unwrap()),
            Box::new(child.stderr.take().unwrap()),
        ];
        for stream in streams {
            let log = log.clone();
            std::thread::spawn(move || {
                BufReader::new(stream)
                    .lines()
                    .map_while(Result::ok)
                    .for_each(|line| *log.lock().unwrap() += &(line + "\n"))
            });
        }
        Self { child, log }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn wait_for(&self, words: &str) {
        self.wait_for_count(words, 1);
    }

    #[track_caller]
    pub fn wait_for_count(&self, words: &str, count: usize) {
        eventually(words, || self.log().matches(words).count() >= count);
    }

    pub fn exited(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    pub fn stop(&mut self, signal: Signal) -> Option<i32> {
        self.signal(signal);
        eventually("an exit", || self.exited().is_some());
        self.exited().unwrap().code()
    }

    /// How often its main thread has been woken, and the ticks of CPU that it has used.
    pub fn activity(&self) -> (u64, u64) {
        let read = |file: &str| {
            std::fs::read_to_string(format!("/proc/{}/{file}", self.child.id())).unwrap()
        };
        let wakes = read("status").lines().find_map(|line| {
            line.strip_prefix("voluntary_ctxt_switches:")?
                .trim()
                .parse()
                .ok()
        });
        (
            wakes.unwrap(),
            read("stat")
                .split(' ')
                .skip(13)
                .take(2)
                .map(|ticks| ticks.parse::<u64>().unwrap())
                .sum(),
        )
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- log of process {}\n{}", self.child.id(), self.log());
        }
    }
}

/// A program that `.ci/run` installs from PyPI.
pub fn python_tool(name: &str) -> String {
    format!("{}/../target/python/bin/{name}", env!("CARGO_MANIFEST_DIR"))
}
