//! A process that runs beside the test, and all that it has printed.

use super::eventually;
use rustix::process::{Pid, Signal, kill_process};
use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};

/// Dropping it is `kill -9`. If the test has failed, that also prints its log.
pub struct Process {
    child: Child,
    /// The whole lines of standard output and standard error, as they came.
    log: Arc<Mutex<String>>,
}

impl Process {
    pub fn start(mut command: Command) -> Self {
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let log = Arc::default();
        collect_lines(child.stdout.take().unwrap(), Arc::clone(&log));
        collect_lines(child.stderr.take().unwrap(), Arc::clone(&log));
        Self { child, log }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// How often `words` are in its log so far.
    pub fn count(&self, words: &str) -> usize {
        self.log().matches(words).count()
    }

    #[track_caller]
    pub fn wait_for(&self, words: &str) {
        self.wait_for_count(words, 1);
    }

    #[track_caller]
    pub fn wait_for_count(&self, words: &str, count: usize) {
        eventually(words, || self.count(words) >= count);
    }

    /// Waits for `words`, and returns the rest of the first line that has them.
    #[track_caller]
    pub fn rest_of_line(&self, words: &str) -> String {
        self.wait_for(words);
        let log = self.log();
        let (_, rest) = log.split_once(words).unwrap();
        rest.lines().next().unwrap().to_owned()
    }

    /// The URL that connects to the line on which it listens, whose port was 0.
    #[track_caller]
    pub fn line(&self) -> String {
        self.rest_of_line("listening at ")
    }

    pub fn exited(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// Sends `signal`, and returns the exit code.
    pub fn stop(&mut self, signal: Signal) -> Option<i32> {
        self.signal(signal);
        eventually("an exit", || self.exited().is_some());
        self.exited().unwrap().code()
    }

    /// How often its main thread has slept and been woken.
    pub fn wake_ups(&self) -> u64 {
        let status = self.read_proc("status");
        let (_, rest) = status.split_once("\nvoluntary_ctxt_switches:").unwrap();
        rest.split_whitespace().next().unwrap().parse().unwrap()
    }

    /// The clock ticks of processor time that it has used, in the kernel and outside.
    pub fn cpu_ticks(&self) -> u64 {
        let stat = self.read_proc("stat");
        let utime_and_stime = stat.split(' ').skip(13).take(2);
        utime_and_stime
            .map(|ticks| ticks.parse::<u64>().unwrap())
            .sum()
    }

    fn read_proc(&self, file: &str) -> String {
        std::fs::read_to_string(format!("/proc/{}/{file}", self.child.id())).unwrap()
    }
}

fn collect_lines(stream: impl Read + Send + 'static, log: Arc<Mutex<String>>) {
    std::thread::spawn(move || {
        for line in BufReader::new(stream).lines().map_while(Result::ok) {
            log.lock().unwrap().push_str(&(line + "\n"));
        }
    });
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
