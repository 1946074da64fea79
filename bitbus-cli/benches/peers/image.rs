//! The cost of scanning a full bus into the image, beside that of a tenth of it.

use crate::{block_on, footprint, row};
use bitbus::master::Polling;
use bitbus::monitor::{Limits, Monitor, Quality, Rule, Update};
use bitbus::sim::SimBus;
use bitbus::{Address, Master, Point, Station};
use std::process::Command;
use std::time::{Duration, Instant};
use tokio::time::{sleep, timeout};

/// Makes the benchmark run one size and print its figures, so that each has its own memory.
pub const ONE_SIZE: &str = "BITBUS_BENCH_STATIONS";
const POINTS: usize = 40;
const SECONDS: u32 = 120;

pub fn run() {
    let measure = |stations: usize| {
        let output = Command::new(std::env::current_exe().unwrap())
            .env(ONE_SIZE, stations.to_string())
            .output()
            .unwrap();
        String::from_utf8(output.stdout)
            .unwrap()
            .split_whitespace()
            .map(|it| it.parse().unwrap())
            .collect::<Vec<f64>>()
    };
    let quickest = |stations| {
        (0..5)
            .map(|_| measure(stations))
            .min_by(|a, b| a[2].total_cmp(&b[2]))
            .unwrap()
    };
    let [tenth, full] = [25, 250].map(quickest);
    let name = "250 stations of 40 points at 1 Hz, 2.4 Mbit/s (simulated)";
    row(
        name,
        &format!("**{:.0} samples/s**, longest gap {:.2} s", full[0], full[1]),
        &format!("25 stations: {:.0} samples/s, {:.2} s", tenth[0], tenth[1]),
    );
    for (index, what, unit) in [
        (
            2,
            "Its CPU time for each simulated second, stations included",
            "ms",
        ),
        (3, "Its memory, stations included", "MB"),
    ] {
        row(
            what,
            &format!(
                "{:.1} {unit}, **{:.1}×** for 10× the points",
                full[index],
                full[index] / tenth[index]
            ),
            &format!("25 stations: {:.1} {unit}", tenth[index]),
        );
    }
}

pub fn run_one_size(count: usize) {
    let memory_before = footprint::peak_megabytes(std::process::id()).unwrap();
    block_on(true, async {
        let (bus, addresses) = (SimBus::new(2_400_000), Address::all().take(count));
        let station = |address| {
            (0..POINTS).fold(Station::builder(address), |it, number| {
                it.point(&Point::new(&format!("point {number}"), 1.5))
            })
        };
        let _stations: Vec<_> = addresses
            .clone()
            .map(|address| station(address).start(bus.port()).unwrap())
            .collect();
        // Polling keeps its share of the line at both sizes: each station once a second.
        let polling = Polling::Every(Duration::from_secs(1) / count as u32);
        let master = Master::builder()
            .stations(addresses)
            .polling(polling)
            .start(bus.port())
            .unwrap();
        let rule = Rule::new("*")
            .peaks()
            .time_constants(1.0, 10.0)
            .alarm(Limits::new().high(2.0));
        let monitor = Monitor::builder(&master).rule(rule).start().unwrap();
        while monitor
            .points()
            .iter()
            .filter(|point| point.quality == Quality::Fresh)
            .count()
            < count * POINTS
        {
            sleep(Duration::from_secs(10)).await;
        }

        let (mut updates, start) = (monitor.subscribe(), Instant::now());
        let (mut samples, mut longest_gap, mut last) = (0, Duration::ZERO, [None; 256]);
        let count_samples = async {
            while let Some(update) = updates.next().await {
                let Update::Points(points) = update else {
                    continue;
                };
                samples += points
                    .iter()
                    .filter(|point| point.quality == Quality::Fresh)
                    .count();
                let before =
                    last[usize::from(points[0].station.get())].replace(tokio::time::Instant::now());
                longest_gap =
                    longest_gap.max(before.map_or(Duration::ZERO, |before| before.elapsed()));
            }
        };
        let _ = timeout(Duration::from_secs(SECONDS.into()), count_samples).await;
        let (rate, cpu) = (
            samples as f64 / f64::from(SECONDS),
            start.elapsed().as_secs_f64() * 1e3 / f64::from(SECONDS),
        );
        println!(
            "{rate} {} {cpu} {}",
            longest_gap.as_secs_f64(),
            footprint::peak_megabytes(std::process::id()).unwrap() - memory_before
        );
    });
}
