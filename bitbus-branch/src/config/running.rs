//! A station of a file at work, and how it takes a changed file.
//!
//! A reload leaves alone each port whose tables mean what they did: its connection, its samples and
//! its points go on. A port that has changed gets new points at once, so safety's writes queue for
//! it, and it starts as soon as its predecessor has ended the exchange that was under way.

use super::outline::{FixedSetting, Outline, PortOutline};
use super::port::Port;
use crate::RunningInstrument;
use crate::instrument::RecentWrites;
use bitbus::station::StationBuilder;
use bitbus::{ConfigError, Station};
use bitbus_common::task;
use futures_util::future::join_all;
use tokio::sync::oneshot;
use tokio_util::task::AbortOnDropHandle;

/// A station and its instruments at work. Dropping it stops them, without the safe state.
#[must_use]
pub struct RunningBench {
    station: Station,
    /// Of the file that is in force, but with the fixed settings that the station started with.
    outline: Outline,
    /// One for each of the outline's ports.
    ports: Vec<RunningPort>,
}

enum RunningPort {
    Started(RunningInstrument),
    /// It waits for its predecessor to let go.
    Succeeding {
        _task: AbortOnDropHandle<()>,
        started: oneshot::Receiver<RunningInstrument>,
    },
}

impl RunningPort {
    /// Starts `port` once all its predecessors have stopped, with what they have just written.
    fn succeed(port: Port, predecessors: Vec<Self>) -> Self {
        let (sender, started) = oneshot::channel();
        let task = task::spawn(async move {
            let mut inherited = RecentWrites::default();
            for recent in join_all(predecessors.into_iter().map(Self::stop)).await {
                inherited.merge(recent);
            }
            // If the bench has been dropped, this drops the instrument too.
            let _ = sender.send(port.start(inherited));
        });
        Self::Succeeding {
            _task: AbortOnDropHandle::new(task),
            started,
        }
    }

    async fn stop(self) -> RecentWrites {
        let instrument = match self {
            Self::Started(instrument) => instrument,
            Self::Succeeding { _task, started } => match started.await {
                Ok(instrument) => instrument,
                // The runtime is shutting down.
                Err(_) => return RecentWrites::default(),
            },
        };
        instrument.hand_over().await
    }
}

impl RunningBench {
    pub(super) fn new(station: Station, ports: Vec<Port>, outline: Outline) -> Self {
        let mut started = Vec::new();
        for port in ports {
            started.push(RunningPort::Started(port.start(RecentWrites::default())));
        }
        let bench = Self {
            station,
            outline,
            ports: started,
        };
        bench.protect_sources();
        bench
    }

    /// The station.
    pub fn station(&self) -> &Station {
        &self.station
    }

    /// Whether the file in force does not say what becomes of the outputs when the station stops.
    /// For `bitbus-cli`, which warns of that as it stops.
    #[doc(hidden)]
    pub fn leaves_exit_unsaid(&self) -> bool {
        self.outline.leaves_exit_unsaid
    }

    /// Stops the station, which may first go to its safe state, and then the instruments.
    pub async fn shutdown(self) {
        self.station.shutdown().await;
        drop(self.ports);
    }

    /// Returns the keys whose change needs a restart. After an error nothing has changed. Cancel
    /// safe.
    pub(super) async fn replace(
        &mut self,
        mut builder: StationBuilder,
        ports: Vec<Port>,
        mut next: Outline,
    ) -> Result<Vec<&'static str>, ConfigError> {
        for name in self.unchanged_points(&next) {
            let point = &self.outline.points[&name];
            builder = builder.reuse_point(point);
            next.points.insert(name, point.clone());
        }
        self.pass_on_held_values(&next);
        self.station.reconfigure(builder).await?;

        self.replace_ports(ports, &next.ports);
        let fixed = std::mem::take(&mut self.outline.fixed);
        let needing_restart = changed_keys(&fixed, &next.fixed);
        self.outline = Outline { fixed, ..next };
        self.protect_sources();
        Ok(needing_restart)
    }

    fn unchanged_points(&self, next: &Outline) -> Vec<String> {
        let mut names = Vec::new();
        for port in &next.ports {
            if self.outline.ports.contains(port) {
                names.extend(port.points.iter().cloned());
            }
        }
        for (name, held) in &next.held {
            if self.outline.held.get(name) == Some(held) {
                names.push(name.clone());
            }
        }
        names
    }

    /// A point that the station holds keeps what was written to it, if it can still take that.
    fn pass_on_held_values(&self, next: &Outline) {
        for (name, held) in &next.held {
            let point = &next.points[name];
            if let Some(earlier) = self.outline.held.get(name)
                && earlier.signature != held.signature
                && let Ok(value) = self.outline.points[name].get()
                && Some(&value) != earlier.first_value.as_ref()
                && let Ok(value) = point.info().accept(value)
            {
                point.preset(value);
            }
        }
    }

    fn replace_ports(&mut self, ports: Vec<Port>, outlines: &[PortOutline]) {
        let running = std::mem::take(&mut self.ports);
        let mut earlier: Vec<_> = self.outline.ports.iter().zip(running).collect();
        for (port, outline) in ports.into_iter().zip(outlines) {
            if let Some(index) = earlier.iter().position(|(other, _)| *other == outline) {
                let (_, unchanged) = earlier.remove(index);
                self.ports.push(unchanged);
                continue;
            }
            // Two text instruments may have one TCP address, so one that stays is not in the way.
            let is_in_the_way = |(other, _): &mut (&PortOutline, _)| {
                other.endpoint == outline.endpoint && !outlines.contains(other)
            };
            let mut predecessors = Vec::new();
            for (_, predecessor) in earlier.extract_if(.., is_in_the_way) {
                predecessors.push(predecessor);
            }
            self.ports.push(RunningPort::succeed(port, predecessors));
        }
        for (_, removed) in earlier {
            task::spawn(async move {
                removed.stop().await;
            });
        }
    }

    fn protect_sources(&self) {
        if let Some(files) = self.station.files() {
            files.protect(&self.outline.sources);
        }
    }
}

/// The keys that were added, removed or given another value.
fn changed_keys(before: &[FixedSetting], after: &[FixedSetting]) -> Vec<&'static str> {
    let changed = before.iter().zip(after).filter(|(old, new)| old != new);
    changed.map(|(old, _)| old.key).collect()
}
