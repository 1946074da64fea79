//! What the caller knows about a capture.

use crate::error::Error;

/// Rates and units within this keep every time that is worked out from them a number.
const CREDIBLE: std::ops::Range<f64> = 1e-19..1e19;

/// A kind of file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A table of edges or samples, as from Saleae, sigrok or an oscilloscope.
    Csv,
    /// A value change dump.
    Vcd,
    /// A sigrok session.
    Sr,
    /// pcap with link type 268, SDLC.
    Pcap,
    /// pcapng with link type 268, SDLC.
    Pcapng,
    /// The bytes of a UART or TCP line.
    Octets,
    /// The same bytes written as hex.
    Hex,
}

/// What the caller knows better. Anything that is not set is found from the capture.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Hints {
    pub(crate) format: Option<Format>,
    pub(crate) channel: Option<String>,
    pub(crate) rate: Option<f64>,
    pub(crate) time_unit: Option<f64>,
    pub(crate) threshold: Option<f64>,
}

impl Hints {
    /// No hints.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the kind of file.
    pub fn format(self, format: Format) -> Self {
        Self {
            format: Some(format),
            ..self
        }
    }

    /// Sets the channel: its name, its number from 0, or `A-B` for the two legs of a pair. In a
    /// pcapng file it is an interface, or `all`.
    pub fn channel(self, channel: impl Into<String>) -> Self {
        Self {
            channel: Some(channel.into()),
            ..self
        }
    }

    /// Sets the bit rate.
    pub fn rate(self, bits_per_second: f64) -> Self {
        Self {
            rate: Some(bits_per_second),
            ..self
        }
    }

    /// Sets the unit of the file's times, or the time between samples if it only counts those.
    pub fn time_unit(self, seconds: f64) -> Self {
        Self {
            time_unit: Some(seconds),
            ..self
        }
    }

    /// Sets the level between low and high of an analogue channel.
    pub fn threshold(self, volts: f64) -> Self {
        Self {
            threshold: Some(volts),
            ..self
        }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        for number in self.rate.into_iter().chain(self.time_unit) {
            if !CREDIBLE.contains(&number) {
                return Err(Error::BadHint(format!(
                    "{number:e} is neither a bit rate nor a unit of time: correct it, or leave it out"
                )));
            }
        }
        Ok(())
    }
}
