//! Wiring points to a driver, and starting and stopping the task that owns it.

use super::driver::{Access, Direction, Driver, Wired};
use super::equipment::{Equipment, Member, WiredDriver};
use super::owner::Owner;
use super::probe::{self, Probed};
use super::queues::Queues;
use super::recent::RecentWrites;
use bitbus::ConfigError;
use bitbus::points::Datum;
use bitbus::station::AnyPoint;
use bitbus_common::task;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

const DEFAULT_PERIOD: Duration = Duration::from_secs(1);

/// An instrument whose points are being wired up. See [the crate's example](crate).
#[must_use]
pub struct Instrument<D: Driver> {
    name: String,
    unit_names: HashMap<u8, String>,
    driver: WiredDriver<D>,
    /// One for each of the driver's wired points, in the same order.
    members: Vec<Member>,
    queues: Queues,
}

/// An instrument that is being sampled. When this is dropped, it stops and its points fail.
#[must_use = "sampling stops when this is dropped"]
pub struct RunningInstrument {
    task: AbortOnDropHandle<()>,
    /// Is sent as the task ends.
    recent: oneshot::Receiver<RecentWrites>,
    stop: CancellationToken,
}

impl RunningInstrument {
    fn spawn(mut equipment: Equipment, queues: Queues) -> Self {
        if tracing::enabled!(tracing::Level::DEBUG) {
            let name = equipment.name().to_owned();
            equipment.tap(Arc::new(move |direction, text| {
                let arrow = match direction {
                    Direction::Sent => '>',
                    Direction::Heard => '<',
                };
                tracing::debug!("{name} {arrow} {text}");
            }));
        }
        let stop = CancellationToken::new();
        let owner = Owner::new(equipment, queues, stop.clone());
        let (recent_sender, recent) = oneshot::channel();
        let task = task::spawn(async move {
            // Only a reload has a use for it.
            let _ = recent_sender.send(owner.run().await);
        });
        Self {
            task: AbortOnDropHandle::new(task),
            recent,
            stop,
        }
    }

    /// Stops between two exchanges, and returns once the port is closed and fit for another user.
    /// Urgent writes that wait are sent first, and late answers get up to two timeouts to come.
    /// Other writes fail as never sent, and its points fail.
    pub async fn stop(self) {
        self.hand_over().await;
    }

    /// Like [`stop`](Self::stop), and returns what the port's next user must know.
    pub(crate) async fn hand_over(self) -> RecentWrites {
        self.stop.cancel();
        // The task catches its driver's panics, so these fail only as the runtime shuts down.
        let _ = self.task.await;
        self.recent.await.unwrap_or_default()
    }
}

impl<D: Driver> Instrument<D> {
    /// `name` stands for it in the log and in its points' failures.
    pub fn new(name: &str, driver: D) -> Self {
        Self {
            name: name.to_owned(),
            unit_names: HashMap::new(),
            driver: WiredDriver::new(driver),
            members: Vec::new(),
            queues: Queues::new(),
        }
    }

    /// Gives one of the units that share its port a name of its own.
    pub fn name_unit(&mut self, unit: u8, name: &str) {
        self.unit_names.insert(unit, name.to_owned());
    }

    /// Wires a point to a channel. It is sampled at its period, 1 s by default, and is writable if
    /// the channel is. Any clone of it sees the samples.
    ///
    /// # Errors
    ///
    /// If the point's own declaration is wrong, the driver cannot use the channel for such a point,
    /// the point is writable and the channel is not, or its safe value could never be written.
    pub fn point(
        &mut self,
        point: impl Into<AnyPoint>,
        channel: D::Channel,
    ) -> Result<(), ConfigError> {
        self.wire(point.into(), channel).map(drop)
    }

