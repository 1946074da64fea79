//! One rule, as the application writes it.

use super::filter::TimeConstants;
use super::limits::Bounds;
use super::{Level, Limits, PointId, rules};
use bitbus_core::ConfigError;
use bitbus_sdlc::Address;
use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

const DEFAULT_PERIOD: Duration = Duration::from_secs(1);
const PERIODS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(86_400);

/// What a rule sets, where `None` leaves the matter to other rules. A point's effective rule has
/// the same form.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct RuleSettings {
    pub period: Option<Duration>,
    pub peaks: bool,
    pub latches: bool,
    pub time_constants: Option<TimeConstants>,
    /// The low bits of a split word, which are its number.
    pub value_bits: Option<u32>,
    pub warning: Option<Bounds>,
    pub alarm: Option<Bounds>,
}

impl RuleSettings {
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

    /// Why the alarm can never be raised, if it cannot.
    pub fn why_ineffective(&self) -> Option<&'static str> {
        let period = self.period();
        let is_too_slow = self
            .all_limits()
            .any(|limits| limits.is_out_of_reach(period));
        is_too_slow.then_some(
            "that many samples never come within the alarm's time: \
             scan faster, or count fewer errors",
        )
    }

    fn all_limits(&self) -> impl Iterator<Item = &Limits> {
        self.warning.iter().chain(&self.alarm).flat_map(Bounds::all)
    }

    fn problem(&self) -> Option<&'static str> {
        if !PERIODS.contains(&self.period()) {
            return Some("use a period from 1 ms to 24 h");
        }
        let is_valid = |seconds: f64| seconds > 0.0 && seconds.is_finite();
        if let Some(TimeConstants { first, second }) = self.time_constants
            && !(is_valid(first) && second.is_none_or(is_valid))
        {
            return Some("a time constant must be above 0 seconds");
        }
        if self
            .value_bits
            .is_some_and(|bits| !(1..=31).contains(&bits))
        {
            return Some("split after 1 to 31 bits");
        }
        if self.time_constants.is_none() && self.all_limits().any(|limits| limits.is_smoothed) {
            return Some("limits on the smoothed value need a time constant in the same rule");
        }
        if let Some(warning) = &self.warning
            && let Some(alarm) = &self.alarm
            && warning.reach_past(alarm)
        {
            return Some("the warning's limits must lie inside the alarm's");
        }
        if let Some(problem) = self.all_limits().find_map(Limits::problem) {
            return Some(problem);
        }
        // Without a period of its own, another rule may give it one that is short enough.
        self.period.and(self.why_ineffective())
    }
}

/// Says how the points of a name are scanned, filtered and checked.
///
/// Several rules may cover one point, as a broad `Rule::new("*")` for the period and a narrow one
/// for its limits. [`Rule::resulting`] shows what they come to.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Rule {
    pub(super) pattern: String,
    pub(super) station: Option<Address>,
    pub(super) settings: RuleSettings,
    /// Of several lines' monitors, only this one has it.
    pub(super) is_for_one_line: bool,
}

impl Rule {
    /// A rule for the points with this name on every station. A `*` in it stands for any text.
    pub fn new(name: &str) -> Self {
        Self {
            pattern: name.to_owned(),
            station: None,
            settings: RuleSettings::default(),
            is_for_one_line: false,
        }
    }

    /// The one rule that a monitor makes of `rules` for a point.
    pub fn resulting(rules: &[Self], station: Address, name: &str) -> Self {
        let mut settings = rules::combine(rules, station, name);
        settings.period = Some(settings.period());
        Self {
            settings,
            ..Self::new(name).station(station)
        }
    }

    /// Confines it to one station.
    pub fn station(mut self, station: Address) -> Self {
        self.station = Some(station);
        self
    }

    /// Says that the other lines of the laboratory do not get this rule. `bitbus-service` needs it,
    /// since that makes a rule narrower than one for all lines.
    #[doc(hidden)]
    pub fn for_one_line(self) -> Self {
        Self {
            is_for_one_line: true,
            ..self
        }
    }

    /// Scans this often: 1 ms to 24 h, 1 s by default.
    pub fn period(mut self, period: Duration) -> Self {
        self.settings.period = Some(period);
        self
    }

    /// Keeps the lowest and the highest value.
    pub fn peaks(mut self) -> Self {
        self.settings.peaks = true;
        self
    }

