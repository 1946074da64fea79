//! Reads every point once, and shows the traffic.

use super::driver::{Direction, Driver, Fault, Sample};
use super::owner::Equipment;
use crate::helpers::lock;
use bitbus::points::PointInfo;
use std::sync::{Arc, Mutex};

/// Entries of one exchange's traffic that are shown.
const MOST_SHOWN: usize = 200;
/// Silences in a row after which the rest of a unit's points are not tried.
const MOST_SILENCES: usize = 3;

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
}

pub(super) async fn run<D: Driver>(
    mut equipment: Equipment<D>,
    show: &mut (dyn FnMut(Probed) + Send),
) {
    let traffic = Arc::new(Mutex::new(Vec::<(Direction, String)>::new()));
    let log = traffic.clone();
    equipment.driver.tap(Arc::new(move |direction, text| {
        let mut log = lock(&log);
        let has_room = log.len() < MOST_SHOWN;
        log.extend(has_room.then_some((direction, text)));
    }));
    let (mut groups, mut silences) = (equipment.groups(), [0; 256]);
    groups.sort_by_key(|group| group.members.iter().min().copied());
    for group in groups {
        let silences = &mut silences[usize::from(group.unit)];
        let result = match *silences < MOST_SILENCES {
            true => equipment.read(&group.members).await,
            false => {
                Err(Fault::Unknown("it was not tried, as the instrument is silent".to_owned()))
            }
        };
        *silences = if matches!(result, Err(Fault::Unknown(_))) { *silences + 1 } else { 0 };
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
        });
    }
}
