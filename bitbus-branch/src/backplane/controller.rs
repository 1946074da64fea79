//! The controller that applications hold, its builder, and its points.

use super::codec::MAX_DATA;
use super::lines::{Awaited, Lines, Replies, Settings};
use super::{Card, Error, Instruction};
use crate::helpers::{exclusively, failed, unfinished};
use bitbus::{Failure, Point};
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Mutex;

const MAX_FRAMES: usize = 65_536;
/// A point is an `i64`, and these are read without a sign.
const MAX_POINT_BYTES: usize = 7;
const TOO_WIDE: &str = "the parameter has over 7 bytes, which no point holds";

/// Sets up a [`Controller`].
#[must_use]
pub struct ControllerBuilder {
    lines: Lines,
}

impl ControllerBuilder {
    /// Adds a card's own reply line. A reply does not name its card, so cards cannot share one.
    pub fn card(mut self, card: Card, replies: impl AsyncRead + Unpin + Send + 'static) -> Self {
        self.lines.set_reply_line(card, Box::new(replies));
        self
    }

    /// Whether instructions and replies end with a checksum. They do by default.
    pub fn checksum(mut self, in_use: bool) -> Self {
        self.lines.settings.checksum = in_use;
        self
    }

    /// How long a reply or a data frame may take. The default is 50 ms.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.lines.settings.timeout = timeout;
        self
    }

    /// How often an instruction is sent again to the cards that did not reply. The default is 2.
    /// If only the reply was lost, the card carries it out again, so use 0 where that would harm.
    pub fn resends(mut self, times: u8) -> Self {
        self.lines.settings.resends = times;
        self
    }

    /// Resends starts too. That is safe only with cards that take the same instruction with the
    /// same toggle for a repeat, which the document does not promise.
    pub fn resend_starts(mut self, resend: bool) -> Self {
        self.lines.settings.resend_starts = resend;
        self
    }

    /// Takes over the lines.
    pub fn start(self) -> Controller {
        Controller {
            lines: Arc::new(Mutex::new(self.lines)),
        }
    }
}

/// Plays the clock card. Clones are cheap, and their instructions wait for each other.
///
/// A card that does not reply is no error, since the others' replies still count. It is listed in
/// [`Replies::silent`], and [`Replies::complete`] makes an error of that.
#[derive(Clone)]
pub struct Controller {
    lines: Arc<Mutex<Lines>>,
}

impl Controller {
    /// Begins to set up a controller that sends its instructions on `instructions`.
    pub fn builder(instructions: impl AsyncWrite + Unpin + Send + 'static) -> ControllerBuilder {
        let settings = Settings {
            checksum: true,
            timeout: Duration::from_millis(50),
            resends: 2,
            resend_starts: false,
        };
        ControllerBuilder {
            lines: Lines::new(Box::new(instructions), settings),
        }
    }

    /// The same for a serial port or other stream, on which `card` replies.
    pub fn on_stream(
        stream: impl AsyncRead + AsyncWrite + Send + 'static,
        card: Card,
    ) -> ControllerBuilder {
        let (replies, instructions) = tokio::io::split(stream);
        Self::builder(instructions).card(card, replies)
    }

    /// Reads a parameter.
    ///
    /// # Errors
    ///
    /// [`Error::DataSize`] if the instruction has data, and [`Error::Io`] if it cannot be sent.
    pub async fn read(&self, instruction: Instruction) -> Result<Replies, Error> {
        match instruction.data.len() {
            0 => self.perform(instruction, Awaited::Value).await,
            size => Err(Error::DataSize(size)),
        }
    }

    /// Writes a parameter: the same code, with data.
    ///
    /// # Errors
    ///
    /// [`Error::DataSize`] unless it has 1 to 12 bytes of data, and [`Error::Io`] if it cannot be
    /// sent.
    pub async fn write(&self, instruction: Instruction) -> Result<Replies, Error> {
        match instruction.data.len() {
            1..=MAX_DATA => self.perform(instruction, Awaited::Value).await,
            size => Err(Error::DataSize(size)),
        }
    }

