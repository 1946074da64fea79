//! All of a running station's points, and the answers to the master's questions about them.
//!
//! A master names points by number, in one of two numberings. One that has fetched the
//! *description* knows all points. An older one has the plain list, which leaves out the texts.
//!
//! Where a method takes a `token`, it is the command's own. A reset cancels it, even after the
//! command has ended, and so stops the hooks that the command has started.

use super::any::AnyPoint;
use super::cell::Held;
use super::measure::Measurer;
use super::slot::Slot;
use bitbus_core::internal::{Fields, Put};
use bitbus_core::points::{Class, CommandInfo, Datum};
use bitbus_core::{ConfigError, Failure, HandlerResult};
use bitbus_proto::points::MAX_POINTS;
use bitbus_proto::points::described::{
    self, BATCH_WITH_TEXTS, Description, MAX_DESCRIPTION, PAGE, checksum, operation, value_of,
};
use bitbus_proto::points::wire::put_reading;
use bitbus_proto::station::points::PointList;
use futures_util::future::select_all;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};
use tokio_util::sync::CancellationToken;

/// How long a scan waits for hooks. The master collects the slower ones with another call.
const SCAN_GRACE: Duration = Duration::from_millis(10);

/// The points in one numbering.
struct Listing {
    slots: Vec<Arc<Slot>>,
    list: PointList,
}

impl Listing {
    /// The points that the arguments of a read name.
    fn to_read(&self, args: &[u8]) -> Result<Vec<&Arc<Slot>>, Failure> {
        let numbers = self.list.to_read(args)?;
        Ok(numbers.map(|number| &self.slots[number]).collect())
    }
}

/// It never changes. A reload makes another.
pub(crate) struct PointTable {
    described: Listing,
    plain: Listing,
    /// Of the points and the named commands, as it goes on the wire.
    description: Vec<u8>,
    /// A checksum of that.
    pub fingerprint: u32,
    measurer: Arc<Measurer>,
}

