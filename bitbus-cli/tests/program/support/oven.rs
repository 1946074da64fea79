//! A station inside the test, whose points the test can set.

use super::{Lab, Service, reserved_line};
use bitbus::files::FileStore;
use bitbus::{Address, Point, Station};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;
use tokio::runtime::Runtime;

/// Station 7, with three points and some handlers. It stops when dropped.
///
/// Function 2 never finishes. Function 3 takes as many tenths of a second as its argument says, and
/// returns how often it has run.
pub struct Oven {
    /// The URL by which a master reaches it.
    pub line: String,
    pub temperature: Point<f64>,
    pub setpoint: Point<f64>,
    runs: Arc<AtomicU8>,
    station: Station,
    runtime: Runtime,
}

impl Oven {
    /// A point's name that is markup, a formula, a path, a wildcard and a label's end at once.
    pub const ODD_NAME: &str = "=<b>a/b+#\"\\%";

    pub fn start() -> Self {
        let temperature = Point::new("temperature", 21.5).unit("°C");
        let setpoint = Point::new("setpoint", 1.0)
            .unit("A")
            .writable()
            .range(-5.0..=20.0)
            .address(0x120);
        let runs = Arc::<AtomicU8>::default();
        let counter = runs.clone();
        let builder = Station::builder(Address::new(7).unwrap())
            .files(FileStore::in_memory())
            .point(&temperature)
            .point(&setpoint)
            .point(&Point::new(Self::ODD_NAME, 5u32).writable())
            .on_start(|_| async { Ok(vec![1]) })
            .on(2, |_| std::future::pending())
            .on(3, move |command| {
                let run = counter.fetch_add(1, Ordering::Relaxed) + 1;
                async move {
                    let tenths = command.args().first().copied().unwrap_or(0);
                    tokio::time::sleep(Duration::from_millis(100) * tenths.into()).await;
                    Ok(vec![run])
                }
            });

        // Reserved, since a master may go on dialling after the oven is dropped.
        let (listen, line) = reserved_line();
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let station = runtime.block_on(async {
            let listening = bitbus::line::open(&listen).await.unwrap();
            builder.start(listening).unwrap()
        });
        Self {
            line,
            temperature,
            setpoint,
            runs,
            station,
            runtime,
        }
    }

    /// How often function 3 has begun.
    pub fn runs(&self) -> u8 {
        self.runs.load(Ordering::Relaxed)
    }

    /// Returns the record's name.
    pub fn save_record(&self, content: &[u8]) -> String {
        let saving = self.station.save_record("run", content);
        self.runtime.block_on(saving).unwrap()
    }

    /// A `lab.toml` in which it is named `oven`, with an alarm above 50 °C.
    pub fn config(&self) -> String {
        let line = &self.line;
        format!(
            "[[line]]\nurl = '{line}?timeout=500ms'\nstations = 7\nnames = {{ 7 = 'oven' }}\n\
             [[point]]\nname = '*'\nperiod = '50ms'\n\
             [[point]]\nname = 'temperature'\npeaks = true\nalarm = {{ high = 50 }}\n"
        )
    }
}

/// An oven, and a master that has fresh values of all its points.
pub fn oven_and_master() -> (Lab, Oven, Service) {
    let lab = Lab::new();
    let oven = Oven::start();
    let master = Service::start(&lab, &oven.config(), "");
    master.wait_for_points(3);
    (lab, oven, master)
}
