use super::limits::Bounds;
use super::{Level, Limits, PointId};
use bitbus_core::ConfigError;
use bitbus_sdlc::Address;
use std::fmt;
use std::time::Duration;

const DEFAULT_PERIOD: Duration = Duration::from_secs(1);

/// What is done with one point. `None` leaves the matter to earlier rules.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Treatment {
    pub period: Option<Duration>,
    pub peaks: bool,
    pub latches: bool,
    pub time_constants: Option<(f64, Option<f64>)>,
    pub value_bits: Option<u32>,
    pub warning: Option<Bounds>,
    pub alarm: Option<Bounds>,
}

impl Treatment {
    pub fn period(&self) -> Duration {
        self.period.unwrap_or(DEFAULT_PERIOD)
    }

    pub fn limits(&self, level: Level) -> Option<&Bounds> {
        match level {
            Level::Warning => self.warning.as_ref(),
            Level::Alarm => self.alarm.as_ref(),
        }
    }

    /// The highest level that has limits.
    pub fn level(&self) -> Option<Level> {
        Level::ALL
            .into_iter()
            .rfind(|level| self.limits(*level).is_some())
    }

    fn all_limits(&self) -> impl Iterator<Item = Limits> {
        self.warning
            .iter()
            .chain(&self.alarm)
            .flat_map(|bounds| *bounds.0)
    }

    /// Why the alarm can never be raised, if it cannot.
    pub fn futility(&self) -> Option<&'static str> {
        let too_slow = self
            .all_limits()
            .any(|limits| limits.is_out_of_reach(self.period()));
        too_slow.then_some("that many samples never come within the alarm's time: scan faster, or count fewer errors")
    }
}

/// Says how the points of a name are scanned, filtered and checked.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Rule {
    pub(super) pattern: String,
    pub(super) station: Option<Address>,
    pub(super) treatment: Treatment,
    /// Of several lines' monitors, only this one has it.
    pub(super) is_for_one_line: bool,
}

impl Rule {
    /// A rule for the points with this name on every station. A `*` in it stands for any text.
    pub fn new(name: &str) -> Self {
        Self {
            pattern: name.to_owned(),
            station: None,
            treatment: Treatment::default(),
            is_for_one_line: false,
        }
    }

    /// Confines it to one station.
    pub fn station(mut self, station: Address) -> Self {
        self.station = Some(station);
        self
    }

    /// Says that the other lines of the laboratory do not get this rule.
    #[doc(hidden)]
    pub fn for_one_line(self) -> Self {
        Self {
            is_for_one_line: true,
            ..self
        }
    }

    /// Scans this often: 1 ms to 24 h, 1 s by default.
    pub fn period(mut self, period: Duration) -> Self {
        self.treatment.period = Some(period);
        self
    }

    /// Keeps the lowest and the highest value.
    pub fn peaks(mut self) -> Self {
        self.treatment.peaks = true;
        self
    }

    /// Keeps which flags of a bit field or boolean were ever set, and ever clear.
    pub fn latches(mut self) -> Self {
        self.treatment.latches = true;
        self
    }

    /// Smooths the value as an RC filter with this time constant would.
    pub fn time_constant(mut self, seconds: f64) -> Self {
        self.treatment.time_constants = Some((seconds, None));
        self
    }

    /// Smooths the value with two such filters in a row.
    pub fn time_constants(mut self, first_seconds: f64, second_seconds: f64) -> Self {
        self.treatment.time_constants = Some((first_seconds, Some(second_seconds)));
        self
    }

    /// Takes the low 1 to 31 bits of a bit field as a number, and the rest as flags.
    pub fn split(mut self, value_bits: u32) -> Self {
        self.treatment.value_bits = Some(value_bits);
        self
    }

    /// Raises an alarm past these limits, and when the point is stale or has failed. If the rule
    /// names one point on one station, its absence is an alarm too. So is a listed station that has
    /// never answered, under the name `*`.
    pub fn alarm(mut self, limits: Limits) -> Self {
        self.treatment.alarm = Some(limits.into());
        self
    }

    /// As [`alarm`](Self::alarm), at the lower level. With both, a point has one alarm whose level
    /// goes up and down.
    pub fn warning(mut self, limits: Limits) -> Self {
        self.treatment.warning = Some(limits.into());
        self
    }