    /// Starts a process, and gathers `frames` data frames from each card after its echo.
    ///
    /// # Errors
    ///
    /// [`Error::TooManyFrames`] for over 65,536, and those of [`stop`](Self::stop).
    pub async fn start(&self, instruction: Instruction, frames: usize) -> Result<Replies, Error> {
        if frames > MAX_FRAMES {
            return Err(Error::TooManyFrames(frames));
        }
        self.perform(instruction, Awaited::Started(frames)).await
    }

    /// Stops a process.
    ///
    /// # Errors
    ///
    /// [`Error::DataSize`] for over 12 bytes of data, and [`Error::Io`] if it cannot be sent.
    pub async fn stop(&self, instruction: Instruction) -> Result<Replies, Error> {
        self.perform(instruction, Awaited::Echo).await
    }

    /// Resets a system.
    ///
    /// # Errors
    ///
    /// As for [`stop`](Self::stop).
    pub async fn reset(&self, instruction: Instruction) -> Result<Replies, Error> {
        self.perform(instruction, Awaited::Echo).await
    }

    /// A point that reads one card's parameter of up to 7 bytes, high byte first.
    pub fn monitor_point(&self, name: &str, card: Card, parameter: Instruction) -> Point<i64> {
        let controller = self.clone();
        let read = parameter.to([card]);
        Point::new(name, 0).on_read(move || controller.clone().read_number(read.clone()))
    }

    /// A point that also writes the parameter, which has `size` bytes.
    pub fn control_point(
        &self,
        name: &str,
        card: Card,
        parameter: Instruction,
        size: usize,
    ) -> Point<i64> {
        let controller = self.clone();
        let write = parameter.clone().to([card]);
        self.monitor_point(name, card, parameter)
            .range(0..=max_number(size))
            .on_write(move |value| controller.clone().write_number(write.clone(), value, size))
    }

    async fn read_number(self, instruction: Instruction) -> Result<i64, Failure> {
        let replies = self.read(instruction).await.and_then(Replies::complete);
        number_in(&replies.map_err(failed)?).ok_or_else(|| failed(TOO_WIDE))
    }

    /// Returns what the card then holds.
    async fn write_number(
        self,
        instruction: Instruction,
        value: i64,
        size: usize,
    ) -> Result<i64, Failure> {
        if size > MAX_POINT_BYTES || !(0..=max_number(size)).contains(&value) {
            return Err(failed(format!(
                "{value} does not fit {size} bytes, or those do not fit a point"
            )));
        }
        let bytes = value.to_be_bytes();
        let instruction = instruction.with_data(&bytes[bytes.len() - size..]);
        match self.write(instruction).await.and_then(Replies::complete) {
            Ok(replies) => number_in(&replies).ok_or_else(|| unfinished(TOO_WIDE)),
            Err(error @ Error::DataSize(_)) => Err(failed(error)),
            Err(error) => Err(unfinished(error)),
        }
    }

    async fn perform(&self, instruction: Instruction, awaited: Awaited) -> Result<Replies, Error> {
        let outcome = exclusively(&self.lines, |mut lines| async move {
            lines.perform(instruction, awaited).await
        });
        outcome.await?
    }
}

fn max_number(size: usize) -> i64 {
    (1 << (8 * size.min(MAX_POINT_BYTES))) - 1
}

/// The one card's reply, high byte first. `None` if it has too many bytes.
fn number_in(replies: &Replies) -> Option<i64> {
    let bytes = replies.values.values().next()?;
    if bytes.len() > MAX_POINT_BYTES {
        return None;
    }
    Some(
        bytes
            .iter()
            .fold(0, |number, &byte| (number << 8) | i64::from(byte)),
    )
}
