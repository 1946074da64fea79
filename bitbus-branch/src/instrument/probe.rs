//! Reads every point once, and shows the traffic.

use super::driver::{Direction, Driver, Fault, Sample};
use super::equipment::Equipment;
use crate::helpers::lock;
use bitbus::points::PointInfo;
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
    // An input gets every other turn, and its proof takes a sixteenth more.
    let between = others
        .iter()
        .map(|timing| timing.took)
        .max()
        .unwrap_or_default();
    let round: Duration = inputs
        .iter()
        .map(|timing| timing.took * 17 / 16 + between)
        .sum();
    let input_age = inputs
        .iter()
        .map(|timing| round.max(timing.period + between))
        .max();
    Some(Overload { load, input_age })
}

pub(super) async fn run<D: Driver>(
    mut equipment: Equipment<D>,
    show: &mut (dyn FnMut(Probed) + Send),
) {
    let traffic = Arc::new(Mutex::new(Vec::<(Direction, String)>::new()));
    let last_sent = Arc::new(Mutex::new(Instant::now()));
    let log = traffic.clone();
    let sent = last_sent.clone();
    equipment.driver.tap(Arc::new(move |direction, text| {
        if direction == Direction::Sent {
            *lock(&sent) = Instant::now();
        }
        let mut log = lock(&log);
        if log.len() < MAX_SHOWN {
            log.push((direction, text));
        }
    }));
    let mut groups = equipment.groups();
    groups.sort_by_key(|group| group.members.iter().min().copied());
    let mut silences = [0; 256];
    let mut timings = Vec::new();
    for (number, group) in groups.iter().enumerate() {
        let silences = &mut silences[usize::from(group.unit)];
        let started = Instant::now();
        let result = if *silences < MAX_SILENCES {
            equipment.read(&group.members, false).await
        } else {
            Err(Fault::Unknown(
                "it was not tried, as the instrument is silent".to_owned(),
            ))
        };
        // The first exchange, and one after a silence, has other work before its question.
        let is_plain = number > 0 && *silences == 0;
        let took = if is_plain {
            started
        } else {
            started.max(*lock(&last_sent))
        }
        .elapsed();
        if result.is_ok() {
            let is_watched = equipment.is_watched(group);
            timings.push(Timing {
                took,
                period: group.period,
                is_watched,
            });
        }
        *silences = if matches!(result, Err(Fault::Unknown(_))) {
            *silences + 1
        } else {
            0
        };
        let samples = result.unwrap_or_else(|it| vec![Err(it.to_string()); group.members.len()]);
        let points = group.members.iter().zip(samples).map(|(&place, sample)| {
            let point = &equipment.members[place].point;
            // Through the point, which gives it its type.
            sample.map_or_else(|reason| point.fail(&reason), |value| point.set(value));
            (point.info().clone(), point.get())
        });
        show(Probed {
            instrument: equipment.name_of(group.unit).to_owned(),
            traffic: std::mem::take(&mut lock(&traffic)),
            points: points.collect(),
            took,
            overload: if number + 1 == groups.len() {
                overload(&timings)
            } else {
                None
            },
        });
    }
}
