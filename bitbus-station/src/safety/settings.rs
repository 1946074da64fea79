//! Interlocks and the safe state, as an application declares them.

use crate::points::AnyPoint;
use bitbus_core::ConfigError;
use bitbus_core::internal::bounded;
use bitbus_core::points::{Class, Datum, Kind, Values};
use std::time::Duration;

const MIN_MASTER_TIMEOUT: Duration = Duration::from_millis(100);
/// The points that an error lists, when an interlock names one that there is not.
const MAX_NAMES_LISTED: usize = 12;

/// When a station goes to its safe state: it writes each point's [`safe`](crate::Point::safe)
/// value, in the order that the points were declared, and tries until each is confirmed.
///
/// This is software. It is no substitute for a hardware interlock.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Safety {
    pub(crate) master_timeout: Option<Duration>,
    pub(crate) on_stop: bool,
    pub(crate) on_reset: bool,
    pub(crate) on_shutdown: bool,
    pub(crate) on_crash: bool,
    pub(crate) keep_within: Duration,
}

impl Default for Safety {
    fn default() -> Self {
        Self {
            master_timeout: None,
            on_stop: false,
            on_reset: false,
            on_shutdown: false,
            on_crash: false,
            keep_within: Duration::from_secs(600),
        }
    }
}

impl Safety {
    /// Settings under which the safe state never begins by itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// When the station has had no working link to a master for this long, counted from its start
    /// too.
    pub fn master_timeout(self, timeout: Duration) -> Self {
        Self {
            master_timeout: Some(bounded(timeout)),
            ..self
        }
    }

    /// At a group's "stop", before the station's own `on_stop`.
    pub fn on_stop(self, on_stop: bool) -> Self {
        Self { on_stop, ..self }
    }

    /// When the master resets the station.
    pub fn on_reset(self, on_reset: bool) -> Self {
        Self { on_reset, ..self }
    }

    /// In [`Station::shutdown`](crate::Station::shutdown), which then takes up to 10 s.
    pub fn on_shutdown(self, on_shutdown: bool) -> Self {
        Self {
            on_shutdown,
            ..self
        }
    }

    /// At a start that follows a crash, a kill or a power cut, or a station that was dropped
    /// without being shut down. It needs the station's files in a directory.
    pub fn on_crash(self, on_crash: bool) -> Self {
        Self { on_crash, ..self }
    }

    /// The longest outage after which [`keep`](crate::Point::keep) may switch something on again.
    /// The default is ten minutes.
    pub fn keep_within(self, time: Duration) -> Self {
        Self {
            keep_within: bounded(time),
            ..self
        }
    }

    /// Whether anything begins the safe state, besides the application.
    pub(crate) fn is_ever(&self) -> bool {
        let is_at_an_event = self.on_stop || self.on_reset || self.on_shutdown || self.on_crash;
        self.master_timeout.is_some() || is_at_an_event
    }

    /// How often a station with something kept on notes that it is alive.
    pub(crate) fn heartbeat(&self) -> Duration {
        Duration::from_secs((self.keep_within.as_secs() / 20).clamp(1, 30))
    }

    /// Checks it against the station's points, as starting a station does.
    ///
    /// # Errors
    ///
    /// If `master_timeout` is under 100 ms, or the safe state can begin and no point has a safe
    /// value.
    pub fn check(&self, points: &[AnyPoint]) -> Result<(), ConfigError> {
        if let Some(timeout) = self.master_timeout
            && timeout < MIN_MASTER_TIMEOUT
        {
            return Err(ConfigError::new(
                "master_timeout must be at least 100 ms: 30 s suits most lines",
            ));
        }
        if self.is_ever() && points.iter().all(|point| point.safe.is_none()) {
            return Err(ConfigError::new(
                "the safe state would change nothing: give a point a safe value",
            ));
        }
        Ok(())
    }
}

/// Sets points when another passes a limit, fails or goes stale, and holds them there until an
/// operator resets it. It needs no master. It is no substitute for a hardware interlock.
///
/// ```
/// # use bitbus_station::Interlock;
/// let overheating = Interlock::on("temperature").above(45.0).set("output", false);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Interlock {
    pub(crate) input: String,
    pub(crate) name: Option<String>,
    pub(crate) above: Option<f64>,
    pub(crate) below: Option<f64>,
    pub(crate) when: Option<Datum>,
    pub(crate) stale_after: Option<Duration>,
    pub(crate) ride_through: Duration,
    pub(crate) set: Values,
}

