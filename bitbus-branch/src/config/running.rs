//! A station of a file at work, and how it takes a changed file.
//!
//! A reload leaves alone each port whose tables mean what they did: its connection, its samples and
//! its points go on. A port that has changed gets new points at once, so safety's writes queue for
//! it, and it starts as soon as its predecessor has ended the exchange that was under way.

use super::instruments::Port;
use super::outline::Outline;
use super::points::PortOutline;
use crate::RunningInstrument;
use bitbus::station::StationBuilder;
use bitbus::{ConfigError, Station};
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
    Succeeding(AbortOnDropHandle<RunningInstrument>),
}

impl RunningPort {
    async fn stop(self) {
        match self {
            Self::Started(instrument) => instrument.stop().await,
            Self::Succeeding(task) => {
                if let Ok(instrument) = task.await {
                    instrument.stop().await;
                }
            }
        }
    }
}

impl RunningBench {
    pub(super) fn new(station: Station, ports: Vec<Port>, outline: Outline) -> Self {
        let ports = ports
            .into_iter()
            .map(|port| RunningPort::Started(port.start()))
            .collect();
        let bench = Self {
            station,
            outline,
            ports,
        };
        bench.protect_sources();
        bench
    }

    /// The station.
    pub fn station(&self) -> &Station {
        &self.station
    }

    /// Whether the file in force does not say what becomes of the outputs when the station stops.
    #[doc(hidden)]
    pub fn leaves_exit_unsaid(&self) -> bool {
        self.outline.leaves_exit_unsaid
    }

    /// Stops the station, which may first go to its safe state, and then the instruments.
    pub async fn shutdown(self) {
        self.station.shutdown().await;
        drop(self.ports);
    }

    /// Returns the keys whose change needs a restart. After an error nothing has changed. Cancel safe.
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
        let has_changed = |key: &&str| next.fixed.get(key) != fixed.get(key);
        let mut left_out: Vec<_> = fixed.keys().chain(next.fixed.keys()).copied().collect();
        left_out.retain(has_changed);
        left_out.sort();
        left_out.dedup();
        self.outline = Outline { fixed, ..next };
        self.protect_sources();
        Ok(left_out)
    }

    fn unchanged_points(&self, next: &Outline) -> Vec<String> {
        let mut names = Vec::new();
        for port in next
            .ports
            .iter()
            .filter(|port| self.outline.ports.contains(port))
        {
            names.extend(port.points.iter().cloned());
        }
        for (name, held) in &next.held {
            let is_same = self.outline.held.get(name).is_some_and(|earlier| {
                earlier.signature == held.signature && earlier.first_value == held.first_value
            });
            if is_same {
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
            if let Some(place) = earlier.iter().position(|(other, _)| *other == outline) {
                self.ports.push(earlier.remove(place).1);
                continue;
            }
            let is_in_the_way = |(other, _): &mut (&PortOutline, _)| {
                other.endpoint == outline.endpoint && !outlines.contains(other)
            };
            let predecessors: Vec<RunningPort> = earlier
                .extract_if(.., is_in_the_way)
                .map(|(_, port)| port)
                .collect();
            let succeed = async move {
                futures_util::future::join_all(predecessors.into_iter().map(RunningPort::stop))
                    .await;
                port.start()
            };
            self.ports
                .push(RunningPort::Succeeding(AbortOnDropHandle::new(
                    tokio::spawn(succeed),
                )));
        }
        for (_, removed) in earlier {
            tokio::spawn(removed.stop());
        }
    }

    fn protect_sources(&self) {
        if let Some(files) = self.station.files() {
            files.protect(&self.outline.sources);
        }
    }
}
