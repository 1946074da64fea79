use super::driver::{Access, Direction, Driver, Wired};
use super::equipment::{Equipment, Member};
use super::queues::Queues;
use super::owner::Owner;
use super::probe::{self, Probed};
use bitbus::ConfigError;
use bitbus::points::Datum;
use bitbus::station::AnyPoint;
use std::sync::Arc;
use std::time::Duration;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

const USUAL_PERIOD: Duration = Duration::from_secs(1);

/// An instrument whose points are being wired up. See [the crate's example](crate).
#[must_use]
pub struct Instrument<D: Driver> {
    equipment: Equipment<D>,
    queues: Queues,
}

/// An instrument that is being sampled. When this is dropped, it stops and its points fail.
#[must_use = "sampling stops when this is dropped"]
pub struct RunningInstrument {
    task: AbortOnDropHandle<()>,
    stop: CancellationToken,
}

impl RunningInstrument {
    /// Stops between two exchanges, and returns once the port is closed and fit for another user.
    /// Urgent writes that wait are sent first, and late answers get up to two timeouts to come.
    /// Other writes fail as never sent, and its points fail.
    pub async fn stop(self) {
        self.stop.cancel();
        // It catches its driver's panics.
        let _ = self.task.await;
    }
}

impl<D: Driver> Instrument<D> {
    /// `name` stands for it in the log and in its points' failures.
    pub fn new(name: &str, driver: D) -> Self {
        Self {
            equipment: Equipment::new(name, driver),
            queues: Queues::new(),
        }
    }

    /// Gives one of the units that share its port a name of its own.
    pub fn name_unit(&mut self, unit: u8, name: &str) {
        self.equipment.unit_names.insert(unit, name.to_owned());
    }

    /// Wires a point to a channel. It is sampled at its period, 1 s by default, and is writable if
    /// the channel is. Any clone of it sees the samples.
    pub fn point(
        &mut self,
        point: impl Into<AnyPoint>,
        channel: D::Channel,
    ) -> Result<(), ConfigError> {
        let (mut point, place) = (point.into(), self.equipment.members.len());
        let (wired, period) = (
            Wired {
                info: point.info().clone(),
                channel,
            },
            point.sampling_period(),
        );
        let refuse = |problem: &str| {
            ConfigError::new(format!(
                "the point {:?} cannot be declared: {problem}",
                wired.info.name
            ))
        };
        let access = self
            .equipment
            .driver
            .check(&wired)
            .map_err(|problem| refuse(&problem))?;
        if access == Access::Read && wired.info.writable {
            return Err(refuse(
                "it is writable, but the instrument can only be read there",
            ));
        } else if access != Access::Read {
            let submitter = self.queues.submitter.clone();
            let unit = self.equipment.driver.unit(&wired.channel);
            point = point.on_write(move |write| submitter.submit(place, unit, write));
        }
        let period = period.unwrap_or(USUAL_PERIOD);
        if access != Access::Write {
            point = point.period(period);
        }
        point.check()?;
        if let Some(Ok(safe)) = point.safe_value().map(|it| wired.info.accept(it.clone())) {
            (self.equipment.driver.check_value(&wired, &safe))
                .map_err(|problem| refuse(&format!("its safe value will not do: {problem}")))?;
        }
        self.equipment.members.push(Member {
            point,
            wired,
            access,
            period,
            is_input: false,
        });
        Ok(())
    }

    /// The points so far, for [`StationBuilder::points`](bitbus::station::StationBuilder::points).
    pub fn points(&self) -> Vec<AnyPoint> {
        self.equipment
            .members
            .iter()
            .map(|member| member.point.clone())
            .collect()
    }

    #[cfg(feature = "config")]
    pub(crate) fn driver_mut(&mut self) -> &mut D {
        &mut self.equipment.driver
    }

    /// The point that was wired last.
    #[cfg(feature = "config")]
    pub(crate) fn last_point(&self) -> Option<AnyPoint> {
        self.equipment
            .members
            .last()
            .map(|member| member.point.clone())
    }

    /// Notes which of its points interlocks will watch, and returns how many turns, at most, other
    /// such points and the rest take between two samples of one.
    #[cfg(feature = "config")]
    pub(crate) fn mark_inputs(&mut self, names: &std::collections::BTreeSet<String>) -> usize {
        for member in &mut self.equipment.members {
            member.is_input = names.contains(&member.wired.info.name);
        }
        let groups = self.equipment.groups();
        let watched = groups
            .iter()
            .filter(|group| self.equipment.is_watched(group))
            .count();
        let other_watched = watched.saturating_sub(1);
        if watched < groups.len() {
            2 * other_watched
        } else {
            other_watched
        }
    }

    /// Says why the point with this name could never be given `value`, as by an interlock.
    pub fn check_value(&self, point: &str, value: impl Into<Datum>) -> Result<(), ConfigError> {
        let Equipment {
            driver, members, ..
        } = &self.equipment;
        let Some(Member { wired, .. }) = members.iter().find(|it| it.wired.info.name == point)
        else {
            return Ok(());
        };
        let checked = wired
            .info
            .accept(value.into())
            .and_then(|it| driver.check_value(wired, &it));
        checked.map_err(ConfigError::new)
    }

    /// Starts its task, which connects whenever it must. Must be called inside a tokio runtime.
    pub fn start(mut self) -> RunningInstrument {
        let name = self.equipment.name.clone();
        if tracing::enabled!(tracing::Level::DEBUG) {
            self.equipment.driver.tap(Arc::new(move |direction, text| {
                tracing::debug!(
                    "{name} {} {text}",
                    if direction == Direction::Sent {
                        '>'
                    } else {
                        '<'
                    }
                );
            }));
        }
        let stop = CancellationToken::new();
        let task = tokio::spawn(Owner::new(self.equipment).run(self.queues, stop.clone()));
        RunningInstrument {
            task: AbortOnDropHandle::new(task),
            stop,
        }
    }

    /// Reads every point once, and shows each exchange as it ends. It writes no point.
    pub async fn probe(self, show: &mut (dyn FnMut(Probed) + Send)) {
        probe::run(self.equipment, show).await;
    }
}
