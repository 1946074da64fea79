//! `bitbus master`: runs the service of a `lab.toml`, or of the one line that the flags describe.

use crate::capture::CaptureArgs;
use crate::http::{HttpArgs, announce_page};
use crate::output::text::{Text, printable_multiline};
use crate::output::{Output, note};
use crate::parse::{self, LINE_HELP};
use crate::signals::{Hangups, Stop};
use anyhow::Context;
use bitbus::line::{Line, LineUrl};
use bitbus::master::{Events, Foreign, LAST_RANK, Polling, StationList};
use bitbus::time::WallClock;
use bitbus::{BufferSize, ConfigError, Master};
use bitbus_capture::internal::{CaptureFile, Waits};
use bitbus_common::task;
use bitbus_service::Config;
use bitbus_service::internal::config::{self, LineConfig, Source};
use bitbus_service::internal::report::EventReport;
use bitbus_service::internal::{LineHooks, Problem, start_hooked};
use clap::Args;
use serde::Serialize;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The rank of a master that is no standby.
const PRIMARY_RANK: u8 = 0;

#[derive(Args)]
pub struct MasterArgs {
    /// A TOML file with several lines, points, alarms, notices, history, HTTP and MQTT, in place of --line. SIGHUP reloads it
    #[arg(long, value_name = "FILE", conflicts_with_all = ["line", "stations", "dir", "buffer", "period", "longest_wait", "plain"])]
    config: Option<PathBuf>,
    /// Check the settings and exit
    #[arg(long)]
    check: bool,
    /// With --check: show the settings that apply to a point once all rules are merged, as in 7/temperature
    #[arg(long, value_name = "STATION/POINT", requires = "check")]
    explain: Vec<String>,
    /// serial:DEVICE?baud=115200, tcp://HOST:PORT or tcp-listen://HOST:PORT
    #[arg(long, value_name = "URL", long_help = LINE_HELP, required_unless_present = "config")]
    line: Option<LineUrl>,
    /// The stations to poll, as in 1-10,27, or a file that lists them
    #[arg(long, value_name = "LIST|FILE", value_parser = station_list, required_unless_present_any = ["config", "foreign"])]
    stations: Option<StationList>,
    /// Records go to DIR/archive/STATION/, and stations may fetch what is in DIR/library/
    #[arg(long, required_unless_present = "config")]
    dir: Option<PathBuf>,
    /// The largest message, 20 to 255 bytes; if the two ends differ, the smaller is used
    #[arg(long, value_name = "N", default_value_t)]
    buffer: BufferSize,
    /// The time from polling one station to polling the next
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = parse::duration)]
    period: Duration,
    /// Poll adaptively instead, so that no request waits longer than this
    #[arg(long, value_name = "TIME", conflicts_with = "period", value_parser = parse::duration)]
    longest_wait: Option<Duration>,
    /// Speak only the original protocol of NASA's paper, without the faster extensions
    #[arg(long)]
    plain: bool,
    /// Be a standby: send nothing while another master is heard, and take over when it falls silent. Rank 1 takes over first, and 9 last
    #[arg(long, value_name = "RANK", value_parser = clap::value_parser!(u8).range(1..=i64::from(LAST_RANK)))]
    standby: Option<u8>,
    /// Stations of other makes, as in 5,6: they are only polled with RR frames, and are never reset or asked for extensions
    #[arg(long, value_name = "LIST", conflicts_with = "config")]
    foreign: Option<StationList>,
    #[command(flatten)]
    capture: CaptureArgs,
    #[command(flatten)]
    http: HttpArgs,
}

/// Text that reads as a list is one, even if a file has that name.
fn station_list(text: &str) -> Result<StationList, ConfigError> {
    let error = match text.parse() {
        Ok(list) => return Ok(list),
        Err(error) => error,
    };
    if Path::new(text).exists() {
        return StationList::from_file(text);
    }

    let is_meant_as_list = text.starts_with(|first: char| first.is_ascii_digit());
    if is_meant_as_list {
        return Err(error);
    }
    Err(ConfigError::new(
        "this is neither a list such as 1-10,27 nor a file that exists",
    ))
}

impl MasterArgs {
    fn read_config(&self) -> anyhow::Result<Config> {
        let Some(path) = &self.config else {
            return self.single_line_config();
        };
        let source = Source {
            path: path.clone(),
            http: self.http.overrides(),
            state_directory: systemd_state_directory(),
            standby: self.standby,
        };
        Ok(config::read(&source)?)
    }