impl Interlock {
    /// An interlock that watches the point with this name.
    pub fn on(input: &str) -> Self {
        Self {
            input: input.to_owned(),
            name: None,
            above: None,
            below: None,
            when: None,
            stale_after: None,
            ride_through: Duration::ZERO,
            set: Values::new(),
        }
    }

    /// The name of the point that shows its state. The default is `INPUT_interlock`.
    pub fn name(self, name: &str) -> Self {
        Self {
            name: Some(name.to_owned()),
            ..self
        }
    }

    /// Trips at a value above this.
    pub fn above(self, limit: f64) -> Self {
        Self {
            above: Some(limit),
            ..self
        }
    }

    /// Trips at a value below this.
    pub fn below(self, limit: f64) -> Self {
        Self {
            below: Some(limit),
            ..self
        }
    }

    /// Trips at this state or text, or when any of these bits is set.
    pub fn when(self, state: impl Into<Datum>) -> Self {
        Self {
            when: Some(state.into()),
            ..self
        }
    }

    /// Trips when the input has had no new value for this long. The default is three of its
    /// periods, 4 s and its `ride_through`. A point with no period counts as having one of 1 s.
    pub fn stale_after(self, time: Duration) -> Self {
        Self {
            stale_after: Some(bounded(time)),
            ..self
        }
    }

    /// Tolerates an input that has failed for up to this long. By default one failed sample trips.
    pub fn ride_through(self, time: Duration) -> Self {
        Self {
            ride_through: bounded(time),
            ..self
        }
    }

    /// Writes this at a trip. All the writes begin at once, in this order.
    pub fn set(self, point: &str, value: impl Into<Datum>) -> Self {
        Self {
            set: self.set.with(point, value),
            ..self
        }
    }

    /// Checks it against the station's points, as starting a station does.
    ///
    /// # Errors
    ///
    /// If it names a point that is not among them, has no condition or one that does not suit its
    /// input, sets nothing, or sets a point twice or to a value that cannot be written.
    pub fn check(&self, points: &[AnyPoint]) -> Result<(), ConfigError> {
        self.resolve(points).map(drop)
    }

    /// The same with its values in their points' types.
    pub(crate) fn resolve(&self, points: &[AnyPoint]) -> Result<Self, ConfigError> {
        self.convert_values(points).map_err(|problem| {
            ConfigError::new(format!(
                "the interlock on {:?} cannot work: {problem}",
                self.input
            ))
        })
    }

    fn convert_values(&self, points: &[AnyPoint]) -> Result<Self, String> {
        let input = find(points, &self.input)?;
        if let Some(mistake) = self.mistake_in_conditions(input) {
            return Err(mistake.to_owned());
        }
        if self.set.0.is_empty() {
            return Err("it sets nothing: name a point and its value with set".to_owned());
        }

        let mut set = Values::new();
        for (name, value) in &self.set.0 {
            let target = find(points, name)?;
            if !target.info.writable || set.find(name).is_some() {
                return Err(format!(
                    "{name} must be a point that can be written, and stand once"
                ));
            }
            set = set.with(name, target.info.accept(value.clone())?);
        }
        let when = self.when.clone().map(|when| input.fit(when)).transpose()?;
        Ok(Self {
            when,
            set,
            ..self.clone()
        })
    }

    fn mistake_in_conditions(&self, input: &AnyPoint) -> Option<&'static str> {
        let has_limit = self.above.is_some() || self.below.is_some();
        let is_number = input.info.class != Class::Text && input.info.kind != Kind::Boolean;
        let period = input.period.unwrap_or_default();

        if !has_limit && self.when.is_none() && self.stale_after.is_none() {
            Some("say when it trips, with above, below or when")
        } else if !self.above.into_iter().chain(self.below).all(f64::is_finite) {
            Some("its limits must be finite")
        } else if let Some(below) = self.below
            && let Some(above) = self.above
            && below >= above
        {
            Some("it would always trip: below must be less than above")
        } else if has_limit && !is_number {
            Some("that point is no number: use when, as in when = true")
        } else if self.when.is_some() && input.info.kind == Kind::Float {
            Some("a measurement is seldom exact: use above or below")
        } else if self.stale_after.is_some_and(|time| time <= period) {
            Some("stale_after must be longer than that point's period")
        } else {
            None
        }
    }
}

fn find<'a>(points: &'a [AnyPoint], name: &str) -> Result<&'a AnyPoint, String> {
    if let Some(point) = points.iter().find(|point| point.info.name == name) {
        return Ok(point);
    }
    let first = points.iter().take(MAX_NAMES_LISTED);
    let names: Vec<_> = first.map(|point| &point.info.name).collect();
    Err(format!(
        "there is no point {name:?}: the station has {names:?}"
    ))
}
