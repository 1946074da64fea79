//! Where in a capture's channels the bus is.

use super::source::Signals;
use crate::error::Error;
use crate::text::numbered_label;

/// Channels that an error names.
const MAX_LISTED: usize = 100;

/// Where in a capture's channels the bus is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probe {
    Channel(usize),
    /// The two legs of a pair, whose common voltage then drops out.
    Difference(usize, usize),
    /// Two logic channels that take turns, as TX and RX do.
    Either(usize, usize),
}

impl Probe {
    /// A channel's name or number, or two with a minus between them.
    pub fn named(signals: &dyn Signals, wanted: &str) -> Result<Self, Error> {
        let names = signals.channels();
        if let Some(channel) = find_channel(names, wanted) {
            return Ok(Self::Channel(channel));
        }
        if let Some((plus, minus)) = wanted.split_once('-')
            && let Some(plus) = find_channel(names, plus)
            && let Some(minus) = find_channel(names, minus)
        {
            return Ok(Self::Difference(plus, minus));
        }

        let mut labels: Vec<_> = (0..names.len().min(MAX_LISTED))
            .map(|channel| Self::Channel(channel).label(signals))
            .collect();
        if names.len() > MAX_LISTED {
            labels.push(format!("and {} more", names.len() - MAX_LISTED));
        }
        Err(Error::BadHint(format!(
            "it has no channel {wanted:?}, but {}",
            labels.join(", ")
        )))
    }

    /// Its channel, if it has just one.
    pub fn only(self) -> Option<usize> {
        match self {
            Self::Channel(channel) => Some(channel),
            Self::Difference(..) | Self::Either(..) => None,
        }
    }

    pub fn value(self, values: &[f64]) -> f64 {
        match self {
            Self::Channel(channel) => values[channel],
            Self::Difference(plus, minus) => values[plus] - values[minus],
            Self::Either(first, second) => (values[first] - values[second]).abs(),
        }
    }

    pub fn label(self, signals: &dyn Signals) -> String {
        let label =
            |channel: usize| numbered_label("channel", channel, &signals.channels()[channel]);
        match self {
            Self::Channel(channel) => label(channel),
            Self::Difference(plus, minus) => format!("{} minus {}", label(plus), label(minus)),
            Self::Either(first, second) => {
                format!("{} and {} together", label(first), label(second))
            }
        }
    }
}

/// By its whole name, or else by its first words, or else by its number.
fn find_channel(names: &[String], wanted: &str) -> Option<usize> {
    let wanted = wanted.trim().to_lowercase();
    let first_words = format!("{wanted} ");
    let lower_case = || names.iter().map(|name| name.to_lowercase());
    lower_case()
        .position(|name| name == wanted)
        .or_else(|| lower_case().position(|name| name.starts_with(&first_words)))
        .or_else(|| wanted.parse().ok().filter(|number| *number < names.len()))
}
