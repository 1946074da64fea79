use crate::capture::CaptureArgs;
use crate::http::{HttpArgs, announce_page};
use crate::output::Output;
use crate::parse::{self, LINE_HELP};
use anyhow::anyhow;
use bitbus::line::LineUrl;
use bitbus::master::{Polling, StationList};
use bitbus::time::WallClock;
use bitbus::{BufferSize, ConfigError};
use bitbus_service::Config;
use bitbus_service::internal::config::{self, LineConfig};
use bitbus_service::internal::report::{Done, EventReport};
use bitbus_service::internal::{masters, start_tapped};
use clap::Args;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(Args)]
pub struct MasterArgs {
    /// A TOML file with several lines, points, alarms, history, HTTP and MQTT, in place of --line
    #[arg(long, value_name = "FILE", conflicts_with_all = ["line", "stations", "dir", "buffer", "period", "longest_wait", "plain"])]
    config: Option<PathBuf>,
    /// Check the settings and exit
    #[arg(long)]
    check: bool,
    /// serial:DEVICE?baud=115200, tcp://HOST:PORT or tcp-listen://HOST:PORT
    #[arg(long, value_name = "URL", long_help = LINE_HELP, required_unless_present = "config")]
    line: Option<LineUrl>,
    /// The stations to poll, as in 1-10,27, or a file that lists them
    #[arg(long, value_name = "LIST|FILE", value_parser = station_list, required_unless_present = "config")]
    stations: Option<StationList>,
    /// Records go to DIR/archive/STATION/, and stations may fetch what is in DIR/library/
    #[arg(long, required_unless_present = "config")]
    dir: Option<PathBuf>,
    /// The largest message, 20 to 255 bytes; the smaller of the two ends' counts
    #[arg(long, value_name = "N", default_value_t)]
    buffer: BufferSize,
    /// Poll one station in each such period, as in the paper
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = parse::duration)]
    period: Duration,
    /// Poll adaptively instead, so that no request waits longer than this
    #[arg(long, value_name = "TIME", conflicts_with = "period", value_parser = parse::duration)]
    longest_wait: Option<Duration>,
    /// Speak only the paper's protocol, without the faster extensions
    #[arg(long)]
    plain: bool,
    #[command(flatten)]
    capture: CaptureArgs,
    #[command(flatten)]
    http: HttpArgs,
}

/// Text that reads as a list is one, even if a file has that name.
fn station_list(text: &str) -> Result<StationList, ConfigError> {
    text.parse().or_else(|error| match Path::new(text).exists() {
        true => StationList::from_file(text),
        false if text.starts_with(|c: char| c.is_ascii_digit()) => Err(error),
        false => {
            Err(ConfigError::new("this is neither a list such as 1-10,27 nor a file that exists"))
        }
    })
}

impl MasterArgs {
    fn config(self) -> anyhow::Result<Config> {
        let (url, stations, dir) = match (self.config, self.line, self.stations, self.dir) {
            (Some(path), ..) => return Ok(config::read(&path, &self.http.overrides())?),
            (None, Some(url), Some(stations), Some(dir)) => (url, stations, dir),
            _ => return Err(anyhow!("give --config, or else --line, --stations and --dir")),
        };
        let polling = self
            .longest_wait
            .map_or(Polling::Every(self.period), |longest_wait| Polling::Adaptive { longest_wait });
        polling.check()?;
        let line = LineConfig {
            name: None,
            url,
            stations,
            names: Default::default(),
            buffer: self.buffer,
            polling,
            plain: self.plain,
            rules: Vec::new(),
        };
        Ok(config::single_line(dir, line, self.http.overrides().apply(None)?))
    }
}

pub async fn run(
    args: MasterArgs,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let (check_only, capture, config) = (args.check, args.capture.clone(), args.config()?);
    if check_only {
        return Ok(output.print(&Done { done: summary(&config) })?);
    }
    // The files are completed when they are dropped, so they must outlive the masters.
    let (mut capture_files, has_several) = (Vec::new(), config::lines(&config).len() > 1);
    let service = start_tapped(config, |port, line| {
        let name = line.name.as_deref().filter(|_| has_several);
        let (port, file) = capture.tap(output.trace(port), name, WallClock::system(), false)?;
        capture_files.push(file);
        anyhow::Ok(port)
    })
    .await?;
    if output.json {
        for (name, master) in masters(&service) {
            tokio::spawn(print_events(master.events(), name.clone(), output));
        }
    }
    announce_page(&service);
    stop.await;
    service.shutdown().await;
    tracing::info!("stopped");
    Ok(())
}

fn summary(config: &Config) -> String {
    let describe = |line: &LineConfig| {
        let stations: Vec<_> = line.stations.addresses().iter().map(ToString::to_string).collect();
        format!("{} on {} polls {}", line.shown_name(), line.url, stations.join(","))
    };
    format!(
        "the settings are good: {}",
        config::lines(config).iter().map(describe).collect::<Vec<_>>().join("; ")
    )
}

async fn print_events(mut events: bitbus::master::Events, line: String, output: Output) {
    while let Some(event) = events.next().await {
        let _ = output.print(&EventReport::new(&line, &event));
    }
}
