//! A point of any type: its declaration, its hooks and its value.

use super::cell::Cell;
use super::plausible;
use super::write::Write;
use bitbus_core::internal::{BoxFuture, NO_VALUE_YET, bounded};
use bitbus_core::points::{Class, Datum, MAX_TEXT, PointInfo};
use bitbus_core::{ConfigError, Failure, printable};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

const MIN_PERIOD: Duration = Duration::from_millis(1);

type Hook<Input> = Arc<dyn Fn(Input) -> BoxFuture<Result<Datum, Failure>> + Send + Sync>;

/// A point that holds text, or whose type is known only when the program runs. Otherwise
/// [`Point`](crate::Point) is easier. Clones share the value.
///
/// ```
/// # use bitbus_station::AnyPoint;
/// let sample = AnyPoint::text("sample", "none").writable();
/// sample.set("NiCd 17");
/// assert_eq!(sample.get(), Ok("NiCd 17".into()));
/// ```
#[derive(Clone)]
#[must_use]
pub struct AnyPoint {
    pub(crate) info: PointInfo,
    pub(crate) cell: Arc<Cell>,
    pub(crate) read: Option<Hook<()>>,
    pub(crate) write: Option<Hook<Write<Datum>>>,
    pub(crate) period: Option<Duration>,
    pub(crate) safe: Option<Datum>,
    pub(crate) tolerance: Option<f64>,
    pub(crate) plausible: Option<RangeInclusive<f64>>,
    /// Where its value is in the instrument, if that is known.
    pub(crate) wiring: String,
    pub(crate) is_kept: bool,
    /// Made while it was declared, and reported when the station starts.
    pub(crate) mistake: Option<ConfigError>,
}

impl AnyPoint {
    /// A point as `info` declares it, with no value yet.
    pub fn new(info: PointInfo) -> Self {
        Self::holding(info, Err(NO_VALUE_YET.to_owned()))
    }

    /// A point that holds text: one line of up to 255 bytes. Masters that are too old to know of
    /// text do not see it.
    pub fn text(name: &str, text: &str) -> Self {
        let point = Self::new(PointInfo::text(name));
        Self::holding(point.info.clone(), point.fit(text.into()))
    }

    pub(crate) fn holding(info: PointInfo, reading: Result<Datum, String>) -> Self {
        Self {
            info,
            cell: Arc::new(Cell::new(reading)),
            read: None,
            write: None,
            period: None,
            safe: None,
            tolerance: None,
            plausible: None,
            wiring: String::new(),
            is_kept: false,
            mistake: None,
        }
    }

    /// How it is declared.
    pub fn info(&self) -> &PointInfo {
        &self.info
    }

    /// Says what it is, in one line of up to 255 bytes.
    pub fn description(self, description: &str) -> Self {
        Self {
            info: self.info.with_description(description),
            ..self
        }
    }

    /// Lets the master write it.
    pub fn writable(mut self) -> Self {
        self.info.writable = true;
        self
    }

    /// See [`Point::period`](crate::Point::period).
    pub fn period(self, period: Duration) -> Self {
        Self {
            period: Some(bounded(period)),
            ..self
        }
    }

    /// See [`Point::safe`](crate::Point::safe).
    pub fn safe(self, value: impl Into<Datum>) -> Self {
        Self {
            safe: Some(value.into()),
            ..self
        }
    }