    /// Checks the rule, as starting a monitor does.
    pub fn check(&self) -> Result<(), ConfigError> {
        let Treatment {
            time_constants,
            value_bits,
            ref warning,
            ref alarm,
            ..
        } = self.treatment;
        let mut time_constants = time_constants
            .into_iter()
            .flat_map(|(first, second)| [first, second.unwrap_or(first)]);
        let problem = if self.pattern.is_empty() || self.pattern.matches('*').count() > 1 {
            Some("give a name, with at most one *")
        } else if !(Duration::from_millis(1)..=Duration::from_secs(86_400))
            .contains(&self.treatment.period())
        {
            Some("use a period from 1 ms to 24 h")
        } else if !time_constants.all(|seconds| seconds > 0.0 && seconds.is_finite()) {
            Some("a time constant must be above 0 seconds")
        } else if value_bits.is_some_and(|bits| !(1..=31).contains(&bits)) {
            Some("split after 1 to 31 bits")
        } else if self.treatment.time_constants.is_none()
            && self.treatment.all_limits().any(|limits| limits.is_smoothed)
        {
            Some("limits on the smoothed value need a time constant in the same rule")
        } else if warning
            .iter()
            .zip(alarm)
            .any(|(warning, alarm)| warning.reach_past(alarm))
        {
            Some("the warning's limits must lie inside the alarm's")
        } else {
            (self
                .treatment
                .all_limits()
                .find_map(|limits| limits.problem()))
            .or(self.treatment.period.and(self.treatment.futility()))
        };
        problem.map_or(Ok(()), |problem| {
            Err(ConfigError::new(format!(
                "the rule for {:?} cannot work: {problem}",
                self.pattern
            )))
        })
    }

    /// The name that it is for, if it sets any limits.
    #[doc(hidden)]
    pub fn guarded_name(&self) -> Option<&str> {
        self.treatment.level().map(|_| self.pattern.as_str())
    }

    /// Whether it applies to this point.
    pub fn covers(&self, station: Address, name: &str) -> bool {
        self.applies_on(station) && self.matches(name)
    }

    /// The point whose absence is an alarm, if the rule names just one.
    pub(super) fn expected(&self) -> Option<PointId> {
        let is_exact = self.treatment.level().is_some() && !self.pattern.contains('*');
        Some(PointId {
            station: self.station.filter(|_| is_exact)?,
            name: self.pattern.clone(),
        })
    }

    /// Whether `other` covers all that this does.
    pub(super) fn is_within(&self, other: &Self) -> bool {
        let confinement = |rule: &Self| {
            (
                rule.station.is_some(),
                rule.station.is_some() || rule.is_for_one_line,
            )
        };
        // A `*` of this pattern can only be matched by the other's.
        other.matches(&self.pattern) && confinement(self) >= confinement(other)
    }

    fn matches(&self, name: &str) -> bool {
        match self.pattern.split_once('*') {
            Some((start, end)) => name
                .strip_prefix(start)
                .is_some_and(|rest| rest.ends_with(end)),
            None => self.pattern == name,
        }
    }

    pub(super) fn applies_on(&self, station: Address) -> bool {
        self.station.is_none_or(|only| only == station)
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Treatment {
            period,
            peaks,
            latches,
            time_constants,
            value_bits,
            warning,
            alarm,
        } = self.treatment.clone();
        let parts = [
            period.map(|period| format!("scanned every {period:?}")),
            peaks.then(|| "peaks".to_owned()),
            latches.then(|| "latches".to_owned()),
            time_constants.map(|constants| match constants {
                (first, None) => format!("smoothed over {first} s"),
                (first, Some(second)) => format!("smoothed over {first} s and {second} s"),
            }),
            value_bits.map(|bits| format!("split after {bits} bits")),
            warning.map(|limits| format!("warning {limits}")),
            alarm.map(|limits| format!("alarm {limits}")),
        ];
        write!(f, "{:?}", self.pattern)?;
        self.station
            .iter()
            .try_for_each(|station| write!(f, " of station {station}"))?;
        write!(
            f,
            ": {}",
            parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
        )
    }
}
