//! Memory and idle CPU of the real program, from `/proc`.

use crate::{block_on, free_port, random_bytes, row};
use bitbus::line::open;
use bitbus::{Address, Station};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use tokio::time::sleep;

/// `None` once the process has ended.
pub fn peak_megabytes(process: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find(|line| line.starts_with("VmHWM"))?;
    Some(line.split_whitespace().nth(1)?.parse::<f64>().ok()? * 1024.0 / 1e6)
}

pub struct Program(Child);

impl Program {
    pub fn start(folder: &Path, arguments: &str) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_bitbus"));
        Self(
            command
                .args(arguments.split(' '))
                .current_dir(folder)
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        )
    }

    pub fn peak_megabytes(&self) -> f64 {
        peak_megabytes(self.0.id()).unwrap()
    }

    /// In steps of 10 ms, but with the time of threads that have ended.
    pub fn total_cpu_seconds(&self) -> f64 {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.0.id())).unwrap();
        stat.split(' ')
            .skip(13)
            .take(2)
            .map(|ticks| ticks.parse::<f64>().unwrap() / 100.0)
            .sum()
    }

    fn cpu_seconds(&self) -> f64 {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.0.id())).unwrap();
        let stats = threads.filter_map(|thread| {
            std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()
        });
        stats
            .map(|stat| stat.split(' ').next().unwrap().parse::<f64>().unwrap() / 1e9)
            .sum()
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

pub fn start_pair(folder: &Path, port: u16, polling: &str) -> [Program; 2] {
    let master =
        format!("master --line tcp-listen://127.0.0.1:{port} --dir master --buffer 255 {polling}");
    let station =
        format!("station --line tcp://127.0.0.1:{port} --dir station --buffer 255 --address 1");
    [master, station].map(|arguments| Program::start(folder, &arguments))
}

/// The peaks of master and station once 250 stations are awake and a record has been collected.
async fn memory(record_bytes: usize) -> [f64; 2] {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    std::fs::create_dir_all(folder.path().join("station/records")).unwrap();
    std::fs::write(
        folder.path().join("station/records/large"),
        random_bytes(record_bytes),
    )
    .unwrap();
    let programs = start_pair(folder.path(), port, "--stations 1-250 --longest-wait 1s");
    let mut others = Vec::new();
    for address in Address::all().skip(1) {
        others.push(
            Station::builder(address)
                .start(open(&format!("tcp://127.0.0.1:{port}")).await.unwrap())
                .unwrap(),
        );
    }
    let start = Instant::now();
    while !(folder.path().join("master/archive/1/large").exists()
        && others.iter().all(|it| it.clock().synchronised))
    {
        assert!(
            start.elapsed() < Duration::from_secs(180),
            "the laboratory never settled"
        );
        sleep(Duration::from_millis(100)).await;
    }
    programs.each_ref().map(Program::peak_megabytes)
}

pub fn run() {
    for megabytes in [10, 100] {
        let [master, station] = block_on(false, memory(megabytes * 1_000_000));
        row(
            &format!("Peak memory, collecting a {megabytes} MB record"),
            &format!("station **{station:.1} MB**, master of 250 **{master:.1} MB**"),
            "",
        );
    }
    let folder = tempfile::tempdir().unwrap();
    let programs = start_pair(folder.path(), free_port(), "--stations 1");
    // Long enough for threads that were needed only at the start to end.
    std::thread::sleep(Duration::from_secs(12));
    let (before, start) = (
        programs.each_ref().map(Program::cpu_seconds),
        Instant::now(),
    );
    std::thread::sleep(Duration::from_secs(15));
    let [master, station] = [0, 1].map(|it| {
        100.0 * (programs[it].cpu_seconds() - before[it]) / start.elapsed().as_secs_f64()
    });
    row(
        "Idle CPU, 10 Hz polling, of one core",
        &format!("station **{station:.2}%**, master **{master:.2}%**"),
        "",
    );
}