/// Checks that `point` is sound, and can stand beside `others`.
pub(crate) fn check_addition(others: &[AnyPoint], point: &AnyPoint) -> Result<(), ConfigError> {
    point.check()?;
    let name = &point.info.name;
    let declaration = point.info.declaration();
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
        point_timeout: Duration,
    ) -> Result<Self, ConfigError> {
        let points = slots.iter().map(|slot| slot.point.info.clone()).collect();
        let description = Description { points, commands }.encode();
        if description.len() > MAX_DESCRIPTION {
            return Err(ConfigError::new(
                "the points and commands take over 4 MiB to describe: give fewer states names",
            ));
        }
        let fingerprint = checksum(&description);

        let mut plain = slots.clone();
        plain.retain(|slot| slot.point.info.class != Class::Text);
        Ok(Self {
            described: Listing {
                list: PointList::known_as(fingerprint, slots.len()),
                slots,
            },
            plain: Listing {
                list: PointList::new(plain.iter().map(|slot| slot.point.info.declaration())),
                slots: plain,
            },
            description,
            fingerprint,
            measurer: Measurer::new(point_timeout),
        })
    }

    /// In the order of their declaration.
    pub fn slots(&self) -> &[Arc<Slot>] {
        &self.described.slots
    }

    pub fn find(&self, name: &str) -> Result<&Arc<Slot>, Failure> {
        let found = self
            .slots()
            .iter()
            .find(|slot| slot.point.info.name == name);
        found.ok_or_else(|| {
            let reason = format!("the station has no point {name:?}");
            Failure::new(Failure::NO_SUCH_POINT, reason)
        })
    }

    // Measuring.

    /// Starts the `on_read` of those that are measured only when they are asked for.
    pub fn start_measuring<'a>(
        &self,
        slots: impl Iterator<Item = &'a Arc<Slot>>,
        stop: &CancellationToken,
    ) {
        let on_demand = slots.filter(|slot| slot.point.period.is_none());
        self.measurer.start(on_demand, stop);
    }

    /// Has readers wait a little for the first sample of a point that has its own pace. Otherwise
    /// every restart would show as a failure. The future ends that wait.
    pub fn await_first_samples(&self) -> impl Future<Output = ()> + use<> {
        let mut unsampled = Vec::new();
        for slot in self.slots() {
            if slot.point.period.is_none() {
                continue;
            }
            let is_awaited = slot.point.cell.await_first_sample();
            if is_awaited {
                unsampled.push(slot.clone());
            }
        }

        let point_timeout = self.measurer.timeout();
        async move {
            if !unsampled.is_empty() {
                sleep(point_timeout).await;
            }
            for slot in unsampled {
                slot.point.cell.set_awaited(false);
            }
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
                measurer.start(std::iter::once(&slot), &stop);
            }
        }
    }

    /// A measurement that is under way may have begun before what the caller has just done, so it
    /// is waited for, and another is made.
    async fn measure_afresh(&self, wanted: &[&Arc<Slot>], token: &CancellationToken) {
        for slot in wanted {
            if slot.point.period.is_none() {
                slot.end_of_present_measurement().await;
            }
        }
        self.measure(wanted, token).await;
    }

    async fn measure(&self, wanted: &[&Arc<Slot>], token: &CancellationToken) {
        self.start_measuring(wanted.iter().copied(), token);
        for slot in wanted {
            let cell = &slot.point.cell;
            if cell.is_awaited() {
                cell.measured().await;
            }
        }
    }

    // For a master with the plain list.

    pub fn list(&self, args: &[u8]) -> HandlerResult {
        let Listing { slots, list } = &self.plain;
        let declarations = slots.iter().map(|slot| slot.point.info.declaration());
        Ok(list.page(declarations, args, Vec::new(), usize::MAX)?)
    }

    pub async fn read(&self, args: &[u8], token: &CancellationToken) -> HandlerResult {
        let wanted = self.plain.to_read(args)?;
        self.measure_afresh(&wanted, token).await;

        let mut reply = Vec::new();
        for slot in wanted {
            let held = slot.point.cell.held();
            let reading = held.reading.as_ref().map(value_of).map_err(String::as_str);
            reply = put_reading(reply, reading);
        }
        Ok(reply)
    }

    /// The point and the value that the arguments of a write name.
    pub fn to_write(&self, args: &[u8]) -> Result<(&Slot, Datum), Failure> {
        let (number, value) = self.plain.list.to_write(args)?;
        Ok((&self.plain.slots[number], value.into()))
    }

    // For a master with the description.

    /// The point and the value that the arguments of a write name.
    pub fn to_write_described(&self, args: &[u8]) -> Result<(&Slot, Datum), Failure> {
        let (number, mut rest) = self.described.list.target(args)?;
        let datum = described::take_datum(&mut rest)?;
        Ok((&self.described.slots[number], datum))
    }

    pub async fn inspect(&self, args: &[u8], token: &CancellationToken) -> HandlerResult {
        let mut args = Fields(args);
        let operation = args.u8()? & !operation::BY_STANDBY;
        if operation == operation::DESCRIBE {
            return self.describe(args);
        }

        let wanted = self.described.to_read(args.0)?;
        let has_texts = operation != operation::SCAN;
        if has_texts && wanted.len() > BATCH_WITH_TEXTS {
            let reason = "ask for at most 200 points";
            return Err(Failure::new(Failure::BAD_ARGUMENTS, reason));
        }
        match operation {
            operation::READ => self.measure_afresh(&wanted, token).await,
            operation::SCAN => {
                let _ = timeout(SCAN_GRACE, self.measure(&wanted, token)).await;
            }
            operation::COLLECT => any_measured(&wanted).await,
            _ => return Err(Failure::new(Failure::UNKNOWN_FUNCTION, "no such operation")),
        }

        let mut reply = Vec::new();
        for slot in wanted {
            let held = slot.point.cell.held();
            let reading = held.reading.as_ref().map(value_of).map_err(String::as_str);
            let is_ready = !held.is_awaited || operation == operation::READ;
            let text = has_texts.then(|| text_of(&held));
            reply = described::put_report(reply, is_ready.then_some(reading), text);
        }
        Ok(reply)
    }

    /// The points that these arguments of `inspect` scan, or collect for a scan.
    pub fn scanned(&self, args: &[u8]) -> impl Iterator<Item = usize> {
        let numbers = match args {
            [operation::SCAN | operation::COLLECT, rest @ ..] => {
                self.described.list.to_read(rest).ok()
            }
            _ => None,
        };
        numbers.into_iter().flatten()
    }

    /// One page of the description, or only its head if the master has it already.
    fn describe(&self, mut args: Fields<'_>) -> HandlerResult {
        let known = args.u32()?;
        let offset = args.u32()? as usize;
        let head = Vec::new()
            .u32(self.fingerprint)
            .u32(self.description.len() as u32);
        if known == self.fingerprint {
            return Ok(head);
        }
        let rest = self.description.get(offset..).unwrap_or_default();
        Ok(head.bytes(&rest[..rest.len().min(PAGE)]))
    }
}

/// Waits until at least one of them has no measurement outstanding.
async fn any_measured(slots: &[&Arc<Slot>]) {
    if !slots.is_empty() {
        let waits = slots
            .iter()
            .map(|slot| Box::pin(slot.point.cell.measured()));
        select_all(waits).await;
    }
}

/// A text point's value, or any other point's note.
fn text_of(held: &Held) -> &str {
    let datum = held.reading.as_ref().ok();
    datum.and_then(Datum::text).unwrap_or(&held.note)
}
