//! `bitbus demo`: the laboratory of NASA's paper, on a simulated bus.
//!
//! Ten benches each fetch a specification from the master's library, get the time, and then charge
//! a battery again and again. Each cycle leaves a record, which the master archives. Bench 3 is
//! switched off now and then, and the fan of bench 7 fails, so that there are alarms to see.
//!
//! With `--simulated-time` the runtime's clock is paused and the files are in memory, so the same
//! seed replays exactly.
//!
//! - This file: the master, its rules and its page.
//! - `bench`: one station.
//! - `display`: the table on the terminal.
//! - `faults`: the flags that disturb the bus.

mod bench;
mod display;
mod faults;

use crate::capture::CaptureArgs;
use crate::http::{HttpArgs, announce_page};
use crate::output::Output;
use crate::parse;
use crate::signals::Stop;
use bitbus::files::FileStore;
use bitbus::history::Retention;
use bitbus::monitor::{Limits, Monitor, Rule};
use bitbus::sim::{PowerSwitch, SimBus};
use bitbus::time::WallClock;
use bitbus::{Address, ConfigError, Master};
use bitbus_capture::internal::Waits;
use bitbus_common::task;
use bitbus_service::internal::PendingService;
use bitbus_service::internal::config::HttpConfig;
use bitbus_service::{FrameLog, ServedLine};
use clap::Args;
use display::LiveView;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};
use tokio::time::sleep;

const BENCH_COUNT: usize = 10;
const BIT_RATE: u32 = 2_400_000;
/// The bench that is switched off now and then.
const UNRELIABLE_BENCH: u8 = 3;
/// Simulated time begins at 2026-01-01, so that a replay names its records alike.
const SIMULATED_START: Duration = Duration::from_secs(1_767_225_600);
const MAX_HISTORY_SAMPLES: u64 = 1_000_000;

#[derive(Args)]
pub struct DemoArgs {
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_name = "N", value_parser = parse::duration)]
    seconds: Option<Duration>,
    /// Where the archive, the library and the benches' files go
    #[arg(long, default_value = "bitbus-demo")]
    dir: PathBuf,
    /// Run as fast as possible on a simulated clock, so that the same seed replays exactly
    #[arg(long, requires = "seconds", conflicts_with = "http")]
    pub simulated_time: bool,
    #[command(flatten)]
    capture: CaptureArgs,
    #[command(flatten)]
    http: HttpArgs,
    #[command(flatten)]
    faults: faults::FaultArgs,
}

impl DemoArgs {
    /// Unless `--http` says where, the page is on the usual port, or on a free one if that is busy.
    fn open_service(&self) -> Result<PendingService, bitbus_service::Error> {
        let default_http = if self.simulated_time {
            None
        } else {
            Some(HttpConfig::default())
        };
        let Some(mut http) = self.http.overrides().apply(default_http)? else {
            return PendingService::open(&self.dir, None, None);
        };

        let open = |http| {
            let retention = Retention::default().rows(MAX_HISTORY_SAMPLES);
            PendingService::open(&self.dir, Some(http), Some(retention))
        };
        match open(http.clone()) {
            Err(_) if self.http.http.is_none() => {
                http.listen.0.set_port(0);
                open(http)
            }
            result => result,
        }
    }

    /// Disks finish in no fixed order, so a replay keeps its files in memory.
    fn open_store(&self, name: &str) -> anyhow::Result<FileStore> {
        if self.simulated_time {
            return Ok(FileStore::in_memory());
        }
        Ok(FileStore::open(self.dir.join(name))?)
    }

    fn clock(&self) -> WallClock {
        if self.simulated_time {
            WallClock::simulated(UNIX_EPOCH + SIMULATED_START)
        } else {
            WallClock::system()
        }
    }

    /// Simulated time runs faster than any disk, and must not make the capture drop frames.
    fn capture_waits(&self) -> Waits {
        if self.simulated_time {
            Waits::Always
        } else {
            Waits::AtBothEnds
        }
    }
}

