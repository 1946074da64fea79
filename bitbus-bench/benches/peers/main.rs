//! Measures bitbus beside its peers and prints a Markdown table.
//!
//! `cargo bench -p bitbus-bench` runs everything and redraws `docs/goodput.svg`. Words after `--`
//! choose among the groups that are named below.

mod clock;
mod codec;
mod commands;
mod costs;
mod decode;
mod footprint;
mod goodput;
mod history;
mod image;
mod instruments;
mod libosmocore;
mod paced_pty;
mod plot;
mod polling;
mod program;
mod records;
mod start;
mod subscribers;

use bitbus::Address;
use bitbus::time::WallClock;
use std::net::Ipv4Addr;
use tokio::net::TcpSocket;
use tokio::runtime::Builder;

const GROUPS: [(&str, fn()); 17] = [
    ("commands", commands::run),
    ("keys", commands::run_keyed),
    ("costs", costs::run),
    ("codec", codec::run),
    ("goodput", goodput::run),
    ("plot", plot::run),
    ("polling", polling::run),
    ("start", start::run),
    ("clock", clock::run),
    ("image", image::run),
    ("history", history::run),
    ("instruments", instruments::run),
    ("footprint", footprint::run),
    ("records", records::run_many),
    ("log", records::run_log),
    ("subscribers", subscribers::run),
    ("decode", decode::run),
];

fn main() {
    // Some groups run this program again, so that a measurement has a process to itself.
    if let Ok(stations) = std::env::var(image::ONE_SIZE) {
        return image::run_one_size(stations.parse().unwrap());
    }
    if let Ok(millions) = std::env::var(history::ONE_SIZE) {
        return history::run_one_size(millions.parse().unwrap());
    }
    if let Ok(run) = std::env::var(costs::ONE_RUN) {
        return costs::run_one(&run);
    }

    let chosen: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    row("Measure", "bitbus", "Beside");
    row("---", "---", "---");
    for (name, run) in GROUPS {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            run();
        }
    }
}

fn row(measure: &str, ours: &str, beside: &str) {
    println!("| {measure} | {ours} | {beside} |");
}

/// Runs `work` on one thread.
fn on_real_clock<T>(work: impl Future<Output = T>) -> T {
    let runtime = Builder::new_current_thread().enable_all().build();
    runtime.unwrap().block_on(work)
}

/// Runs `work` on one thread, with a clock that jumps ahead whenever all tasks wait.
fn on_paused_clock<T>(work: impl Future<Output = T>) -> T {
    let runtime = Builder::new_current_thread()
        .enable_all()
        .start_paused(true)
        .build();
    runtime.unwrap().block_on(work)
}

/// Runs this program again with `variable` set, and returns the numbers that it prints.
fn figures_of_child(variable: &str, value: usize) -> Vec<f64> {
    let ran = std::process::Command::new(std::env::current_exe().unwrap())
        .env(variable, value.to_string())
        .output()
        .unwrap();
    assert!(ran.status.success(), "{ran:?}");
    let printed = String::from_utf8(ran.stdout).unwrap();
    let figures = printed.split_whitespace();
    figures.map(|figure| figure.parse().unwrap()).collect()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn random_bytes(count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

/// The same in every run, since a time's bytes decide how long its frame is.
fn simulated_clock() -> WallClock {
    WallClock::simulated(std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_800_000_000))
}

fn station_1() -> Address {
    Address::new(1).unwrap()
}

/// A port for a line that listens inside this process, where no log tells which port it got.
struct ReservedPort {
    number: u16,
    /// Bound but not listening. So nobody else is given the port, and the line can still bind it.
    _socket: TcpSocket,
}

impl ReservedPort {
    fn new() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        Self {
            number: socket.local_addr().unwrap().port(),
            _socket: socket,
        }
    }
}
