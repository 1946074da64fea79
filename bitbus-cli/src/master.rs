use crate::capture::CaptureArgs;
use crate::config::{Config, HttpConfig, LineConfig, Listen, Token, UNNAMED_LINE};
use crate::lab::{LabLine, Traffic};
use crate::output::Output;
use crate::parse;
use crate::parse::LINE_HELP;
use crate::report::{Done, EventReport};
use crate::services::Services;
use anyhow::{Context, anyhow};
use bitbus::files::{DirectoryLock, FileStore};
use bitbus::history::Retention;
use bitbus::line::LineUrl;
use bitbus::master::{Polling, StationList};
use bitbus::monitor::{Monitor, MonitorBuilder};
use bitbus::time::WallClock;
use bitbus::{BufferSize, ConfigError, Master};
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

#[derive(Args)]
pub struct HttpArgs {
    /// Serve the page and the API here, as in 127.0.0.1:8149. Beyond loopback it needs a token
    #[arg(long, value_name = "ADDR")]
    pub http: Option<Listen>,
    /// The secret that HTTP clients must present
    #[arg(long, env = "BITBUS_TOKEN", hide_env_values = true)]
    token: Option<Token>,
    /// A secret that lets HTTP clients look but not touch
    #[arg(long, value_name = "TOKEN", env = "BITBUS_READ_TOKEN", hide_env_values = true)]
    read_token: Option<Token>,
}

impl HttpArgs {
    /// The command line and the environment go before the file.
    pub fn apply(&self, configured: Option<HttpConfig>) -> anyhow::Result<Option<HttpConfig>> {
        let Some(mut config) = configured.or(self.http.map(|_| HttpConfig::default())) else {
            return Ok(None);
        };
        config.listen = self.http.unwrap_or(config.listen);
        config.token = self.token.clone().or(config.token);
        config.read_token = self.read_token.clone().or(config.read_token);
        config.check().map_err(|problem| anyhow!(problem))?;
        Ok(Some(config))
    }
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
            (Some(path), ..) => return Config::read(&path, &self.http),
            (None, Some(url), Some(stations), Some(dir)) => (url, stations, dir),
            _ => return Err(anyhow!("give --config, or else --line, --stations and --dir")),
        };
        let polling = self
            .longest_wait
            .map_or(Polling::Every(self.period), |longest_wait| Polling::Adaptive { longest_wait });
        polling.check()?;
        let (names, rules, http) = (Default::default(), Vec::new(), self.http.apply(None)?);
        let line = LineConfig {
            name: None,
            url,
            stations,
            names,
            buffer: self.buffer,
            polling,
            plain: self.plain,
            rules,
        };
        Ok(Config {
            dir,
            lines: vec![line],
            history: http.as_ref().map(|_| Retention::default()),
            http,
            mqtt: None,
        })
    }
}

pub async fn run(
    args: MasterArgs,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    // Without anyone to see them, points are not scanned: the bus then carries only the paper's traffic.
    let (check_only, scans_points) =
        (args.check, args.config.is_some() || args.http.http.is_some());
    // One unplugged adapter must not keep a whole laboratory from starting.
    let awaits_ports = args.config.is_some();
    let (capture, config) = (args.capture.clone(), args.config()?);
    if check_only {
        return Ok(output.print(&Done { done: summary(&config) })?);
    }
    // Everything that can fail is opened before the first frame is sent.
    let dir = &config.dir;
    std::fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
    let _only_master = DirectoryLock::take(dir, "master")?;
    let services = Services::open(&config.dir, config.http, config.history, config.mqtt)?;
    let library = FileStore::open(config.dir.join("library"))?;
    let (mut opened, mut capture_files, has_several) =
        (Vec::new(), Vec::new(), config.lines.len() > 1);
    for line in config.lines {
        let archive = FileStore::open(
            config.dir.join("archive").join(line.name.as_deref().unwrap_or_default()),
        )?;
        let name = line.name.as_deref().filter(|_| has_several);
        let port = if awaits_ports {
            line.url.open_even_if_absent().await?
        } else {
            line.url.open().await?
        };
        let (port, capture_file) =
            capture.tap(output.trace(port), name, WallClock::system(), false)?;
        capture_files.push(capture_file);
        opened.push((port, archive, line));
    }

    let (mut masters, mut lines) = (Vec::new(), Vec::new());
    for (port, archive, line) in opened {
        let (name, count, traffic) = (
            line.name.as_deref().unwrap_or(UNNAMED_LINE),
            line.stations.addresses().len(),
            Traffic::default(),
        );
        let builder = Master::builder()
            .stations(line.stations)
            .polling(line.polling)
            .buffer(line.buffer)
            .extensions(!line.plain);
        let span = line
            .name
            .as_ref()
            .map_or_else(tracing::Span::none, |name| tracing::info_span!("line", %name))
            .entered();
        let master = builder.archive(archive).library(library.clone()).start(traffic.tap(port))?;
        tracing::info!(
            "polling {count} stations on {}, with archive and library in {}",
            line.url,
            config.dir.display()
        );
        if scans_points {
            let monitor = line
                .rules
                .into_iter()
                .fold(Monitor::builder(&master), MonitorBuilder::rule)
                .start()?;
            lines.push(LabLine::start(name, &line.url.to_string(), monitor, line.names, traffic));
        }
        drop(span);
        if output.json {
            tokio::spawn(print_events(master.events(), name.to_owned(), output));
        }
        masters.push(master);
    }
    let running = services.start(lines)?;
    stop.await;
    running.finish().await;
    for master in masters {
        master.shutdown().await;
    }
    tracing::info!("stopped");
    Ok(())
}

fn summary(config: &Config) -> String {
    let describe = |line: &LineConfig| {
        let stations: Vec<_> = line.stations.addresses().iter().map(ToString::to_string).collect();
        format!(
            "{} on {} polls {}",
            line.name.as_deref().unwrap_or(UNNAMED_LINE),
            line.url,
            stations.join(",")
        )
    };
    format!(
        "the settings are good: {}",
        config.lines.iter().map(describe).collect::<Vec<_>>().join("; ")
    )
}

async fn print_events(mut events: bitbus::master::Events, line: String, output: Output) {
    while let Some(event) = events.next().await {
        let _ = output.print(&EventReport::new(&line, &event));
    }
}
