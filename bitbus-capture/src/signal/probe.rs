use super::source::Signals;
use crate::error::Error;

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
        let find = |wanted: &str| {
            let wanted = wanted.trim().to_lowercase();
            let named =
                |is: &dyn Fn(&str) -> bool| names.iter().position(|name| is(&name.to_lowercase()));
            named(&|name| name == wanted)
                .or_else(|| named(&|name| name.starts_with(&format!("{wanted} "))))
                .or_else(|| wanted.parse().ok().filter(|number| *number < names.len()))
        };
        let pair = || {
            wanted
                .split_once('-')
                .and_then(|(a, b)| Some(Self::Difference(find(a)?, find(b)?)))
        };
        match find(wanted).map(Self::Channel).or_else(pair) {
            Some(probe) => Ok(probe),
            None => Err(Error::BadHint(format!(
                "it has no channel {wanted:?}, but {}",
                (0..names.len())
                    .map(|it| Self::Channel(it).label(signals))
                    .take(MAX_LISTED)
                    .chain(
                        (names.len() > MAX_LISTED)
                            .then(|| format!("and {} more", names.len() - MAX_LISTED))
                    )
                    .collect::<Vec<_>>()
                    .join(", ")
            ))),
        }
    }

    /// Its channel, if it has just one.
    pub fn only(self) -> Option<usize> {
        if let Self::Channel(channel) = self {
            Some(channel)
        } else {
            None
        }
    }

    pub fn value(self, values: &[f64]) -> f64 {
        match self {
            Self::Channel(channel) => values[channel],
            Self::Difference(a, b) => values[a] - values[b],
            Self::Either(a, b) => (values[a] - values[b]).abs(),
        }
    }

    pub fn label(self, signals: &dyn Signals) -> String {
        let one = |channel: usize| match signals.channels()[channel].as_str() {
            "" => format!("channel {channel}"),
            name => format!(
                "channel {channel} ({:?})",
                name.chars().take(40).collect::<String>()
            ),
        };
        match self {
            Self::Channel(channel) => one(channel),
            Self::Difference(a, b) => format!("{} minus {}", one(a), one(b)),
            Self::Either(a, b) => format!("{} and {} together", one(a), one(b)),
        }
    }
}
