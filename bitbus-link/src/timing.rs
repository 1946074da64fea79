//! How long frames and answers take on a line.

use crate::frame::{OVERHEAD, PREFRAME_BITS};
use crate::{Frame, MAX_INFO, octet};
use core::time::Duration;

/// How frames become signals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// Escaped bytes on a UART, ten bit times each.
    Octet,
    /// Real BITBUS signalling.
    BitSynchronous,
}

/// What a line's users must know to time their turns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timing {
    /// Bits a second and their encoding, if the rate is known.
    rate: Option<(u32, Encoding)>,
    latency: Duration,
    turnaround: Duration,
    echo: bool,
    drift_ppm: f64,
}

impl Default for Timing {
    /// A line of unknown rate, such as TCP.
    fn default() -> Self {
        Self {
            rate: None,
            // Above the 50 ms for which USB adapters hold bytes, below the 100 ms poll period.
            latency: Duration::from_millis(80),
            turnaround: Duration::ZERO,
            echo: false,
            drift_ppm: 0.0,
        }
    }
}

impl Timing {
    /// The longest latency or turnaround. Longer ones are cut to it.
    pub const LONGEST_DELAY: Duration = Duration::from_secs(60);

    /// Sets the bit rate. Zero means unknown.
    pub fn with_rate(self, bits_per_second: u32, encoding: Encoding) -> Self {
        Self {
            rate: (bits_per_second > 0).then_some((bits_per_second, encoding)),
            ..self
        }
    }

    /// Sets how long an answer may take beyond its time on the wire.
    pub fn with_latency(self, latency: Duration) -> Self {
        Self {
            latency: latency.min(Self::LONGEST_DELAY),
            ..self
        }
    }

    /// Sets the pause between hearing a frame and sending one.
    pub fn with_turnaround(self, turnaround: Duration) -> Self {
        Self {
            turnaround: turnaround.min(Self::LONGEST_DELAY),
            ..self
        }
    }

    /// Declares that the adapter repeats what is sent. Without this it is found out.
    pub fn with_echo(self, echo: bool) -> Self {
        Self { echo, ..self }
    }

    /// Makes the clock of a station on this line run fast or slow, by at most 10%.
    ///
    /// The simulated bus of `bitbus-sdlc` needs it to give each station a clock of its own.
    #[doc(hidden)]
    pub fn with_drift_ppm(self, ppm: f64) -> Self {
        const MAX_PPM: f64 = 1e5;
        let drift_ppm = if ppm.is_nan() {
            0.0
        } else {
            ppm.clamp(-MAX_PPM, MAX_PPM)
        };
        Self { drift_ppm, ..self }
    }

    /// Bits a second, if known.
    pub fn rate(&self) -> Option<u32> {
        self.rate.map(|(rate, _)| rate)
    }

    /// How long an answer may take beyond its time on the wire.
    pub fn latency(&self) -> Duration {
        self.latency
    }

    /// The pause between hearing a frame and sending one.
    pub fn turnaround(&self) -> Duration {
        self.turnaround
    }

    /// Whether the adapter is declared to echo.
    pub fn echo(&self) -> bool {
        self.echo
    }

    /// The simulated error of a station's clock, in parts per million.
    ///
    /// `bitbus-station` needs it to apply that error.
    #[doc(hidden)]
    pub fn drift_ppm(&self) -> f64 {
        self.drift_ppm
    }

    /// The time that `frame` is on the wire, rounded up. Zero if the rate is unknown.
    pub fn time_of(&self, frame: &Frame) -> Duration {
        match self.rate {
            Some(_) => self.frame_time(frame.info().len(), octet::escapes(frame.info())),
            None => Duration::ZERO,
        }
    }

    /// The time on the wire of `info_bytes` of information, none of which needs escaping.
    pub fn usual_time(&self, info_bytes: usize) -> Duration {
        self.frame_time(info_bytes, 0)
    }

    /// The time on the wire of `info_bytes` of information, all of which need escaping.
    pub fn longest_time(&self, info_bytes: usize) -> Duration {
        self.frame_time(info_bytes, info_bytes)
    }

    fn frame_time(&self, info_bytes: usize, escapes: usize) -> Duration {
        let Some((rate, encoding)) = self.rate else {
            return Duration::ZERO;
        };
        let body = (info_bytes.min(MAX_INFO) + OVERHEAD) as u64;
        let bits = match encoding {
            Encoding::Octet => {
                // Address, control and FCS are all taken to need escaping.
                let escapes = (escapes.min(MAX_INFO) + OVERHEAD) as u64;
                let flags = 2;
                10 * (body + escapes + flags)
            }
            Encoding::BitSynchronous => {
                // At worst a zero is inserted after every five bits. One more bit rounds that up.
                let stuffed_bits = body * 8 * 6 / 5 + 1;
                let flag_bits = 16;
                u64::from(PREFRAME_BITS) + flag_bits + stuffed_bits
            }
        };
        Duration::from_nanos(bits * 1_000_000_000 / u64::from(rate))
    }
}