    /// Keeps which flags of a bit field or boolean were ever set, and ever clear.
    pub fn latches(mut self) -> Self {
        self.settings.latches = true;
        self
    }

    /// Smooths the value as an RC filter with this time constant would.
    pub fn time_constant(mut self, seconds: f64) -> Self {
        self.settings.time_constants = Some(TimeConstants {
            first: seconds,
            second: None,
        });
        self
    }

    /// Smooths the value with two such filters in a row.
    pub fn time_constants(mut self, first_seconds: f64, second_seconds: f64) -> Self {
        self.settings.time_constants = Some(TimeConstants {
            first: first_seconds,
            second: Some(second_seconds),
        });
        self
    }

    /// Takes the low 1 to 31 bits of a bit field as a number, and the rest as flags.
    pub fn split(mut self, value_bits: u32) -> Self {
        self.settings.value_bits = Some(value_bits);
        self
    }

    /// Raises an alarm past these limits, and when the point is stale or has failed. If the rule
    /// names one point on one station, its absence is an alarm too. So is a listed station that has
    /// never answered, under the name `*`.
    pub fn alarm(mut self, limits: Limits) -> Self {
        self.settings.alarm = Some(limits.into());
        self
    }

    /// As [`alarm`](Self::alarm), at the lower level. With both, a point has one alarm whose level
    /// goes up and down.
    pub fn warning(mut self, limits: Limits) -> Self {
        self.settings.warning = Some(limits.into());
        self
    }

    /// Checks the rule, as starting a monitor does.
    ///
    /// # Errors
    ///
    /// If its name is empty or has two `*`, a setting is out of its range, or its limits contradict
    /// each other or could never be reached at its period.
    pub fn check(&self) -> Result<(), ConfigError> {
        let problem = if self.pattern.is_empty() || self.pattern.matches('*').count() > 1 {
            Some("give a name, with at most one *")
        } else {
            self.settings.problem()
        };
        match problem {
            None => Ok(()),
            Some(problem) => Err(ConfigError::new(format!(
                "the rule for {:?} cannot work: {problem}",
                self.pattern
            ))),
        }
    }

    /// The name that it is for, if it sets any limits. `bitbus-service` needs it to tell whether a
    /// laboratory guards anything, and what a reload takes away.
    #[doc(hidden)]
    pub fn guarded_name(&self) -> Option<&str> {
        self.settings.level().map(|_| self.pattern.as_str())
    }

    /// Whether it applies to this point.
    pub fn covers(&self, station: Address, name: &str) -> bool {
        self.applies_on(station) && self.matches(name)
    }

    /// The point whose absence is an alarm, if the rule names just one.
    pub(super) fn expected(&self) -> Option<PointId> {
        if self.settings.level().is_none() || self.pattern.contains('*') {
            return None;
        }
        Some(PointId {
            station: self.station?,
            name: self.pattern.clone(),
        })
    }

    /// Whether `other` covers all that this does, given that both cover one same point.
    pub(super) fn is_within(&self, other: &Self) -> bool {
        // A `*` of this pattern can only be matched by the other's.
        other.matches(&self.pattern) && self.scope() <= other.scope()
    }

    fn scope(&self) -> Scope {
        if self.station.is_some() {
            Scope::Station
        } else if self.is_for_one_line {
            Scope::Line
        } else {
            Scope::Laboratory
        }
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

/// Where a rule applies, from the narrowest.
#[derive(PartialEq, PartialOrd)]
enum Scope {
    Station,
    Line,
    Laboratory,
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let settings = &self.settings;
        let mut parts = Vec::new();
        if let Some(period) = settings.period {
            parts.push(format!("scanned every {period:?}"));
        }
        if settings.peaks {
            parts.push("peaks".to_owned());
        }
        if settings.latches {
            parts.push("latches".to_owned());
        }
        if let Some(TimeConstants { first, second }) = settings.time_constants {
            parts.push(match second {
                None => format!("smoothed over {first} s"),
                Some(second) => format!("smoothed over {first} s and {second} s"),
            });
        }
        if let Some(bits) = settings.value_bits {
            parts.push(format!("split after {bits} bits"));
        }
        for level in Level::ALL {
            if let Some(limits) = settings.limits(level) {
                parts.push(format!("{level} {limits}"));
            }
        }

        write!(f, "{:?}", self.pattern)?;
        if let Some(station) = self.station {
            write!(f, " of station {station}")?;
        }
        write!(f, ": {}", parts.join("; "))
    }
}
