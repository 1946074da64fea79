//! What the demonstration shows: a live table on a terminal, and plain lines anywhere else.

use super::DemoArgs;
use super::bench::{STATUS, field};
use crate::output::text::Text;
use crate::output::{Output, lines_logged, note};
use bitbus::master::{Events, StationStatus};
use bitbus::monitor::{Monitor, Subscription, Update};
use bitbus::sim::SimStats;
use bitbus::{Address, Master};
use bitbus_service::internal::config::UNNAMED_LINE;
use bitbus_service::internal::report::EventReport;
use console::{StyledObject, Term, style, truncate_str};
use serde::Serialize;
use std::collections::{HashMap, VecDeque};
use std::io;
use std::time::Duration;
use tokio::time::{Instant, MissedTickBehavior, interval};

const REFRESH_INTERVAL: Duration = Duration::from_millis(250);
const MAX_EVENTS_SHOWN: usize = 5;
const HEADING: &str =
    "bench state  phase         charge  volts  amps   °C clock polls retries records";
/// The kind of event that says that a bench has entered another phase.
const PHASE_EVENT: &str = "status";

#[derive(Serialize)]
struct TimedEvent {
    /// Since the start.
    seconds: f64,
    #[serde(flatten)]
    report: EventReport,
}

impl Text for TimedEvent {
    fn text(&self) -> String {
        format!("{:8.3} s  {}", self.seconds, self.report.text())
    }
}

fn event_report(event: &'static str, station: Option<Address>, text: String) -> EventReport {
    EventReport {
        event,
        line: UNNAMED_LINE.to_owned(),
        station: station.map(Address::get),
        text,
    }
}

/// A table that is drawn over itself, with the latest events below it.
struct Screen {
    terminal: Term,
    recent_events: VecDeque<String>,
    /// The height of what was drawn last.
    lines_drawn: usize,
    /// The log's count of lines at that time.
    lines_logged: usize,
}

impl Screen {
    fn add_event(&mut self, text: String) {
        if self.recent_events.len() == MAX_EVENTS_SHOWN {
            self.recent_events.pop_front();
        }
        self.recent_events.push_back(text);
    }

    fn draw(&mut self, rows: Vec<String>) -> io::Result<()> {
        let mut lines = vec![style(HEADING).bold().to_string()];
        lines.extend(rows);
        lines.push(String::new());
        lines.extend(self.recent_events.iter().cloned());
        let (height, width) = self.terminal.size();
        lines.truncate(usize::from(height).saturating_sub(1));

        // Lines that were logged meanwhile stay, and the table goes on below them.
        let logged_now = lines_logged();
        if logged_now == self.lines_logged {
            self.terminal.clear_last_lines(self.lines_drawn)?;
        }
        self.lines_logged = logged_now;
        self.lines_drawn = lines.len();

        for line in &lines {
            let line = truncate_str(line, width.into(), "");
            self.terminal.write_line(&line)?;
        }
        self.terminal.flush()
    }
}

pub struct LiveView {
    master: Master,
    monitor: Monitor,
    events: Events,
    updates: Subscription,
    output: Output,
    /// With none, each event is printed as a line.
    screen: Option<Screen>,
    started: Instant,
    /// Each bench's latest answer to [`STATUS`].
    status_blocks: HashMap<Address, String>,
}

impl LiveView {
    pub fn new(monitor: &Monitor, args: &DemoArgs, output: Output) -> Self {
        note(format_args!(
            "Ten battery benches on a simulated 2.4 Mbit/s bus. Records go to {}.",
            args.dir.join("archive").display()
        ));

        let terminal = Term::buffered_stdout();
        let wants_lines = output.json || output.verbose || args.simulated_time;
        let screen = if terminal.is_term() && !wants_lines {
            Some(Screen {
                terminal,
                recent_events: VecDeque::new(),
                lines_drawn: 0,
                lines_logged: 0,
            })
        } else {
            None
        };
        Self {
            master: monitor.master().clone(),
            monitor: monitor.clone(),
            events: monitor.master().events(),
            updates: monitor.subscribe(),
            output,
            screen,
            started: Instant::now(),
            status_blocks: HashMap::new(),
        }
    }

