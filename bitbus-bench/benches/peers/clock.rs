//! The error of a drifting station's clock while a transfer fills the line.

use crate::{on_paused_clock, random_bytes, row, station_1};
use bitbus::files::FileStore;
use bitbus::sim::{Faults, SimBus};
use bitbus::{BufferSize, Master, Station};
use std::time::Duration;
use tokio::time::sleep;

async fn largest_error(seed: u64, extensions: bool, jitter: Duration) -> Duration {
    let bus = SimBus::uart(115_200)
        .with_seed(seed)
        .with_faults(Faults::new().drift_ppm(100.0).delay(1.0, jitter));
    let truth = crate::simulated_clock();
    let station = Station::builder(station_1())
        .buffer(BufferSize::MAX)
        .files(FileStore::in_memory())
        .start(bus.port())
        .unwrap();
    let master = Master::builder()
        .stations([station_1()])
        .buffer(BufferSize::MAX)
        .extensions(extensions)
        .clock(truth.clone());
    let master = master.seed(1).start(bus.port()).unwrap();
    let bench = master.station(station_1());
    tokio::spawn(async move {
        let content = random_bytes(500_000);
        while bench.put("file", &content).await.is_ok() && bench.get("file").await.is_ok() {}
    });

    // The third sync comes two minutes after the first.
    sleep(Duration::from_secs(125)).await;
    let mut largest = Duration::ZERO;
    for _ in 0..1800 {
        let error = station
            .clock()
            .time
            .duration_since(truth.now())
            .unwrap_or_else(|behind| behind.duration());
        largest = largest.max(error);
        sleep(Duration::from_secs(1)).await;
    }
    largest
}

pub fn run() {
    // The seeds give crystals of both signs.
    let worst = |extensions, jitter| {
        let errors = (0..6).map(|seed| on_paused_clock(largest_error(seed, extensions, jitter)));
        errors.max().unwrap().as_secs_f64() * 1e3
    };
    let cases = [
        (
            "Clock error, 115200 baud, ±100 ppm, during a transfer (simulated)",
            Duration::ZERO,
        ),
        (
            "The same with each send delayed by 0 to 1 ms (simulated)",
            Duration::from_millis(1),
        ),
    ];
    for (name, jitter) in cases {
        let with_marks = worst(true, jitter);
        let without_marks = worst(false, jitter);
        row(
            name,
            &format!("**{with_marks:.3} ms**"),
            &format!("without time marks {without_marks:.0} ms"),
        );
    }
}
