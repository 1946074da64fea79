use bitbus_core::internal::{BoxFuture, lock};
use bitbus_core::points::{PointAddress, PointInfo, Reading, Value};
use bitbus_core::{ConfigError, Failure};
use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};

type Hook<Input> = Arc<dyn Fn(Input) -> BoxFuture<Result<Value, Failure>> + Send + Sync>;

/// What a point can hold: `f64`, `i64`, `bool`, or `u32` for a bit field.
pub trait PointType: Copy + Default + Into<Value> + TryFrom<Value> + Send + 'static {}

impl PointType for f64 {}
impl PointType for i64 {}
impl PointType for bool {}
impl PointType for u32 {}

/// A point of any type, as the station serves it.
#[derive(Clone)]
pub(crate) struct Declared {
    pub info: PointInfo,
    pub held: Arc<Mutex<Reading>>,
    pub read: Option<Hook<()>>,
    pub write: Option<Hook<Value>>,
    pub mistake: Option<ConfigError>,
}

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
    pub(crate) declared: Declared,
    holds: PhantomData<fn() -> T>,
}

impl<T: PointType> Point<T> {
    /// A point that the master can read. Its type is that of its first value.
    pub fn new(name: &str, value: T) -> Self {
        let (info, held) =
            (PointInfo::new(name, value.into().kind()), Arc::new(Mutex::new(Ok(value.into()))));
        Self {
            declared: Declared { info, held, read: None, write: None, mistake: None },
            holds: PhantomData,
        }
    }

    /// Sets the unit.
    pub fn unit(mut self, unit: &str) -> Self {
        unit.clone_into(&mut self.declared.info.unit);
        self
    }

    /// Lets the master write it.
    pub fn writable(mut self) -> Self {
        self.declared.info.writable = true;
        self
    }

    /// Refuses writes outside `range`.
    pub fn range(mut self, range: RangeInclusive<T>) -> Self {
        self.declared.info.range = Some(((*range.start()).into(), (*range.end()).into()));
        self
    }

    /// Gives it a 15-bit address, by which it is reached without naming its station.
    pub fn address(mut self, address: u16) -> Self {
        let address = PointAddress::new(address);
        (self.declared.mistake, self.declared.info.address) = (address.clone().err(), address.ok());
        self
    }

    /// Takes the value from `read` each time that the master asks, as from an instrument.
    pub fn on_read<F>(mut self, read: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        self.declared.read = Some(Arc::new(move |()| as_value(read())));
        self
    }

    /// Makes it writable, and passes each value that is in range to `write`, which returns the
    /// value now held.
    pub fn on_write<F>(mut self, write: impl Fn(T) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        // The value has been converted to the point's kind by then.
        self.declared.write =
            Some(Arc::new(move |value| as_value(write(T::try_from(value).unwrap_or_default()))));
        self.writable()
    }

    /// The value last set, written or read, or `None` if the point has failed.
    pub fn get(&self) -> Option<T> {
        T::try_from(*lock(&self.declared.held).as_ref().ok()?).ok()
    }

    /// Changes the value.
    pub fn set(&self, value: T) {
        *lock(&self.declared.held) = Ok(value.into());
    }

    /// Says that there is no value until the next is set, as when a sensor is unplugged.
    pub fn fail(&self, reason: &str) {
        *lock(&self.declared.held) = Err(reason.to_owned());
    }
}

fn as_value<T: PointType>(
    work: impl Future<Output = Result<T, Failure>> + Send + 'static,
) -> BoxFuture<Result<Value, Failure>> {
    Box::pin(async { work.await.map(Into::into) })
}
