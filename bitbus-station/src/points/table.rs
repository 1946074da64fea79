//! All of a running station's points.

use super::any::AnyPoint;
use super::measure::Measurer;
use super::slot::Slot;
use bitbus_core::points::{Class, CommandInfo};
use bitbus_core::{ConfigError, Failure};
use bitbus_proto::points::MAX_POINTS;
use bitbus_proto::points::described::{Description, MAX_DESCRIPTION, checksum};
use bitbus_proto::station::points::PointList;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{MissedTickBehavior, interval, sleep};
use tokio_util::sync::CancellationToken;

/// The points in one numbering.
pub(super) struct Listing {
    pub slots: Vec<Arc<Slot>>,
    pub list: PointList,
}

pub(crate) struct PointTable {
    /// All, for a master that has asked for the description.
    pub(super) described: Listing,
    /// All but the texts, for any other.
    pub(super) plain: Listing,
    pub(super) description: Vec<u8>,
    pub fingerprint: u32,
    pub(super) measurer: Arc<Measurer>,
    patience: Duration,
}

/// Checks that `point` is sound, and can stand beside `others`.
pub(crate) fn check_addition(others: &[AnyPoint], point: &AnyPoint) -> Result<(), ConfigError> {
    point.check()?;
    let (name, declaration) = (&point.info.name, point.info.declaration());
    let clash = others
        .iter()
        .find(|other| other.info.declaration().clashes_with(&declaration));
    let problem = match (clash, point.info.address) {
        (Some(other), Some(address)) if other.info.name != *name => {
            format!("{:?} has the address {address} too", other.info.name)
        }
        (Some(_), _) => "another has that name".to_owned(),
        _ if others.len() == MAX_POINTS => format!("a station has at most {MAX_POINTS}"),
        _ => return Ok(()),
    };
    Err(ConfigError::new(format!(
        "the point {name:?} cannot be declared: {problem}"
    )))
}

impl PointTable {
    pub fn new(
        slots: Vec<Arc<Slot>>,
        commands: Vec<CommandInfo>,
        patience: Duration,
    ) -> Result<Self, ConfigError> {
        let points = slots.iter().map(|slot| slot.point.info.clone()).collect();
        let description = Description { points, commands }.encode();
        if description.len() > MAX_DESCRIPTION {
            return Err(ConfigError::new(
                "the points and commands take over 4 MiB to describe: give fewer states names",
            ));
        }
        let fingerprint = checksum(&description);
        let plain: Vec<_> = slots
            .iter()
            .filter(|slot| slot.point.info.class != Class::Text)
            .cloned()
            .collect();
        let plain_list = PointList::new(plain.iter().map(|slot| slot.point.info.declaration()));
        Ok(Self {
            described: Listing {
                list: PointList::known_as(fingerprint, slots.len()),
                slots,
            },
            plain: Listing {
                slots: plain,
                list: plain_list,
            },
            description,
            fingerprint,
            measurer: Measurer::new(patience),
            patience,
        })
    }

    pub fn slots(&self) -> &[Arc<Slot>] {
        &self.described.slots
    }

    pub fn find(&self, name: &str) -> Result<&Arc<Slot>, Failure> {
        self.slots()
            .iter()
            .find(|slot| slot.point.info.name == name)
            .ok_or_else(|| {
                Failure::new(
                    Failure::NO_SUCH_POINT,
                    format!("the station has no point {name:?}"),
                )
            })
    }

    /// Starts the `on_read` of those that are measured only when they are asked for.
    pub fn start_measuring<'a>(
        &self,
        slots: impl Iterator<Item = &'a Arc<Slot>>,
        stop: &CancellationToken,
    ) {
        self.measurer
            .start(slots.filter(|slot| slot.point.period.is_none()), stop);
    }

    /// Has readers wait a little for the first sample of a point that has its own pace. Otherwise
    /// every restart would show as a failure.
    pub fn await_first_samples(&self) -> impl Future<Output = ()> + use<> {
        let is_unsampled = |slot: &&Arc<Slot>| {
            slot.point.period.is_some()
                && slot.point.cell.held.send_if_modified(|held| {
                    let is_unsampled = held.stored_at.is_none() && !held.is_preset;
                    if is_unsampled {
                        held.reading = Err("it has not been read yet".into());
                        held.is_awaited = true;
                    }
                    is_unsampled
                })
        };
        let unsampled: Vec<_> = self.slots().iter().filter(is_unsampled).cloned().collect();
        let patience = self.patience;
        async move {
            if !unsampled.is_empty() {
                sleep(patience).await;
            }
            unsampled
                .iter()
                .for_each(|slot| slot.point.cell.set_awaited(false));
        }
    }

    /// Calls the point's `on_read` every `period`, through resets too.
    pub fn sample(
        &self,
        slot: Arc<Slot>,
        period: Duration,
        stop: CancellationToken,
    ) -> impl Future<Output = ()> + use<> {
        let measurer = self.measurer.clone();
        async move {
            let mut tick = interval(period);
            tick.set_missed_tick_behavior(MissedTickBehavior::Skip);
            loop {
                tick.tick().await;
                measurer.start([&slot].into_iter(), &stop);
            }
        }
    }
}