    /// See [`Point::tolerance`](crate::Point::tolerance).
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self {
            tolerance: Some(tolerance),
            ..self
        }
    }

    /// See [`Point::plausible`](crate::Point::plausible).
    pub fn plausible(self, range: RangeInclusive<f64>) -> Self {
        Self {
            plausible: Some(range),
            ..self
        }
    }

    /// Says which instrument and channel the point stands for, in any words that differ when those
    /// do. A trip then finds the point under a new name, and a kept value goes to no other channel.
    ///
    /// `bitbus-branch` needs it for the points of a `station.toml`.
    #[doc(hidden)]
    pub fn wired_to(self, wiring: &str) -> Self {
        Self {
            wiring: wiring.to_owned(),
            ..self
        }
    }

    /// See [`Point::keep`](crate::Point::keep).
    pub fn keep(self) -> Self {
        Self {
            is_kept: true,
            ..self
        }
    }

    /// See [`Point::on_read`](crate::Point::on_read).
    pub fn on_read<F>(self, read: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Datum, Failure>> + Send + 'static,
    {
        Self {
            read: Some(Arc::new(move |()| Box::pin(read()))),
            ..self
        }
    }

    /// See [`Point::on_write_with`](crate::Point::on_write_with).
    pub fn on_write<F>(self, write: impl Fn(Write<Datum>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Datum, Failure>> + Send + 'static,
    {
        Self {
            write: Some(Arc::new(move |order| Box::pin(write(order)))),
            ..self
        }
        .writable()
    }

    /// The value last set, written or read.
    ///
    /// # Errors
    ///
    /// The reason, in words, if it has no value yet or its last reading has failed.
    pub fn get(&self) -> Result<Datum, String> {
        self.cell.held().reading.clone()
    }

    /// Changes the value. One of another type, or too long a text, makes the point fail.
    pub fn set(&self, value: impl Into<Datum>) {
        self.cell.store(self.as_reading(value.into()));
    }

    /// Gives it a first value that nobody has measured, and that therefore resets no trip.
    ///
    /// `bitbus-branch` and `bitbus-python` need it for a point that is declared with a value.
    #[doc(hidden)]
    pub fn preset(&self, value: impl Into<Datum>) {
        self.cell.preset(self.fit(value.into()));
    }

    /// Says that there is no value until the next is set, as when a sensor is unplugged.
    pub fn fail(&self, reason: &str) {
        self.cell.store(Err(reason.to_owned()));
    }

    /// The period that it was given, if any.
    pub fn sampling_period(&self) -> Option<Duration> {
        self.period
    }

    /// Whether a running station acts on each new value, as an interlock does on its input.
    pub fn is_watched(&self) -> bool {
        self.cell.is_an_input()
    }

    /// The safe value that it was given, if any.
    pub fn safe_value(&self) -> Option<&Datum> {
        self.safe.as_ref()
    }

    /// Checks the declaration, as starting a station does.
    ///
    /// # Errors
    ///
    /// If its name, address, period, tolerance, plausible range or safe value is invalid, or it has
    /// a safe value or is kept and cannot be written.
    pub fn check(&self) -> Result<(), ConfigError> {
        if let Some(mistake) = &self.mistake {
            return Err(mistake.clone());
        }
        self.info.check()?;
        self.check_settings().map_err(|problem| {
            let name = &self.info.name;
            ConfigError::new(format!("the point {name:?} cannot be declared: {problem}"))
        })
    }

    fn check_settings(&self) -> Result<(), String> {
        if self.period.is_some_and(|period| period < MIN_PERIOD) {
            return Err("its period must be at least 1 ms".to_owned());
        }
        if let Some(tolerance) = self.tolerance
            && (tolerance < 0.0 || !tolerance.is_finite())
        {
            return Err("its tolerance must be a number from 0 up".to_owned());
        }
        if let Some(range) = &self.plausible {
            if range.is_empty() {
                return Err("its plausible values must go from low to high".to_owned());
            }
            if self.info.class == Class::Text {
                return Err("a text has no plausible range".to_owned());
            }
        }
        if (self.safe.is_some() || self.is_kept) && !self.info.writable {
            return Err(
                "only a point that can be written can have a safe value, or be kept".to_owned(),
            );
        }
        if let Some(safe) = &self.safe
            && let Err(problem) = self.info.accept(safe.clone())
        {
            return Err(format!("its safe value will not do: {problem}"));
        }
        Ok(())
    }

    /// `datum` as this point holds it. A measurement need not be in the range for writes.
    pub(crate) fn fit(&self, datum: Datum) -> Result<Datum, String> {
        if self.info.class == Class::Text {
            let text = printable(&datum.to_string());
            if text.len() > MAX_TEXT {
                let length = text.len();
                return Err(format!(
                    "its text has {length} bytes, over the limit of 255"
                ));
            }
            return Ok(text.into());
        }

        let kind = self.info.kind;
        let value = match datum {
            Datum::Value(value) if value.kind() == kind => value,
            Datum::Value(value) => {
                let converted = value.convert(kind);
                converted.ok_or_else(|| format!("{value} is no {kind} value"))?
            }
            Datum::Text(text) => self.info.parse(&text).map_err(|error| error.to_string())?,
        };
        Ok(Datum::Value(value))
    }

    /// Like [`fit`](Self::fit), for a measurement, which must also be plausible.
    pub(crate) fn as_reading(&self, datum: Datum) -> Result<Datum, String> {
        let datum = self.fit(datum)?;
        plausible::check(&self.info, self.plausible.as_ref(), &datum)?;
        Ok(datum)
    }
}
