//! File bytes a second as a share of the wire's, with polling at 10 Hz going on.

use crate::{on_paused_clock, on_real_clock, paced_pty, random_bytes, row, station_1};
use bitbus::files::FileStore;
use bitbus::line::{Line, open};
use bitbus::master::MasterBuilder;
use bitbus::sim::{Faults, SimBus};
use bitbus::{BufferSize, Master, Station};
use std::time::Duration;
use tokio::time::Instant;

#[derive(Clone, Copy)]
pub struct Setup {
    pub baud: u32,
    pub buffer: u8,
    pub bit_error_rate: f64,
    pub lost_per_exchange: Duration,
    /// `None` is the paper's protocol.
    pub window: Option<u8>,
    pub file_bytes: usize,
}

pub const USUAL: Setup = Setup {
    baud: 115_200,
    buffer: 255,
    bit_error_rate: 0.0,
    lost_per_exchange: Duration::ZERO,
    window: Some(7),
    file_bytes: 1_000_000,
};

/// Percentages of the wire's byte rate.
pub struct Goodput {
    pub put: f64,
    pub get: f64,
}

impl Setup {
    /// Measures on the simulated bus.
    pub fn simulate(self) -> Goodput {
        let faults = Faults::new().bit_error_rate(self.bit_error_rate);
        let bus = SimBus::uart(self.baud)
            .with_seed(1)
            .with_faults(faults)
            .with_latency(self.lost_per_exchange / 2);
        on_paused_clock(async { self.transfer(bus.port(), bus.port()).await })
    }

    fn master(self) -> MasterBuilder {
        Master::builder()
            .stations([station_1()])
            .seed(1)
            .extensions(self.window.is_some())
            .window(self.window.unwrap_or(1))
    }

    async fn transfer(self, near: impl Line, far: impl Line) -> Goodput {
        let buffer = BufferSize::new(self.buffer).unwrap();
        let content = random_bytes(self.file_bytes);
        let _station = Station::builder(station_1())
            .buffer(buffer)
            .files(FileStore::in_memory())
            .start(far)
            .unwrap();
        let master = self.master().buffer(buffer).start(near).unwrap();
        let bench = master.station(station_1());
        let wire_bytes_a_second = f64::from(self.baud) / 10.0;
        let share = |start: Instant| {
            100.0 * content.len() as f64 / start.elapsed().as_secs_f64() / wire_bytes_a_second
        };

        let start = Instant::now();
        bench.put("file", &content).await.unwrap();
        let put = share(start);

        let start = Instant::now();
        assert!(bench.get("file").await.unwrap() == content);
        let get = share(start);
        Goodput { put, get }
    }
}

fn show(Goodput { put, get }: Goodput) -> String {
    format!("put **{put:.1}%**, get **{get:.1}%**")
}

pub fn run() {
    let fast = Setup {
        baud: 1_000_000,
        lost_per_exchange: Duration::from_millis(2),
        ..USUAL
    };
    let noisy = Setup {
        bit_error_rate: 1e-5,
        ..USUAL
    };
    for (name, setup) in [
        ("115200 baud", USUAL),
        ("1 Mbit/s, 2 ms lost per exchange", fast),
        ("115200 baud, bit error rate 1e-5", noisy),
    ] {
        let put_with = |window| Setup { window, ..setup }.simulate().put;
        let single = put_with(Some(1));
        let plain = put_with(None);
        let beside =
            format!("put with window 1 {single:.1}%, with the paper's protocol {plain:.1}%");
        row(
            &format!("File goodput, {name} (simulated)"),
            &show(setup.simulate()),
            &beside,
        );
    }

    let paced = on_real_clock(async {
        let [near, far] = paced_pty::cable(USUAL.baud);
        let near = open(&near).await.unwrap();
        let far = open(&far).await.unwrap();
        let setup = Setup {
            file_bytes: 200_000,
            ..USUAL
        };
        setup.transfer(near, far).await
    });
    row(
        "File goodput, 115200 baud, paced pty",
        &show(paced),
        "the wire's byte rate",
    );
}
