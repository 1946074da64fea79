//! A point whose type is known when the program is compiled. It is a thin shell around an
//! [`AnyPoint`].

use super::any::AnyPoint;
use super::write::Write;
use bitbus_core::Failure;
use bitbus_core::points::{Datum, PointAddress, PointInfo, Value};
use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::time::Duration;

/// What a point can hold: `f64`, `i64`, `bool`, or `u32` for a bit field.
pub trait PointType: Copy + Default + Into<Value> + TryFrom<Value> + Send + 'static {}

impl PointType for f64 {}
impl PointType for i64 {}
impl PointType for bool {}
impl PointType for u32 {}

/// A named value on a station. Clones share the value.
///
/// ```
/// # use bitbus_station::Point;
/// let volts = Point::new("voltage", 0.0).unit("V");
/// let limit = Point::new("limit", 10.0).unit("A").writable().range(0.0..=20.0).address(0x0120);
/// volts.set(12.6);
/// assert_eq!(limit.get(), Some(10.0));
/// ```
#[derive(Clone)]
#[must_use]
pub struct Point<T> {
    any: AnyPoint,
    holds: PhantomData<fn() -> T>,
}

impl<T: PointType> Point<T> {
    /// A point that the master can read. Its type is that of its first value.
    pub fn new(name: &str, value: T) -> Self {
        let info = PointInfo::new(name, value.into().kind());
        Self {
            any: AnyPoint::holding(info, Ok(value.into().into())),
            holds: PhantomData,
        }
    }

    /// Sets the unit.
    pub fn unit(self, unit: &str) -> Self {
        self.declare(|info| info.with_unit(unit))
    }

    /// Says what it is, in one line of up to 255 bytes.
    pub fn description(self, description: &str) -> Self {
        self.map(|any| any.description(description))
    }

    /// Names the values of an `i64` or a `bool`, or the bits of a `u32`, from 0 up. An empty name
    /// skips a number. Only a named state can be written.
    pub fn labels<'a>(self, labels: impl IntoIterator<Item = &'a str>) -> Self {
        let numbered = (0..).zip(labels).filter(|(_, label)| !label.is_empty());
        self.declare(|info| info.with_labels(numbered))
    }

    /// Lets the master write it.
    pub fn writable(self) -> Self {
        self.map(AnyPoint::writable)
    }

    /// Refuses writes outside `range`.
    pub fn range(self, range: RangeInclusive<T>) -> Self {
        self.declare(|info| info.with_range(range))
    }

    /// Gives it a 15-bit address, by which it is reached without naming its station.
    pub fn address(mut self, address: u16) -> Self {
        let address = PointAddress::new(address);
        self.any.mistake = address.clone().err();
        self.any.info.address = address.ok();
        self
    }

    /// Says how often it gets a new value. The station then calls `on_read` at this pace, and the
    /// master gets the latest value without waiting.
    pub fn period(self, period: Duration) -> Self {
        self.map(|any| any.period(period))
    }

    /// The value that is written when the station goes to its [safe state](crate::Safety).
    pub fn safe(self, value: T) -> Self {
        self.map(|any| any.safe(value))
    }

    /// How far the value that is read back may be from the one written. Past it, a write's
    /// outcome is unknown, and an interlock or the safe state tries again.
    pub fn tolerance(self, tolerance: f64) -> Self {
        self.map(|any| any.tolerance(tolerance))
    }

    /// The readings that can be true. Any other makes the point fail, as when an instrument marks a
    /// missing sensor with a huge number. Without this, only a temperature below absolute zero
    /// does.
    pub fn plausible(self, range: RangeInclusive<f64>) -> Self {
        self.map(|any| any.plausible(range))
    }

    /// Keeps the value last written across a restart, in the station's directory. With `on_write`,
    /// it is written once more when the station starts. A switch goes on only once all else that is
    /// kept is back, and after a [short](crate::Safety::keep_within) outage.
    pub fn keep(self) -> Self {
        self.map(AnyPoint::keep)
    }

    /// Takes the value from `read` each time that the master asks, as from an instrument. One point
    /// is never read twice at once.
    pub fn on_read<F>(self, read: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        self.map(|any| any.on_read(move || as_datum(read())))
    }

    /// Makes it writable, and passes each value that is in range to `write`, which returns the
    /// value now held.
    pub fn on_write<F>(self, write: impl Fn(T) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        self.on_write_with(move |order| write(order.value))
    }

    /// Like [`on_write`](Self::on_write), for a hook that queues its work or gives it to a thread.
    pub fn on_write_with<F>(self, write: impl Fn(Write<T>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        self.map(|any| any.on_write(move |order| as_datum(write(as_typed(order)))))
    }

    /// The value last set, written or read, or `None` if the point has failed.
    pub fn get(&self) -> Option<T> {
        T::try_from(self.any.get().ok()?.value()?).ok()
    }

    /// Changes the value.
    pub fn set(&self, value: T) {
        self.any.set(value);
    }

    /// Says that there is no value until the next is set, as when a sensor is unplugged.
    pub fn fail(&self, reason: &str) {
        self.any.fail(reason);
    }

    fn map(self, change: impl FnOnce(AnyPoint) -> AnyPoint) -> Self {
        Self {
            any: change(self.any),
            ..self
        }
    }

    fn declare(self, change: impl FnOnce(PointInfo) -> PointInfo) -> Self {
        self.map(|any| AnyPoint {
            info: change(any.info),
            ..any
        })
    }
}

impl<T> From<&Point<T>> for AnyPoint {
    fn from(point: &Point<T>) -> Self {
        point.any.clone()
    }
}

impl<T> From<Point<T>> for AnyPoint {
    fn from(point: Point<T>) -> Self {
        point.any
    }
}

fn as_typed<T: PointType>(write: Write<Datum>) -> Write<T> {
    // The value has been converted to the point's kind by now, so the default is never used.
    let value = write
        .value
        .value()
        .and_then(|value| T::try_from(value).ok());
    Write {
        value: value.unwrap_or_default(),
        is_urgent: write.is_urgent,
        cancellation: write.cancellation,
    }
}

async fn as_datum<T: PointType>(
    work: impl Future<Output = Result<T, Failure>>,
) -> Result<Datum, Failure> {
    work.await.map(Datum::from)
}
