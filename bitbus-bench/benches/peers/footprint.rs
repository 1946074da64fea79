//! Memory and idle CPU of the real program.

use crate::program::{Ends, Pair, Program};
use crate::{on_real_clock, random_bytes, row};
use bitbus::line::open;
use bitbus::{Address, Station};
use std::time::{Duration, Instant};
use tokio::time::sleep;

/// The peaks of master and station once 250 stations are awake and a record has been collected.
async fn memory(record_bytes: usize) -> Ends {
    let folder = tempfile::tempdir().unwrap();
    let records = folder.path().join("station/records");
    std::fs::create_dir_all(&records).unwrap();
    std::fs::write(records.join("large"), random_bytes(record_bytes)).unwrap();

    let pair = Pair::start(folder.path(), "--stations 1-250 --longest-wait 1s");
    let mut others = Vec::new();
    for address in Address::all().skip(1) {
        let line = open(&pair.line).await.unwrap();
        others.push(Station::builder(address).start(line).unwrap());
    }

    let copy = folder.path().join("master/archive/1/large");
    let start = Instant::now();
    while !(copy.exists() && others.iter().all(|other| other.clock().synchronised)) {
        assert!(
            start.elapsed() < Duration::from_secs(180),
            "the laboratory never settled"
        );
        sleep(Duration::from_millis(100)).await;
    }
    pair.measure(Program::peak_megabytes)
}

/// Percent of a core.
fn idle_cpu() -> Ends {
    let folder = tempfile::tempdir().unwrap();
    let pair = Pair::start(folder.path(), "--stations 1");
    // Long enough for threads that were needed only at the start to end.
    std::thread::sleep(Duration::from_secs(12));

    let before = pair.measure(Program::live_cpu_seconds);
    let start = Instant::now();
    std::thread::sleep(Duration::from_secs(15));
    let used = pair.measure(Program::live_cpu_seconds).minus(before);
    used.percent_of(start.elapsed())
}

pub fn run() {
    for megabytes in [10, 100] {
        let Ends { master, station } = on_real_clock(memory(megabytes * 1_000_000));
        row(
            &format!("Peak memory, collecting a {megabytes} MB record"),
            &format!("station **{station:.1} MB**, master of 250 **{master:.1} MB**"),
            "",
        );
    }

    let Ends { master, station } = idle_cpu();
    row(
        "Idle CPU, 10 Hz polling, of one core",
        &format!("station **{station:.2}%**, master **{master:.2}%**"),
        "",
    );
}
