//! Turns what the application declared into the machine's plan, and into the table of points.

use super::machine::{
    Guard, Hold, Input, InterlockSpec, Now, Plan, PointSpec, SAFE_STATE_NAME, Start,
};
use super::settings::{Interlock, Safety};
use crate::points::{AnyPoint, PointTable, Slot, check_addition};
use bitbus_core::ConfigError;
use bitbus_core::points::{Class, CommandInfo, Kind, PointInfo, TripState};
use bitbus_proto::points::MAX_COMMANDS;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::time::Instant;

pub(crate) const RESET_COMMAND: &str = "reset_interlocks";

/// Of a point that safety must watch, and that has none of its own.
pub(super) const USUAL_PERIOD: Duration = Duration::from_secs(1);
/// An input is stale after so many periods and this margin, which allows for an instrument that
/// lets one question time out.
const STALE_PERIODS: u32 = 3;
const STALE_MARGIN: Duration = Duration::from_secs(4);

/// What the application declared.
#[derive(Clone, Default)]
pub(crate) struct Declarations {
    pub points: Vec<AnyPoint>,
    pub interlocks: Vec<Interlock>,
    pub safety: Safety,
}

/// What else the table of points needs.
pub(crate) struct Layout {
    pub commands: Vec<CommandInfo>,
    pub point_timeout: Duration,
    pub handler_timeout: Duration,
}

/// The points as the master sees them.
pub(super) struct Assembly {
    /// Those that were declared, then each interlock's, then perhaps the safe state's.
    pub table: Arc<PointTable>,
    /// One for each of the guard's indications, even if it is not in the table.
    pub indicators: Vec<AnyPoint>,
}

impl Declarations {
    /// Whether it has anything that a restart must not forget.
    pub fn is_guarded(&self) -> bool {
        let has_kept = self.points.iter().any(|point| point.is_kept);
        self.safety.is_ever() || !self.interlocks.is_empty() || has_kept
    }

    /// Finds the mistakes that starting would.
    pub fn check(&self, layout: &Layout) -> Result<(), ConfigError> {
        let now = Now {
            instant: Instant::now(),
            date: SystemTime::UNIX_EPOCH,
        };
        let guard = Guard::start(&self.plan()?, &Start::default(), now);
        self.assemble(&guard, layout, 0).map(drop)
    }

    /// It has the values that the interlocks' inputs hold now.
    pub(super) fn plan(&self) -> Result<Plan, ConfigError> {
        self.safety.check(&self.points)?;
        let mut interlocks = Vec::new();
        for interlock in &self.interlocks {
            interlocks.push(self.interlock_spec(&interlock.resolve(&self.points)?));
        }
        let points = self.points.iter().enumerate();
        let points = points
            .map(|(place, point)| Arc::new(point_spec(place, point, &interlocks)))
            .collect();
        Ok(Plan {
            points,
            interlocks,
            safety: self.safety,
        })
    }

    /// `interlock` has been resolved, so its points exist.
    fn interlock_spec(&self, interlock: &Interlock) -> InterlockSpec {
        let place_of = |name: &str| {
            self.points
                .iter()
                .position(|point| point.info.name == name)
                .unwrap_or_default()
        };
        let input = place_of(&interlock.input);
        let period = self.points[input].period.unwrap_or(USUAL_PERIOD);
        let usual_limit = STALE_PERIODS * period + STALE_MARGIN + interlock.ride_through;
        let set = interlock.set.0.iter().map(|(name, value)| Hold {
            point: place_of(name),
            value: value.clone(),
        });
        InterlockSpec {
            name: interlock.name.clone(),
            input: as_input(input, &self.points[input]),
            above: interlock.above,
            below: interlock.below,
            when: interlock.when.clone(),
            stale_after: interlock.stale_after.unwrap_or(usual_limit),
            ride_through: interlock.ride_through,
            set: set.collect(),
        }
    }

    /// Adds to the declared points and commands those that show and reset the guard's trips.
    pub(super) fn assemble(
        &self,
        guard: &Guard,
        layout: &Layout,
        generation: u64,
    ) -> Result<Assembly, ConfigError> {
        let mut indicators = Vec::new();
        for (name, description) in guard.report().interlock_points() {
            indicators.push(indicator(name, &description));
        }
        let mut shown = indicators.len();
        let description = "Trips when the safe values were written though nobody asked for that";
        indicators.push(indicator(SAFE_STATE_NAME, description));
        // A safe state from before an edit is shown even if none is configured now.
        let mut declared = self.points.iter();
        let is_name_free = declared.all(|point| point.info.name != SAFE_STATE_NAME);
        let is_left_over = guard.safe_state().cause().is_some() && is_name_free;
        if self.safety.is_ever() || is_left_over {
            shown += 1;
        }

        let mut points = self.points.clone();
        for point in &indicators[..shown] {
            check_addition(&points, point)?;
            points.push(point.clone());
        }

        let mut commands = layout.commands.clone();
        let has_room = commands.len() < MAX_COMMANDS;
        if shown > 0 && has_room && commands.iter().all(|command| command.name != RESET_COMMAND) {
            let description =
                "Arms each tripped interlock whose cause has gone. It switches nothing back on";
            commands.push(CommandInfo::new(RESET_COMMAND).with_description(description));
        }

        let mut slots = Vec::new();
        for (place, point) in points.into_iter().enumerate() {
            slots.push(Arc::new(Slot::new(
                point,
                place,
                generation,
                layout.handler_timeout,
            )));
        }
        let table = Arc::new(PointTable::new(slots, commands, layout.point_timeout)?);
        Ok(Assembly { table, indicators })
    }
}

fn is_sampled(point: &AnyPoint) -> bool {
    point.read.is_some() || point.period.is_some()
}

fn point_spec(place: usize, point: &AnyPoint, interlocks: &[InterlockSpec]) -> PointSpec {
    let mut holds = interlocks.iter().flat_map(|spec| &spec.set);
    let first_hold = holds.find(|hold| hold.point == place);
    let safe = point.safe.clone();
    PointSpec {
        info: point.info.clone(),
        tolerance: point.tolerance,
        safe: safe.and_then(|safe| point.info.accept(safe).ok()),
        tripped: first_hold.map(|hold| hold.value.clone()),
        is_kept: point.is_kept,
        has_instrument: point.write.is_some(),
        is_sampled: is_sampled(point),
        wiring: crc32fast::hash(point.wiring.as_bytes()),
    }
}

fn as_input(place: usize, point: &AnyPoint) -> Input {
    let held = point.cell.held();
    let is_given = held.stored_at.is_some() || held.is_preset;
    let is_placeholder = !is_given && held.reading.is_ok() && !is_sampled(point);
    Input {
        point: place,
        info: point.info.clone(),
        reading: (is_given || is_placeholder).then(|| held.reading.clone()),
        sampled_at: held.stored_at,
        is_placeholder,
    }
}

/// The point that shows the state of an interlock. Writing "armed" resets it.
fn indicator(name: &str, description: &str) -> AnyPoint {
    let states = [
        (TripState::Armed as i64, "armed"),
        (TripState::Tripped as i64, "tripped"),
        (TripState::Unconfirmed as i64, "unconfirmed"),
    ];
    let mut info = PointInfo::new(name, Kind::Integer).with_labels(states);
    info.class = Class::Interlock;
    info.description = description.to_owned();
    AnyPoint::holding(info, Ok(TripState::Armed.into())).writable()
}
