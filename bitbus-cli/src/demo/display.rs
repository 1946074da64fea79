//! A live table on a terminal, and plain lines anywhere else.

use super::bench::{STATUS, field};
use crate::output::text::Text;
use crate::output::{Output, lines_logged, note};
use bitbus::master::{Events, StationStatus};
use bitbus::monitor::{Monitor, Subscription, Update};
use bitbus::sim::SimStats;
use bitbus::{Address, Master};
use bitbus_service::internal::config::UNNAMED_LINE;
use bitbus_service::internal::report::EventReport;
use console::{Term, style, truncate_str};
use serde::Serialize;
use std::collections::{BTreeMap, VecDeque};
use std::fmt::{self, Write};
use std::io;
use std::path::Path;
use std::time::Duration;
use tokio::time::{Instant, MissedTickBehavior, interval};

const REFRESH: Duration = Duration::from_millis(250);
const EVENTS_SHOWN: usize = 5;

#[derive(Serialize)]
struct Timed {
    seconds: f64,
    #[serde(flatten)]
    report: EventReport,
}

impl Text for Timed {
    fn write(&self, f: &mut String) -> fmt::Result {
        write!(f, "{:8.3} s  {}", self.seconds, self.report.text())
    }
}

fn report(event: &'static str, station: Option<Address>, text: String) -> EventReport {
    EventReport {
        event,
        line: UNNAMED_LINE.to_owned(),
        station: station.map(Address::get),
        text,
    }
}

pub struct LiveView {
    master: Master,
    monitor: Monitor,
    events: Events,
    updates: Subscription,
    output: Output,
    terminal: Option<Term>,
    lines_drawn: usize,
    lines_logged: usize,
    started: Instant,
    status_blocks: BTreeMap<Address, String>,
    recent: VecDeque<String>,
}

impl LiveView {
    pub fn new(monitor: &Monitor, dir: &Path, output: Output, simulated_time: bool) -> Self {
        note(format_args!(
            "Ten battery benches on a simulated 2.4 Mbit/s bus. Records go to {}.",
            dir.join("archive").display()
        ));
        Self {
            master: monitor.master().clone(),
            monitor: monitor.clone(),
            events: monitor.master().events(),
            updates: monitor.subscribe(),
            output,
            terminal: Some(Term::buffered_stdout()).filter(|term| {
                term.is_term() && !(output.json || output.verbose || simulated_time)
            }),
            lines_drawn: 0,
            lines_logged: 0,
            started: Instant::now(),
            status_blocks: BTreeMap::new(),
            recent: VecDeque::new(),
        }
    }

    /// Ends only if the output fails.
    pub async fn run(&mut self) -> io::Result<()> {
        let mut refresh = interval(REFRESH);
        refresh.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                biased;
                Some(event) = self.events.next() => self.show(EventReport::new(UNNAMED_LINE, &event))?,
                Some(update) = self.updates.next() => if let Update::Alarm(alarm) = update {
                    self.show(report("alarm", Some(alarm.point.station), alarm.to_string()))?;
                },
                _ = refresh.tick() => {
                    self.ask_for_status().await?;
                    self.draw()?;
                }
            }
        }
    }

    pub fn finish(&mut self, bus: SimStats) -> io::Result<()> {
        let records: u64 = self
            .master
            .stations()
            .iter()
            .map(|station| station.counters.records)
            .sum();
        let spoilt = bus.corrupted + bus.collisions;
        let text = format!(
            "{records} records archived; of {} frames, {} were lost and {spoilt} damaged",
            bus.frames, bus.lost
        );
        self.show(report("finished", None, text))?;
        self.draw()
    }

    async fn ask_for_status(&mut self) -> io::Result<()> {
        for address in self
            .master
            .stations()
            .iter()
            .filter(|station| station.awake)
            .map(|station| station.address)
        {
            let Ok(block) = self
                .master
                .station(address)
                .with_timeout(REFRESH)
                .command(STATUS, &[])
                .await
            else {
                continue;
            };
            let block = String::from_utf8_lossy(&block).into_owned();
            let before = self
                .status_blocks
                .insert(address, block.clone())
                .unwrap_or_default();
            if let Some(phase) =
                field(&block, "phase").filter(|phase| field(&before, "phase") != Some(phase))
            {
                let text = format!(
                    "bench {address} is {phase} (status block of {} bytes)",
                    block.len()
                );
                self.show(report("status", Some(address), text))?;
            }
        }
        Ok(())
    }

    fn show(&mut self, report: EventReport) -> io::Result<()> {
        let line = Timed {
            seconds: self.started.elapsed().as_secs_f64(),
            report,
        };
        if self.terminal.is_none() {
            return self.output.print(&line);
        }
        // The table shows the phases already.
        if line.report.event != "status" {
            self.recent.push_back(line.text());
            self.recent
                .drain(..self.recent.len().saturating_sub(EVENTS_SHOWN));
        }
        Ok(())
    }

    fn draw(&mut self) -> io::Result<()> {
        let Some(terminal) = &self.terminal else {
            return Ok(());
        };
        let heading =
            "bench state  phase         charge  volts  amps   °C clock polls retries records";
        let mut lines = vec![style(heading).bold().to_string()];
        lines.extend(
            self.master
                .stations()
                .iter()
                .map(|station| self.row(station)),
        );
        lines.push(String::new());
        lines.extend(self.recent.iter().cloned());
        let (height, width) = terminal.size();
        lines.truncate(usize::from(height).saturating_sub(1));
        // Lines that were logged meanwhile stay, and the table goes on below them.
        let undisturbed =
            std::mem::replace(&mut self.lines_logged, lines_logged()) == lines_logged();
        let drawn = std::mem::replace(&mut self.lines_drawn, lines.len());
        terminal.clear_last_lines(if undisturbed { drawn } else { 0 })?;
        lines
            .iter()
            .try_for_each(|line| terminal.write_line(&truncate_str(line, width.into(), "")))?;
        terminal.flush()
    }

    fn row(&self, station: &StationStatus) -> String {
        let block = self
            .status_blocks
            .get(&station.address)
            .filter(|_| station.awake)
            .map_or("", String::as_str);
        let [phase, charge, volts, amps, celsius, clock] =
            ["phase", "charge", "volts", "amps", "celsius", "clock"]
                .map(|name| field(block, name).unwrap_or("-"));
        let state = match (
            station.awake,
            self.monitor
                .alarms()
                .iter()
                .any(|alarm| alarm.point.station == station.address),
        ) {
            (false, _) => style("asleep").yellow(),
            (true, true) => style("ALARM ").red().bold(),
            (true, false) => style("awake ").green(),
        };
        let (address, counters) = (station.address, station.counters);
        format!(
            "{address:>5} {state} {phase:13} {charge:>5}% {volts:>6} {amps:>5} {celsius:>4} {clock:5} {:>5} {:>7} {:>7}",
            counters.polls, counters.retries, counters.records
        )
    }
}
