//! The cost of scanning a full bus into the image, beside that of a tenth of it.

use crate::{figures_of_child, on_paused_clock, program, row};
use bitbus::master::Polling;
use bitbus::monitor::{Limits, Monitor, Quality, Rule, Update};
use bitbus::sim::SimBus;
use bitbus::{Address, Master, Point, Station};
use std::time::{Duration, Instant};
use tokio::time::{sleep, timeout};

/// Makes the benchmark run one size and print its figures, so that each has its own memory.
pub const ONE_SIZE: &str = "BITBUS_BENCH_STATIONS";
const POINTS: usize = 40;
const SECONDS: u32 = 120;

struct Figures {
    samples_a_second: f64,
    longest_gap_seconds: f64,
    /// For each simulated second.
    cpu_millis: f64,
    megabytes: f64,
}

fn quickest_of_five(stations: usize) -> Figures {
    let measure = |_| {
        let printed = figures_of_child(ONE_SIZE, stations);
        Figures {
            samples_a_second: printed[0],
            longest_gap_seconds: printed[1],
            cpu_millis: printed[2],
            megabytes: printed[3],
        }
    };
    let runs = (0..5).map(measure);
    runs.min_by(|one, other| one.cpu_millis.total_cmp(&other.cpu_millis))
        .unwrap()
}

pub fn run() {
    let tenth = quickest_of_five(25);
    let full = quickest_of_five(250);
    row(
        "250 stations of 40 points at 1 Hz, 2.4 Mbit/s (simulated)",
        &format!(
            "**{:.0} samples/s**, longest gap {:.2} s",
            full.samples_a_second, full.longest_gap_seconds
        ),
        &format!(
            "25 stations: {:.0} samples/s, {:.2} s",
            tenth.samples_a_second, tenth.longest_gap_seconds
        ),
    );

    let compare = |what: &str, unit: &str, full: f64, tenth: f64| {
        row(
            what,
            &format!(
                "{full:.1} {unit}, **{:.1}×** for 10× the points",
                full / tenth
            ),
            &format!("25 stations: {tenth:.1} {unit}"),
        );
    };
    let cpu = "Its CPU time for each simulated second, stations included";
    compare(cpu, "ms", full.cpu_millis, tenth.cpu_millis);
    compare(
        "Its memory, stations included",
        "MB",
        full.megabytes,
        tenth.megabytes,
    );
}

fn start_station(address: Address, bus: &SimBus) -> Station {
    let mut builder = Station::builder(address);
    for number in 0..POINTS {
        builder = builder.point(&Point::new(&format!("point {number}"), 1.5));
    }
    builder.start(bus.port()).unwrap()
}

fn start_monitor(station_count: usize, bus: &SimBus) -> Monitor {
    // Polling keeps its share of the line at both sizes: each station once a second.
    let polling = Polling::Every(Duration::from_secs(1) / station_count as u32);
    let master = Master::builder()
        .stations(Address::all().take(station_count))
        .polling(polling)
        .start(bus.port())
        .unwrap();
    let rule = Rule::new("*")
        .peaks()
        .time_constants(1.0, 10.0)
        .alarm(Limits::new().high(2.0));
    Monitor::builder(&master).rule(rule).start().unwrap()
}

/// Prints the fields of [`Figures`], in order.
pub fn run_one_size(count: usize) {
    let own_megabytes = || program::peak_megabytes(std::process::id()).unwrap();
    let memory_before = own_megabytes();
    on_paused_clock(async {
        let bus = SimBus::new(2_400_000);
        let addresses = Address::all().take(count);
        let _stations: Vec<_> = addresses
            .map(|address| start_station(address, &bus))
            .collect();
        let monitor = start_monitor(count, &bus);
        let fresh_points = || {
            let points = monitor.points();
            points
                .iter()
                .filter(|point| point.quality == Quality::Fresh)
                .count()
        };
        while fresh_points() < count * POINTS {
            sleep(Duration::from_secs(10)).await;
        }

        let mut updates = monitor.subscribe();
        let start = Instant::now();
        let mut samples = 0;
        let mut longest_gap = Duration::ZERO;
        let mut last_scans = [None; 256];
        let count_samples = async {
            while let Some(update) = updates.next().await {
                let Update::Points(points) = update else {
                    continue;
                };
                samples += points
                    .iter()
                    .filter(|point| point.quality == Quality::Fresh)
                    .count();
                let last_scan = &mut last_scans[usize::from(points[0].station.get())];
                if let Some(previous) = last_scan.replace(tokio::time::Instant::now()) {
                    longest_gap = longest_gap.max(previous.elapsed());
                }
            }
        };
        let _ = timeout(Duration::from_secs(SECONDS.into()), count_samples).await;

        let rate = samples as f64 / f64::from(SECONDS);
        let cpu_millis = start.elapsed().as_secs_f64() * 1e3 / f64::from(SECONDS);
        let megabytes = own_megabytes() - memory_before;
        println!(
            "{rate} {} {cpu_millis} {megabytes}",
            longest_gap.as_secs_f64()
        );
    });
}