    fn single_line_config(&self) -> anyhow::Result<Config> {
        // The parser has made sure of both.
        let missing = "give --config, or else --line, --stations and --dir";
        let url = self.line.as_ref().context(missing)?;
        let dir = self.dir.as_ref().context(missing)?;

        let polling = match self.longest_wait {
            Some(longest_wait) => Polling::Adaptive { longest_wait },
            None => Polling::Every(self.period),
        };
        polling.check()?;
        let rank = match self.standby {
            Some(rank) => config::check_standby(rank, url).map_err(Problem::usage)?,
            None => PRIMARY_RANK,
        };

        let foreign = self.foreign.clone().unwrap_or_default();
        let mut stations = self.stations.clone().unwrap_or_default();
        stations.extend(foreign.clone());
        let foreign = foreign.into_iter().map(|address| (address, Foreign::new()));

        let line = LineConfig {
            rank,
            foreign: foreign.collect(),
            name: None,
            url: url.clone(),
            stations,
            names: Default::default(),
            buffer: self.buffer,
            polling,
            plain: self.plain,
            rules: Vec::new(),
        };
        let http = self.http.overrides().apply(None)?;
        Ok(config::single_line(dir.clone(), line, http))
    }
}

/// The first of the unit's state directories, which systemd lists with colons between.
fn systemd_state_directory() -> Option<PathBuf> {
    let list = std::env::var_os("STATE_DIRECTORY")?;
    if list.is_empty() {
        return None;
    }
    std::env::split_paths(&list).next()
}

pub async fn run(args: MasterArgs, output: Output, stop: Stop) -> anyhow::Result<()> {
    // First of all, so that an early SIGHUP cannot end the program.
    let mut hangups = Hangups::listen()?;
    let config = args.read_config()?;
    if args.check {
        return check(&config, &args.explain, output);
    }

    let hooks = Hooks {
        output,
        capture: args.capture,
        captures: Vec::new(),
    };
    let service = start_hooked(config, Box::new(hooks)).await?;
    announce_page(&service);

    let reload_at_each_hangup = async {
        loop {
            hangups.next().await;
            // The service logs the outcome itself.
            let _ = service.reload().await;
        }
    };
    tokio::select! {
        _ = stop => {}
        _ = reload_at_each_hangup => {}
    }

    service.shutdown().await;
    tracing::info!("stopped");
    Ok(())
}

/// The result of `--check`, which may have several lines.
#[derive(Serialize)]
struct Checked {
    done: String,
}

impl Text for Checked {
    fn text(&self) -> String {
        printable_multiline(&self.done)
    }
}

/// Prints the warnings, a summary, and the effective rule of each of `points`.
fn check(config: &Config, points: &[String], output: Output) -> anyhow::Result<()> {
    for warning in config::collect_warnings(config) {
        note(format_args!("warning: {warning}"));
    }

    let lines: Vec<_> = config::lines(config).iter().map(describe_line).collect();
    let mut done = format!(
        "the settings are good: {}; data goes to {}",
        lines.join("; "),
        config::dir(config).display()
    );
    for point in points {
        done += "\n";
        done += &config::explain(config, point)?;
    }
    Ok(output.print(&Checked { done })?)
}

fn describe_line(line: &LineConfig) -> String {
    let addresses = line.stations.addresses();
    let stations: Vec<_> = addresses.iter().map(ToString::to_string).collect();
    let name = line.shown_name();
    format!("{name} on {} polls {}", line.url, stations.join(","))
}

/// What `-v`, `--capture` and `--json` add to each line that the service opens.
struct Hooks {
    output: Output,
    capture: CaptureArgs,
    /// Every capture so far, including those of lines that a reload has closed.
    captures: Vec<LineCapture>,
}

struct LineCapture {
    line_name: String,
    /// It is completed when it is dropped, which is after the masters have stopped.
    _file: CaptureFile,
}

impl Hooks {
    /// Tells this capture's file from the others. A line that a reload opens again gets a number,
    /// so that it does not overwrite its earlier capture.
    fn capture_suffix(&self, line_name: &str, is_only_line: bool) -> Option<String> {
        if is_only_line && self.captures.is_empty() {
            return None;
        }
        let is_of_this_line = |capture: &&LineCapture| capture.line_name == line_name;
        match self.captures.iter().filter(is_of_this_line).count() {
            0 => Some(line_name.to_owned()),
            earlier => Some(format!("{line_name}-{}", earlier + 1)),
        }
    }
}

impl LineHooks for Hooks {
    fn tap(&mut self, line: Box<dyn Line>, name: &str, is_only: bool) -> io::Result<Box<dyn Line>> {
        let suffix = self.capture_suffix(name, is_only);
        let line = self.output.trace(line);
        let tapped = self
            .capture
            .tap(line, suffix.as_deref(), WallClock::system(), Waits::Never)
            .map_err(|error| io::Error::other(format!("{error:#}")))?;

        if let Some(file) = tapped.file {
            self.captures.push(LineCapture {
                line_name: name.to_owned(),
                _file: file,
            });
        }
        Ok(tapped.line)
    }

    fn started(&mut self, name: &str, master: &Master) {
        if self.output.json {
            task::spawn(print_events(master.events(), name.to_owned(), self.output));
        }
    }
}

async fn print_events(mut events: Events, line_name: String, output: Output) {
    while let Some(event) = events.next().await {
        output.announce(&EventReport::new(&line_name, &event));
    }
}
