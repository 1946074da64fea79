//! The real program as a process: the ports that it says it has, and what it costs, from `/proc`.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

/// A line that listens on a free port. [`Program::line`] then gives the other end.
pub const LISTEN: &str = "tcp-listen://127.0.0.1:0";

/// The ports are among the first lines of a log. Later ones are dropped.
const MAX_LOG_LINES: usize = 100;
const TICKS_IN_A_SECOND: f64 = 100.0;

/// The program as the README's first command builds it.
static PATH: LazyLock<PathBuf> = LazyLock::new(|| {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let built = Command::new(env!("CARGO"))
        .args(["build", "--release", "--quiet", "--target-dir"])
        .arg(target)
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
        .status()
        .unwrap();
    assert!(built.success(), "the program cannot be built");
    target.join("release/bitbus")
});

/// The first call builds the program, so make it before anything is timed.
pub fn command() -> Command {
    Command::new(&*PATH)
}

/// `None` once the process has ended.
pub fn peak_megabytes(process: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find(|line| line.starts_with("VmHWM"))?;
    let kibibytes: f64 = line.split_whitespace().nth(1)?.parse().ok()?;
    Some(kibibytes * 1024.0 / 1e6)
}

/// Dropping it kills it.
pub struct Program {
    child: Child,
    log: Receiver<String>,
}

impl Program {
    pub fn start(folder: &Path, arguments: &str) -> Self {
        let mut child = command()
            .args(arguments.split(' '))
            .current_dir(folder)
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();

        let stderr = BufReader::new(child.stderr.take().unwrap());
        let (sender, log) = sync_channel(MAX_LOG_LINES);
        std::thread::spawn(move || {
            for line in stderr.lines().map_while(Result::ok) {
                let _ = sender.try_send(line);
            }
        });
        Self { child, log }
    }

    /// The URL that connects to its [`LISTEN`] line.
    pub fn line(&self) -> String {
        self.wait_for("listening at ")
    }

    /// The `HOST:PORT` of its API, which it logs after its line.
    pub fn http_address(&self) -> String {
        let rest = self.wait_for("The page is at http://");
        rest.trim_end_matches('/').to_owned()
    }

    /// Reads on in the log up to `words`, and returns the rest of that line.
    fn wait_for(&self, words: &str) -> String {
        loop {
            let line = self.log.recv_timeout(Duration::from_secs(60)).expect(words);
            if let Some((_, rest)) = line.split_once(words) {
                return rest.to_owned();
            }
        }
    }

    pub fn peak_megabytes(&self) -> f64 {
        peak_megabytes(self.child.id()).unwrap()
    }

    /// In steps of 10 ms, but with the time of threads that have ended.
    pub fn total_cpu_seconds(&self) -> f64 {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id())).unwrap();
        let utime_and_stime = stat.split(' ').skip(13).take(2);
        let ticks = utime_and_stime.map(|ticks| ticks.parse::<f64>().unwrap());
        ticks.sum::<f64>() / TICKS_IN_A_SECOND
    }

    /// To the nanosecond, but only of the threads that still run.
    pub fn live_cpu_seconds(&self) -> f64 {
        let threads = fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap();
        let mut nanoseconds = 0.0;
        for thread in threads.flatten() {
            if let Ok(stat) = fs::read_to_string(thread.path().join("schedstat")) {
                nanoseconds += stat.split(' ').next().unwrap().parse::<f64>().unwrap();
            }
        }
        nanoseconds / 1e9
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A figure for each end.
#[derive(Clone, Copy)]
pub struct Ends {
    pub master: f64,
    pub station: f64,
}

impl Ends {
    /// Seconds of processor time, as percentages of one core during `elapsed`.
    pub fn percent_of(self, elapsed: Duration) -> Self {
        Self {
            master: 100.0 * self.master / elapsed.as_secs_f64(),
            station: 100.0 * self.station / elapsed.as_secs_f64(),
        }
    }

    pub fn minus(self, earlier: Self) -> Self {
        Self {
            master: self.master - earlier.master,
            station: self.station - earlier.station,
        }
    }
}

/// A master that listens, and station 1.
pub struct Pair {
    pub master: Program,
    pub station: Program,
    /// The URL that connects to the master.
    pub line: String,
}

impl Pair {
    pub fn start(folder: &Path, master_flags: &str) -> Self {
        let arguments = format!("master --line {LISTEN} --dir master --buffer 255 {master_flags}");
        let master = Program::start(folder, &arguments);
        let line = master.line();
        let arguments = format!("station --line {line} --dir station --buffer 255 --address 1");
        let station = Program::start(folder, &arguments);
        Self {
            master,
            station,
            line,
        }
    }

    pub fn measure(&self, figure: fn(&Program) -> f64) -> Ends {
        Ends {
            master: figure(&self.master),
            station: figure(&self.station),
        }
    }
}
