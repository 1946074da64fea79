use bitbus::files::FileStore;
use bitbus::{Address, Point, Station};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;
use tokio::runtime::Runtime;

/// Station 7 with points and handlers, which the `bitbus station` command has not. It stops when
/// dropped.
pub struct Instrument {
    /// The URL by which a master reaches it.
    pub line: String,
    pub temperature: Point<f64>,
    pub setpoint: Point<f64>,
    runs: Arc<AtomicU8>,
    station: Station,
    runtime: Runtime,
}

impl Instrument {
    /// A name that is markup, a formula, a path, a wildcard and a label's end at once.
    pub const ODD_NAME: &str = "=<b>a/b+#\"\\%";

    pub fn start() -> Self {
        let (listen, line) = super::tcp_line();
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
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
                    let tenths = command.args().first().map_or(0, |it| u64::from(*it));
                    tokio::time::sleep(Duration::from_millis(100 * tenths)).await;
                    Ok(vec![run])
                }
            });
        let station = runtime.block_on(async {
            builder
                .start(bitbus::line::open(&listen).await.unwrap())
                .unwrap()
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

    /// How often function 3 has begun. It takes as many tenths of a second as its argument says.
    pub fn runs(&self) -> u8 {
        self.runs.load(Ordering::Relaxed)
    }

    pub fn save_record(&self, content: &[u8]) -> String {
        self.runtime
            .block_on(self.station.save_record("run", content))
            .unwrap()
    }

    /// A configuration in which it is `oven`, with an alarm above 50 °C.
    pub fn config(&self) -> String {
        let line = format!(
            "[[line]]\nurl = '{}?timeout=500ms'\nstations = 7\nnames = {{ 7 = 'oven' }}\n",
            self.line
        );
        line + "[[point]]\nname = '*'\nperiod = '50ms'\n[[point]]\nname = 'temperature'\npeaks = true\nalarm = { high = 50 }\n"
    }
}