    /// Ends only if the output fails.
    pub async fn run(&mut self) -> io::Result<()> {
        let mut refresh = interval(REFRESH_INTERVAL);
        refresh.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                // In a fixed order, so that a seed replays.
                biased;
                Some(event) = self.events.next() => {
                    self.show(EventReport::new(UNNAMED_LINE, &event))?;
                }
                Some(update) = self.updates.next() => {
                    if let Update::Alarm(alarm) = update {
                        let station = Some(alarm.point.station);
                        self.show(event_report("alarm", station, alarm.to_string()))?;
                    }
                }
                _ = refresh.tick() => {
                    for station in self.master.stations() {
                        if station.awake {
                            self.refresh_status(station.address).await?;
                        }
                    }
                    self.draw()?;
                }
            }
        }
    }

    /// Shows the totals.
    pub fn finish(&mut self, bus: SimStats) -> io::Result<()> {
        let stations = self.master.stations();
        let records: u64 = stations.iter().map(|bench| bench.counters.records).sum();
        let damaged = bus.corrupted + bus.collisions;
        let text = format!(
            "{records} records archived; of {} frames, {} were lost and {damaged} damaged",
            bus.frames, bus.lost
        );
        self.show(event_report("finished", None, text))?;
        self.draw()
    }

    async fn refresh_status(&mut self, address: Address) -> io::Result<()> {
        let bench = self.master.station(address).with_timeout(REFRESH_INTERVAL);
        let Ok(reply) = bench.command(STATUS, &[]).await else {
            // The table keeps its last answer, and the master tells when it falls asleep.
            return Ok(());
        };
        let block = String::from_utf8_lossy(&reply).into_owned();
        let previous = self.status_blocks.insert(address, block.clone());
        let previous = previous.unwrap_or_default();

        if let Some(phase) = field(&block, "phase")
            && field(&previous, "phase") != Some(phase)
        {
            let size = block.len();
            let text = format!("bench {address} is {phase} (status block of {size} bytes)");
            self.show(event_report(PHASE_EVENT, Some(address), text))?;
        }
        Ok(())
    }

    fn show(&mut self, report: EventReport) -> io::Result<()> {
        let event = TimedEvent {
            seconds: self.started.elapsed().as_secs_f64(),
            report,
        };
        let Some(screen) = &mut self.screen else {
            return self.output.print(&event);
        };
        // The table shows the phases already.
        if event.report.event != PHASE_EVENT {
            screen.add_event(event.text());
        }
        Ok(())
    }

    fn draw(&mut self) -> io::Result<()> {
        let Some(screen) = &mut self.screen else {
            return Ok(());
        };
        let alarms = self.monitor.alarms();
        let mut rows = Vec::new();
        for station in self.master.stations() {
            let address = station.address;
            let has_alarm = alarms.iter().any(|alarm| alarm.point.station == address);
            let state = if !station.awake {
                style("asleep").yellow()
            } else if has_alarm {
                style("ALARM ").red().bold()
            } else {
                style("awake ").green()
            };
            let status_block = match self.status_blocks.get(&address) {
                Some(block) if station.awake => block.as_str(),
                _ => "",
            };
            rows.push(row(&station, state, status_block));
        }
        screen.draw(rows)
    }
}

fn row(station: &StationStatus, state: StyledObject<&str>, status_block: &str) -> String {
    let value = |name| field(status_block, name).unwrap_or("-");
    format!(
        "{:>5} {state} {:13} {:>5}% {:>6} {:>5} {:>4} {:5} {:>5} {:>7} {:>7}",
        station.address,
        value("phase"),
        value("charge"),
        value("volts"),
        value("amps"),
        value("celsius"),
        value("clock"),
        station.counters.polls,
        station.counters.retries,
        station.counters.records
    )
}
