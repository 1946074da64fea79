//! The points that a subscriber has asked for.

use crate::export::split_series;
use crate::problem::Problem;
use crate::report::PointReport;
use bitbus::Address;
use bitbus::monitor::PointState;

const MAX_CHOICES: usize = 500;

pub enum Selection {
    Everything,
    /// It may be empty, for a subscriber that wants only the status and the alarms.
    Only(Vec<Choice>),
}

/// One of a station's points, or all of them.
pub struct Choice {
    line: String,
    station: Address,
    /// `None` for all.
    point: Option<String>,
}

impl Selection {
    /// Reads a query's `station` and `point` keys. One with an empty value chooses nothing.
    pub fn from_query(pairs: &[(String, String)]) -> Result<Self, Problem> {
        let given: Vec<_> = pairs
            .iter()
            .filter(|(key, _)| key == "station" || key == "point")
            .collect();
        if given.is_empty() {
            return Ok(Self::Everything);
        }

        let mut choices = Vec::new();
        for (key, text) in &given {
            if text.is_empty() {
                continue;
            }
            let choice = if key == "point" {
                let (station, point) = split_series(text)?;
                Choice::new(&station, Some(point))
            } else {
                Choice::new(text, None)
            };
            match choice {
                Some(choice) if given.len() <= MAX_CHOICES => choices.push(choice),
                _ => {
                    return Err(Problem::bad_request(format!(
                        "choose up to {MAX_CHOICES}, with each station as in main:7"
                    )));
                }
            }
        }
        Ok(Self::Only(choices))
    }

    pub fn has_whole_station(&self, line: &str, station: Address) -> bool {
        self.has(line, station, |choice| choice.point.is_none())
    }

    pub fn has_any_point_of(&self, line: &str, station: Address) -> bool {
        self.has(line, station, |_| true)
    }

    /// The reports of those of `points` that it has.
    pub fn reports(&self, line: &str, points: &[PointState]) -> Vec<PointReport> {
        let is_selected = |point: &&PointState| {
            self.has(line, point.station, |choice| {
                choice
                    .point
                    .as_ref()
                    .is_none_or(|name| *name == point.info.name)
            })
        };
        let selected = points.iter().filter(is_selected);
        selected
            .map(|point| PointReport::new(line, point))
            .collect()
    }

    /// Whether any of its choices at this station `fits`.
    fn has(&self, line: &str, station: Address, fits: impl Fn(&Choice) -> bool) -> bool {
        match self {
            Self::Everything => true,
            Self::Only(choices) => choices
                .iter()
                .any(|choice| choice.station == station && choice.line == line && fits(choice)),
        }
    }
}

impl Choice {
    /// `None` unless `station` is `LINE:ADDRESS`.
    fn new(station: &str, point: Option<String>) -> Option<Self> {
        let (line, address) = station.split_once(':')?;
        Some(Self {
            line: line.to_owned(),
            station: address.parse().ok()?,
            point,
        })
    }
}
