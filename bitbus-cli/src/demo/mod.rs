//! The paper's laboratory on a simulated bus.

mod bench;
mod display;
mod faults;

use crate::capture::CaptureArgs;
use crate::http::{HttpArgs, announce_page};
use crate::output::Output;
use crate::parse;
use bitbus::files::FileStore;
use bitbus::history::Retention;
use bitbus::monitor::{Limits, Monitor, Rule};
use bitbus::sim::{PowerSwitch, SimBus};
use bitbus::time::WallClock;
use bitbus::{Address, Master};
use bitbus_service::internal::PendingService;
use bitbus_service::internal::config::HttpConfig;
use bitbus_service::{FrameLog, ServedLine};
use clap::Args;
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};
use tokio::time::sleep;

const BENCHES: usize = 10;
const BIT_RATE: u32 = 2_400_000;
/// The bench that is switched off now and then.
const DROPS_OFF: u8 = 3;
/// Simulated time begins at 2026-01-01, so that a replay names its records alike.
const SIMULATED_START: Duration = Duration::from_secs(1_767_225_600);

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
    /// The page is on the usual port, or on a free one if that is busy.
    fn open_service(&self) -> Result<PendingService, bitbus_service::Error> {
        let open = |http: Option<HttpConfig>| {
            let retention = http.as_ref().map(|_| Retention::default().rows(1_000_000));
            PendingService::open(&self.dir, http, retention)
        };
        let mut http = self
            .http
            .overrides()
            .apply(Some(HttpConfig::default()).filter(|_| !self.simulated_time))?;
        open(http.clone()).or_else(|error| match &mut http {
            Some(config) if self.http.http.is_none() => {
                config.listen.0.set_port(0);
                open(http)
            }
            _ => Err(error),
        })
    }

    /// Disks finish in no fixed order, so a replay keeps its files in memory.
    fn store(&self, name: &str) -> anyhow::Result<FileStore> {
        Ok(if self.simulated_time {
            FileStore::in_memory()
        } else {
            FileStore::open(self.dir.join(name))?
        })
    }
}

pub async fn run(
    args: DemoArgs,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let (seed, pending, frames) = (args.faults.seed, args.open_service()?, FrameLog::new());
    let bus = SimBus::new(BIT_RATE)
        .with_seed(seed.into())
        .with_faults(args.faults.faults());
    let clock = if args.simulated_time {
        WallClock::simulated(UNIX_EPOCH + SIMULATED_START)
    } else {
        WallClock::system()
    };
    let (archive, library) = (args.store("archive")?, args.store("library")?);
    let addresses = Address::all().take(BENCHES);

    for address in addresses.clone() {
        // A specification that the user has edited stays.
        library
            .put_new(
                &bench::specification_name(address),
                bench::specification(address).as_bytes(),
            )
            .await?;
        let port = bus.port();
        if address.get() == DROPS_OFF {
            tokio::spawn(switch_off_now_and_then(port.power_switch()));
        }
        bench::start(
            address,
            args.store(&format!("stations/{address}"))?,
            port,
            &clock,
            seed,
        )?;
    }
    let (line, _capture_file) = args.capture.tap(
        output.trace(bus.port()),
        None,
        clock.clone(),
        args.simulated_time,
    )?;
    let master = Master::builder()
        .stations(addresses)
        .archive(archive.clone())
        .library(library)
        .clock(clock.clone())
        .seed(seed)
        .start(frames.tap(line))?;
    let monitor = Monitor::builder(&master)
        .rule(Rule::new("*").period(Duration::from_millis(500)))
        .rule(
            Rule::new("voltage")
                .peaks()
                .alarm(Limits::new().low(22.0).high(30.0)),
        )
        .rule(
            Rule::new("temperature")
                .peaks()
                .time_constant(5.0)
                .alarm(Limits::new().high(45.0).hysteresis(2.0)),
        )
        .rule(
            Rule::new("status")
                .latches()
                .alarm(Limits::new().flags(bench::FAN_FAULT)),
        )
        .start()?;
    let served = Address::all().take(BENCHES).fold(
        ServedLine::new(&monitor)
            .description("simulated, 2.4 Mbit/s")
            .frames(&frames),
        |line, address| line.station_name(address, &format!("bench {address}")),
    );
    let service = pending.dating_alarms(clock)?.start(vec![served])?;
    announce_page(&service);

    let mut display = display::LiveView::new(&monitor, &args.dir, output, args.simulated_time);
    tokio::select! {
        biased;
        () = stop => {}
        () = sleep(args.seconds.unwrap_or(Duration::MAX)) => {}
        result = display.run() => result?,
    }
    display.finish(bus.stats())?;
    service.shutdown().await;
    master.shutdown().await;
    if args.simulated_time {
        let on_disk = FileStore::open(args.dir.join("archive"))?;
        for file in archive.list("").await? {
            on_disk
                .put_new(&file.name, &archive.get(&file.name).await?)
                .await?;
        }
    }
    Ok(())
}

async fn switch_off_now_and_then(power: PowerSwitch) {
    for (seconds, on) in [(7, false), (3, true), (20, true)].into_iter().cycle() {
        sleep(Duration::from_secs(seconds)).await;
        power.set(on);
    }
}
