//! Reads every point once, and shows the traffic.

use super::driver::{Care, Direction, Fault, Sample};
use super::equipment::Equipment;
use super::schedule::Group;
use crate::helpers::lock;
use bitbus::points::PointInfo;
use futures_util::future::BoxFuture;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::Instant;

/// Entries of one exchange's traffic that are shown.
const MAX_SHOWN: usize = 200;
/// Silences in a row after which the rest of a unit's points are not tried.
const MAX_SILENCES: usize = 3;

/// One exchange of [`Instrument::probe`](super::Instrument::probe).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Probed {
    /// The instrument's name.
    pub instrument: String,
    /// What was sent and heard, in a form fit to print.
    pub traffic: Vec<(Direction, String)>,
    /// The points that it read.
    pub points: Vec<(PointInfo, Sample)>,
    /// How long it took, without connecting.
    pub took: Duration,
    /// With a port's last exchange: that its points cannot all be sampled at their periods.
    pub overload: Option<Overload>,
}

/// A port whose exchanges take more time than there is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Overload {
    /// The time that its periods ask for, as a multiple of the time that there is.
    pub load: f64,
    /// About how old an interlock's input can then be, if the port has any.
    pub input_age: Option<Duration>,
}

/// An exchange that was answered.
struct Timing {
    took: Duration,
    period: Duration,
    is_watched: bool,
}

fn overload(timings: &[Timing]) -> Option<Overload> {
    let load: f64 = timings
        .iter()
        .map(|timing| timing.took.div_duration_f64(timing.period))
        .sum();
    if load <= 1.0 {
        return None;
    }
    let (inputs, others): (Vec<_>, Vec<_>) = timings.iter().partition(|timing| timing.is_watched);
    // Inputs alternate with the other groups, and an input's proof takes a sixteenth more.
    let slowest_other = others
        .iter()
        .map(|other| other.took)
        .max()
        .unwrap_or_default();
    let time_for = |input: &&Timing| input.took * 17 / 16 + slowest_other;
    let all_inputs: Duration = inputs.iter().map(time_for).sum();
    let max_period = inputs.iter().map(|input| input.period).max();
    let input_age = max_period.map(|period| all_inputs.max(period + slowest_other));
    Some(Overload { load, input_age })
}

/// What the driver's tap has seen.
struct Traffic {
    /// Of the exchange under way.
    entries: Vec<(Direction, String)>,
    last_sent: Instant,
}

impl Traffic {
    fn note(&mut self, direction: Direction, text: String) {
        if direction == Direction::Sent {
            self.last_sent = Instant::now();
        }
        if self.entries.len() < MAX_SHOWN {
            self.entries.push((direction, text));
        }
    }
}

/// Boxed, so that it is compiled here and not again in each crate that awaits it.
pub(super) fn run(
    equipment: Equipment,
    show: &mut (dyn FnMut(Probed) + Send),
) -> BoxFuture<'_, ()> {
    Box::pin(read_each_group(equipment, show))
}

async fn read_each_group(mut equipment: Equipment, show: &mut (dyn FnMut(Probed) + Send)) {
    let traffic = Arc::new(Mutex::new(Traffic {
        entries: Vec::new(),
        last_sent: Instant::now(),
    }));
    let tapped = traffic.clone();
    equipment.tap(Arc::new(move |direction, text| {
        lock(&tapped).note(direction, text);
    }));

    // In the order that the points were declared.
    let mut groups = equipment.groups();
    groups.sort_by_key(|group| group.points.iter().min().copied());

    let mut silences_by_unit = [0; 256];
    let mut timings = Vec::new();
    for (index, group) in groups.iter().enumerate() {
        let silences = &mut silences_by_unit[usize::from(group.unit)];
        let mut started = Instant::now();
        let outcome = if *silences < MAX_SILENCES {
            equipment.read(&group.points, Care::Usual).await
        } else {
            let reason = "it was not tried, as the instrument is silent";
            Err(Fault::Unknown(reason.to_owned()))
        };
        // The first exchange, and one after a silence, has other work before its question.
        if index == 0 || *silences > 0 {
            started = started.max(lock(&traffic).last_sent);
        }
        let took = started.elapsed();

        match outcome {
            Ok(_) => {
                *silences = 0;
                timings.push(Timing {
                    took,
                    period: group.period,
                    is_watched: group.is_watched,
                });
            }
            Err(Fault::Unknown(_)) => *silences += 1,
            Err(_) => *silences = 0,
        }

        let entries = std::mem::take(&mut lock(&traffic).entries);
        let is_last = index + 1 == groups.len();
        show(Probed {
            instrument: equipment.name_of(group.unit).to_owned(),
            traffic: entries,
            points: as_points_show_it(&equipment, group, outcome),
            took,
            overload: if is_last { overload(&timings) } else { None },
        });
    }
}

/// Passes each sample through its point, which gives it its type and checks that it is plausible.
fn as_points_show_it(
    equipment: &Equipment,
    group: &Group,
    outcome: Result<Vec<Sample>, Fault>,
) -> Vec<(PointInfo, Sample)> {
    let samples = outcome.unwrap_or_else(|fault| vec![Err(fault.to_string()); group.points.len()]);
    let mut shown = Vec::new();
    for (&index, sample) in group.points.iter().zip(samples) {
        let point = &equipment.members()[index].point;
        match sample {
            Ok(value) => point.set(value),
            Err(reason) => point.fail(&reason),
        }
        shown.push((point.info().clone(), point.get()));
    }
    shown
}
