//! Measures bitbus beside its peers and prints a Markdown table.
//!
//! `cargo bench --bench peers` runs everything and redraws `docs/goodput.svg`. Words after `--`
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
mod records;
mod start;
mod subscribers;

use bitbus::Address;
use bitbus::time::WallClock;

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

/// Runs `work` on one thread, on the real clock or the paused one.
fn block_on<T>(paused: bool, work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .start_paused(paused)
        .build()
        .unwrap()
        .block_on(work)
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

fn first() -> Address {
    Address::new(1).unwrap()
}

fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port()
}