    /// Like [`point`](Self::point), and returns the point as the station must have it.
    pub(crate) fn wire(
        &mut self,
        mut point: AnyPoint,
        channel: D::Channel,
    ) -> Result<AnyPoint, ConfigError> {
        let wired = Wired {
            info: point.info().clone(),
            channel,
        };
        let refuse = |problem: &str| {
            let name = &wired.info.name;
            ConfigError::new(format!("the point {name:?} cannot be declared: {problem}"))
        };
        let driver = &self.driver.driver;
        let access = driver.check(&wired).map_err(|problem| refuse(&problem))?;
        if access == Access::Read && wired.info.writable {
            return Err(refuse(
                "it is writable, but the instrument can only be read there",
            ));
        }

        let unit = driver.unit(&wired.channel);
        let period = point.sampling_period().unwrap_or(DEFAULT_PERIOD);
        if access != Access::Read {
            point = self.queues.take_writes_of(point, self.members.len(), unit);
        }
        if access != Access::Write {
            point = point.period(period);
        }
        point.check()?;
        if let Some(safe_value) = point.safe_value()
            && let Ok(accepted) = wired.info.accept(safe_value.clone())
            && let Err(problem) = driver.check_value(&wired, &accepted)
        {
            return Err(refuse(&format!("its safe value will not do: {problem}")));
        }

        self.driver.points.push(wired);
        self.members.push(Member {
            point: point.clone(),
            unit,
            access,
            period,
            is_input: false,
        });
        Ok(point)
    }

    /// The points so far, for [`StationBuilder::points`](bitbus::station::StationBuilder::points).
    pub fn points(&self) -> Vec<AnyPoint> {
        self.members
            .iter()
            .map(|member| member.point.clone())
            .collect()
    }

    /// Checks that the point with this name could be given `value`, as by an interlock. A name that
    /// is not among its points passes.
    ///
    /// # Errors
    ///
    /// If the point's type or range refuses the value, or the driver could never write it.
    pub fn check_value(&self, point: &str, value: impl Into<Datum>) -> Result<(), ConfigError> {
        let WiredDriver { driver, points, .. } = &self.driver;
        let Some(wired) = points.iter().find(|wired| wired.info.name == point) else {
            return Ok(());
        };
        let accepted = wired.info.accept(value.into()).map_err(ConfigError::new)?;
        driver
            .check_value(wired, &accepted)
            .map_err(ConfigError::new)
    }

    /// Starts its task, which connects whenever it must. Must be called inside a tokio runtime.
    pub fn start(self) -> RunningInstrument {
        let driver = Box::new(self.driver);
        let equipment = Equipment::new(self.name, self.unit_names, driver, self.members);
        RunningInstrument::spawn(equipment, self.queues)
    }

    /// Reads every point once, and shows each exchange as it ends. It writes no point.
    pub async fn probe(self, show: &mut (dyn FnMut(Probed) + Send)) {
        let driver = Box::new(self.driver);
        let equipment = Equipment::new(self.name, self.unit_names, driver, self.members);
        probe::run(equipment, show).await;
    }
}

/// What only `station.toml` needs.
#[cfg(feature = "config")]
impl<D: Driver> Instrument<D> {
    pub(crate) fn driver_mut(&mut self) -> &mut D {
        &mut self.driver.driver
    }

    /// Notes which of its points interlocks will watch. Returns how many other groups, at most, are
    /// sampled between two samples of one such point.
    pub(crate) fn mark_inputs(&mut self, names: &std::collections::HashSet<String>) -> usize {
        for member in &mut self.members {
            member.is_input = names.contains(&member.point.info().name);
        }
        let groups = super::equipment::groups(&self.driver, &self.members);
        let watched = groups.iter().filter(|group| group.is_watched).count();
        let other_watched = watched.saturating_sub(1);
        // Watched groups alternate with the rest, if there are any.
        if watched < groups.len() {
            2 * other_watched
        } else {
            other_watched
        }
    }

    /// Starts it as the next user of a port. `swap` gives the driver the bits that its predecessor
    /// has just written, and is used again to take the driver's own for its successor.
    pub(crate) fn succeed(
        mut self,
        mut inherited: RecentWrites,
        swap: fn(&mut D, &mut RecentWrites),
    ) -> RunningInstrument {
        swap(&mut self.driver.driver, &mut inherited);
        self.driver.swap_recent_writes = Some(swap);
        self.start()
    }
}
