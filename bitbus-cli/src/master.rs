use crate::capture::CaptureArgs;
use crate::http::{HttpArgs, announce_page};
use crate::output::text::Checked;
use crate::output::{Output, note};
use crate::parse::{self, LINE_HELP};
use anyhow::anyhow;
use bitbus::line::{Line, LineUrl};
use bitbus::master::{Foreign, LAST_RANK, Polling, StationList};
use bitbus::time::WallClock;
use bitbus::{BufferSize, ConfigError, Master};
use bitbus_capture::internal::CaptureFile;
use bitbus_service::Config;
use bitbus_service::internal::config::{self, LineConfig, Source};
use bitbus_service::internal::report::{Done, EventReport};
use bitbus_service::internal::{LineHooks, Problem, start_hooked};
use clap::Args;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(Args)]
pub struct MasterArgs {
    /// A TOML file with several lines, points, alarms, notices, history, HTTP and MQTT, in place of --line. SIGHUP reloads it
    #[arg(long, value_name = "FILE", conflicts_with_all = ["line", "stations", "dir", "buffer", "period", "longest_wait", "plain"])]
    config: Option<PathBuf>,
    /// Check the settings and exit
    #[arg(long)]
    check: bool,
    /// With --check: show the rule that results for a point, as in 7/temperature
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
    /// Send nothing while another master is heard, and take over when it falls silent. 1 is the first to do so, and 9 the last
    #[arg(long, value_name = "RANK", value_parser = clap::value_parser!(u8).range(1..=i64::from(LAST_RANK)))]
    standby: Option<u8>,
    /// Stations of other makes, as in 5,6: they get no hello and no reset, and are polled by RR
    #[arg(long, value_name = "LIST", conflicts_with = "config")]
    foreign: Option<StationList>,
    #[command(flatten)]
    capture: CaptureArgs,
    #[command(flatten)]
    http: HttpArgs,
}

/// Text that reads as a list is one, even if a file has that name.
fn station_list(text: &str) -> Result<StationList, ConfigError> {
    text.parse()
        .or_else(|error| match Path::new(text).exists() {
            true => StationList::from_file(text),
            false if text.starts_with(|c: char| c.is_ascii_digit()) => Err(error),
            false => Err(ConfigError::new(
                "this is neither a list such as 1-10,27 nor a file that exists",
            )),
        })
}

impl MasterArgs {
    fn config(self) -> anyhow::Result<Config> {
        let (url, mut stations, dir) = match (self.config, self.line, self.stations, self.dir) {
            (Some(path), ..) => {
                // systemd lists a unit's state directories with colons between.
                let offered = std::env::var_os("STATE_DIRECTORY").filter(|it| !it.is_empty());
                let state_directory = offered.and_then(|it| std::env::split_paths(&it).next());
                return Ok(config::read(&Source {
                    path,
                    http: self.http.overrides(),
                    state_directory,
                    standby: self.standby,
                })?);
            }
            (None, Some(url), stations, Some(dir)) => (url, stations.unwrap_or_default(), dir),
            _ => {
                return Err(anyhow!(
                    "give --config, or else --line, --stations and --dir"
                ));
            }
        };
        let polling = self
            .longest_wait
            .map_or(Polling::Every(self.period), |longest_wait| {
                Polling::Adaptive { longest_wait }
            });
        polling.check()?;
        let foreign = self.foreign.unwrap_or_default();
        stations.extend(foreign.clone());
        let rank = self
            .standby
            .map_or(Ok(0), |rank| config::check_standby(rank, &url))
            .map_err(Problem::usage)?;
        let line = LineConfig {
            rank,
            foreign: foreign
                .into_iter()
                .map(|address| (address, Foreign::new()))
                .collect(),
            name: None,
            url,
            stations,
            names: Default::default(),
            buffer: self.buffer,
            polling,
            plain: self.plain,
            rules: Vec::new(),
        };
        Ok(config::single_line(
            dir,
            line,
            self.http.overrides().apply(None)?,
        ))
    }
}

pub async fn run(
    args: MasterArgs,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let mut hangups = crate::signals::Hangups::new()?;
    let (check_only, points) = (args.check, args.explain.clone());
    let hooks = Hooks {
        output,
        capture: args.capture.clone(),
        files: Vec::new(),
    };
    let config = args.config()?;
    if check_only {
        config::doubts(&config)
            .iter()
            .for_each(|doubt| note(format_args!("warning: {doubt}")));
        let rules = points.iter().map(|point| config::explain(&config, point));
        let done = [Ok(summary(&config))]
            .into_iter()
            .chain(rules)
            .collect::<Result<Vec<_>, _>>()?;
        return Ok(output.print(&Checked(Done {
            done: done.join("\n"),
        }))?);
    }
    let service = start_hooked(config, Box::new(hooks)).await?;
    announce_page(&service);
    let reloads = async {
        while hangups.recv().await.is_some() {
            // It logs its outcome itself.
            let _ = service.reload().await;
        }
    };
    tokio::select! {
        () = stop => {}
        () = reloads => {}
    }
    service.shutdown().await;
    tracing::info!("stopped");
    Ok(())
}

struct Hooks {
    output: Output,
    capture: CaptureArgs,
    /// By their lines' names. They are completed when they are dropped, after the masters.
    files: Vec<(String, CaptureFile)>,
}

impl LineHooks for Hooks {
    fn tap(
        &mut self,
        line: Box<dyn Line>,
        name: &str,
        is_only: bool,
    ) -> std::io::Result<Box<dyn Line>> {
        // A line that a reload opens again must not overwrite its earlier capture.
        let suffix = match self
            .files
            .iter()
            .filter(|(earlier, _)| earlier == name)
            .count()
        {
            0 if is_only && self.files.is_empty() => None,
            0 => Some(name.to_owned()),
            earlier => Some(format!("{name}-{}", earlier + 1)),
        };
        let tapped = self.capture.tap(
            self.output.trace(line),
            suffix.as_deref(),
            WallClock::system(),
            false,
        );
        let (line, file) = tapped.map_err(|error| std::io::Error::other(format!("{error:#}")))?;
        self.files.extend(file.map(|file| (name.to_owned(), file)));
        Ok(line)
    }

    fn started(&mut self, name: &str, master: &Master) {
        if self.output.json {
            tokio::spawn(print_events(master.events(), name.to_owned(), self.output));
        }
    }
}

fn summary(config: &Config) -> String {
    let describe = |line: &LineConfig| {
        let stations: Vec<_> = line
            .stations
            .addresses()
            .iter()
            .map(ToString::to_string)
            .collect();
        format!(
            "{} on {} polls {}",
            line.shown_name(),
            line.url,
            stations.join(",")
        )
    };
    format!(
        "the settings are good: {}; data goes to {}",
        config::lines(config)
            .iter()
            .map(describe)
            .collect::<Vec<_>>()
            .join("; "),
        config::dir(config).display()
    )
}

async fn print_events(mut events: bitbus::master::Events, line: String, output: Output) {
    while let Some(event) = events.next().await {
        output.announce(&EventReport::new(&line, &event));
    }
}
