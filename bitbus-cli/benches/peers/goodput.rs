//! File bytes a second as a share of the wire's, with polling at 10 Hz going on.

use crate::{block_on, first, paced_pty, random_bytes, row};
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

impl Setup {
    /// The percentages for put and for get, on the simulated bus.
    pub fn simulate(self) -> [f64; 2] {
        let faults = Faults::new().bit_error_rate(self.bit_error_rate);
        let bus = SimBus::uart(self.baud)
            .with_seed(1)
            .with_faults(faults)
            .with_latency(self.lost_per_exchange / 2);
        block_on(true, async { self.transfer(bus.port(), bus.port()).await })
    }

    fn master(self) -> MasterBuilder {
        Master::builder()
            .stations([first()])
            .seed(1)
            .extensions(self.window.is_some())
            .window(self.window.unwrap_or(1))
    }

    async fn transfer(self, near: impl Line, far: impl Line) -> [f64; 2] {
        let (buffer, content) = (
            BufferSize::new(self.buffer).unwrap(),
            random_bytes(self.file_bytes),
        );
        let _station = Station::builder(first())
            .buffer(buffer)
            .files(FileStore::in_memory())
            .start(far)
            .unwrap();
        let bench = self
            .master()
            .buffer(buffer)
            .start(near)
            .unwrap()
            .station(first());
        let share = |start: Instant| {
            100.0 * content.len() as f64
                / start.elapsed().as_secs_f64()
                / (f64::from(self.baud) / 10.0)
        };
        let start = Instant::now();
        bench.put("file", &content).await.unwrap();
        let (put, start) = (share(start), Instant::now());
        assert!(bench.get("file").await.unwrap() == content);
        [put, share(start)]
    }
}

fn show([put, get]: [f64; 2]) -> String {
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
        let [single, plain] = [Some(1), None].map(|window| Setup { window, ..setup }.simulate()[0]);
        let beside =
            format!("put with window 1 {single:.1}%, with the paper's protocol {plain:.1}%");
        row(
            &format!("File goodput, {name} (simulated)"),
            &show(setup.simulate()),
            &beside,
        );
    }
    let paced = block_on(false, async {
        let [near, far] = paced_pty::cable(USUAL.baud);
        Setup {
            file_bytes: 200_000,
            ..USUAL
        }
        .transfer(open(&near).await.unwrap(), open(&far).await.unwrap())
        .await
    });
    row(
        "File goodput, 115200 baud, paced pty",
        &show(paced),
        "the wire's byte rate",
    );
}