fn bench_addresses() -> impl Iterator<Item = Address> {
    Address::all().take(BENCH_COUNT)
}

pub async fn run(args: DemoArgs, output: Output, stop: Stop) -> anyhow::Result<()> {
    let pending_service = args.open_service()?;
    let bus = SimBus::new(BIT_RATE)
        .with_seed(args.faults.seed.into())
        .with_faults(args.faults.faults());
    let clock = args.clock();
    let archive = args.open_store("archive")?;
    let library = args.open_store("library")?;
    start_benches(&args, &bus, &library, &clock).await?;

    let line = output.trace(Box::new(bus.port()));
    let waits = args.capture_waits();
    let tapped = args.capture.tap(line, None, clock.clone(), waits)?;
    let frames = FrameLog::new();
    let master = Master::builder()
        .stations(bench_addresses())
        .archive(archive.clone())
        .library(library)
        .clock(clock.clone())
        .seed(args.faults.seed)
        .start(frames.tap(tapped.line))?;
    let monitor = start_monitor(&master)?;

    let served = served_line(&monitor, &frames);
    let service = pending_service.dating_alarms(clock)?.start(vec![served])?;
    announce_page(&service);

    let mut view = LiveView::new(&monitor, &args, output);
    tokio::select! {
        biased;
        _ = stop => {}
        _ = sleep(args.seconds.unwrap_or(Duration::MAX)) => {}
        result = view.run() => result?,
    }

    view.finish(bus.stats())?;
    service.shutdown().await;
    master.shutdown().await;
    if args.simulated_time {
        copy_to_disk(&archive, &args.dir.join("archive")).await?;
    }
    Ok(())
}

async fn start_benches(
    args: &DemoArgs,
    bus: &SimBus,
    library: &FileStore,
    clock: &WallClock,
) -> anyhow::Result<()> {
    for address in bench_addresses() {
        let name = bench::specification_name(address);
        let specification = bench::specification(address);
        // A specification that the user has edited stays.
        library.put_new(&name, specification.as_bytes()).await?;

        let port = bus.port();
        if address.get() == UNRELIABLE_BENCH {
            task::spawn(switch_off_now_and_then(port.power_switch()));
        }
        let files = args.open_store(&format!("stations/{address}"))?;
        bench::start(address, files, Box::new(port), clock, args.faults.seed)?;
    }
    Ok(())
}

async fn switch_off_now_and_then(power: PowerSwitch) {
    loop {
        sleep(Duration::from_secs(7)).await;
        power.set(false);
        sleep(Duration::from_secs(3)).await;
        power.set(true);
        sleep(Duration::from_secs(20)).await;
    }
}

fn start_monitor(master: &Master) -> Result<Monitor, ConfigError> {
    let every_point = Rule::new("*").period(Duration::from_millis(500));
    let voltage = Rule::new("voltage")
        .peaks()
        .alarm(Limits::new().low(22.0).high(30.0));
    let temperature = Rule::new("temperature")
        .peaks()
        .time_constant(5.0)
        .alarm(Limits::new().high(45.0).hysteresis(2.0));
    let status = Rule::new("status")
        .latches()
        .alarm(Limits::new().flags(bench::FAN_FAULT));

    Monitor::builder(master)
        .rule(every_point)
        .rule(voltage)
        .rule(temperature)
        .rule(status)
        .start()
}

/// The line as the page shows it.
fn served_line(monitor: &Monitor, frames: &FrameLog) -> ServedLine {
    let mut line = ServedLine::new(monitor)
        .description("simulated, 2.4 Mbit/s")
        .frames(frames);
    for address in bench_addresses() {
        line = line.station_name(address, &format!("bench {address}"));
    }
    line
}

async fn copy_to_disk(store: &FileStore, folder: &Path) -> anyhow::Result<()> {
    let on_disk = FileStore::open(folder)?;
    for file in store.list("").await? {
        let content = store.get(&file.name).await?;
        on_disk.put_new(&file.name, &content).await?;
    }
    Ok(())
}
