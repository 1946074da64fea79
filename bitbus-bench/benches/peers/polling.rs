//! How long a station's request waits before the master's handler has it.

use crate::{on_paused_clock, row};
use bitbus::master::Polling;
use bitbus::sim::SimBus;
use bitbus::{Address, Master, Station};
use futures_util::future::join_all;
use std::time::Duration;
use tokio::time::{Instant, sleep};

const MEASURED_FOR: Duration = Duration::from_secs(300);

/// Each station asks at random, about five times a second in all.
async fn longest_wait(polling: Polling, listed: usize, dead: usize) -> Duration {
    let bus = SimBus::new(375_000);
    let origin = Instant::now();
    let alive = Address::all()
        .take(listed)
        .filter(|address| dead == 0 || usize::from(address.get()) % (listed / dead) != 0);
    let stations: Vec<_> = alive
        .map(|address| Station::builder(address).start(bus.port()).unwrap())
        .collect();
    let stamp =
        move |_| async move { Ok((origin.elapsed().as_micros() as u64).to_le_bytes().to_vec()) };
    let master = Master::builder()
        .stations(Address::all().take(listed))
        .polling(polling)
        .on(1, stamp)
        .clock(crate::simulated_clock())
        .seed(1)
        .start(bus.port())
        .unwrap();
    while !stations.iter().all(|station| station.clock().synchronised) {
        sleep(Duration::from_millis(100)).await;
    }
    let end = Instant::now() + MEASURED_FOR;
    let mean_pause = 200 * stations.len() as u64;
    let waits = stations.iter().map(async |station| {
        let mut random = fastrand::Rng::with_seed(station.address().get().into());
        let mut longest = Duration::ZERO;
        while Instant::now() < end {
            sleep(Duration::from_millis(random.u64(..2 * mean_pause))).await;
            let asked = origin.elapsed();
            let served =
                u64::from_le_bytes(station.request(1, &[]).await.unwrap().try_into().unwrap());
            longest = longest.max(Duration::from_micros(served) - asked);
        }
        longest
    });
    let longest = join_all(waits).await.into_iter().max().unwrap();
    master.shutdown().await;
    longest
}

pub fn run() {
    let adaptive = |milliseconds| Polling::Adaptive {
        longest_wait: Duration::from_millis(milliseconds),
    };
    let millis =
        |polling, listed, dead| on_paused_clock(longest_wait(polling, listed, dead)).as_millis();
    let ten = millis(adaptive(20), 10, 0);
    let paper = millis(Polling::default(), 10, 0);
    let many = millis(adaptive(1000), 250, 50);
    row(
        "Longest wait of a request, adaptive, 375 kbit/s, ten stations (simulated)",
        &format!("**{ten} ms**"),
        &format!("the paper's 10 Hz {paper} ms"),
    );
    row(
        "The same with 250 stations, 50 of them dead (simulated)",
        &format!("**{many} ms**"),
        "",
    );
}
