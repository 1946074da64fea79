use super::codec::{Decoder, MAX_DATA};
use super::{Card, Cards, Error, Instruction};
use crate::helpers::{SEND_TIMEOUT, exclusively, failure, within};
use bitbus::{Failure, Point};
use futures_util::future::join_all;
use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::sync::Mutex;
use tokio::time::timeout;

const MAX_FRAMES: usize = 65_536;
/// Timeouts for which stray bytes are thrown away, so that a streaming card cannot hold up a stop.
const MAX_SETTLING: u32 = 4;
/// A point is an `i64`, and these are read without a sign.
const MAX_POINT_BYTES: usize = 7;

/// What the addressed cards answered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Replies {
    /// The data of each reply: for a read or a write, the value that the card now holds.
    pub values: BTreeMap<Card, Vec<u8>>,
    /// After a start, the data of each card's frames.
    pub frames: BTreeMap<Card, Vec<Vec<u8>>>,
    /// The cards that gave no sound reply, or fewer sound frames than were awaited.
    pub silent: Cards,
}

impl Replies {
    /// An error unless every card answered in full.
    pub fn complete(self) -> Result<Self, Error> {
        if self.silent.is_empty() {
            Ok(self)
        } else {
            Err(Error::Silent(self.silent))
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Awaited {
    Value,
    Echo,
    /// An echo, and then so many data frames.
    Started(usize),
}

impl Awaited {
    fn frames(self) -> usize {
        if let Self::Started(count) = self {
            count
        } else {
            0
        }
    }
}

struct ReplyLine {
    reader: BufReader<Box<dyn AsyncRead + Unpin + Send>>,
    /// Its last reply failed, so more of that may come.
    unsettled: bool,
}

impl ReplyLine {
    /// The toggle has only two values, so a late reply must be gone before the next instruction.
    async fn settle(&mut self, patience: Duration) {
        let quiet = if std::mem::take(&mut self.unsettled) {
            patience
        } else {
            Duration::ZERO
        };
        let drain = async {
            while let Some(Ok(count @ 1..)) = within(quiet, self.reader.fill_buf())
                .await
                .map(|read| read.map(<[u8]>::len))
            {
                self.reader.consume(count);
                tokio::task::coop::consume_budget().await;
            }
        };
        let _ = timeout(patience.saturating_mul(MAX_SETTLING), drain).await;
    }

    /// `None` once the stream has ended.
    async fn next(&mut self, checksum: bool) -> Option<Result<Instruction, Error>> {
        let mut decoder = Decoder::new(checksum);
        loop {
            if let Some(result) = decoder.push(self.reader.read_u8().await.ok()?) {
                return Some(result);
            }
        }
    }

    /// Skips what is not the reply, such as the frames of a process that is being stopped.
    async fn reply_to(
        &mut self,
        sent: &Instruction,
        awaited: Awaited,
        checksum: bool,
    ) -> Option<Vec<u8>> {
        loop {
            let Ok(reply) = self.next(checksum).await? else {
                continue;
            };
            let data_fits = if awaited == Awaited::Value {
                !reply.data.is_empty()
            } else {
                reply.data == sent.data
            };
            let same_cards = reply.cards.unwrap_or(Cards::ALL) == sent.cards.unwrap_or(Cards::ALL);
            if data_fits && same_cards && reply.is_about_the_same(sent) {
                return Some(reply.data);
            }
        }
    }

    /// The reply's data, and the sound frames after it.
    async fn gather(
        &mut self,
        sent: &Instruction,
        awaited: Awaited,
        settings: Settings,
    ) -> Option<(Vec<u8>, Vec<Vec<u8>>)> {
        self.unsettled = true;
        let reply = timeout(
            settings.timeout,
            self.reply_to(sent, awaited, settings.checksum),
        )
        .await
        .ok()??;
        let mut frames = Vec::new();
        for _ in 0..awaited.frames() {
            let Ok(Some(frame)) = timeout(settings.timeout, self.next(settings.checksum)).await
            else {
                break;
            };
            frames.extend(frame.map(|frame| frame.data));
        }
        self.unsettled = frames.len() < awaited.frames();
        Some((reply, frames))
    }
}

#[derive(Clone, Copy)]
struct Settings {
    checksum: bool,
    timeout: Duration,
    resends: u8,
    resend_starts: bool,
}

/// Sets up a [`Controller`].
#[must_use]
pub struct ControllerBuilder(Backplane);

struct Backplane {
    instructions: Box<dyn AsyncWrite + Unpin + Send>,
    lines: BTreeMap<Card, ReplyLine>,
    settings: Settings,
    toggle: bool,
}

impl ControllerBuilder {
    /// Adds a card's own reply line. A reply does not name its card, so cards cannot share one.
    pub fn card(mut self, card: Card, replies: impl AsyncRead + Unpin + Send + 'static) -> Self {
        self.0.lines.insert(
            card,
            ReplyLine {
                reader: BufReader::new(Box::new(replies)),
                unsettled: false,
            },
        );
        self
    }

    /// Whether instructions and replies end with a checksum. They do by default.
    pub fn checksum(mut self, in_use: bool) -> Self {
        self.0.settings.checksum = in_use;
        self
    }

    /// How long a reply or a data frame may take. The default is 50 ms.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.0.settings.timeout = timeout;
        self
    }

    /// How often an instruction is sent again to the cards that did not reply. The default is 2.
    /// If only the reply was lost, the card carries it out again, so use 0 where that would harm.
    pub fn resends(mut self, times: u8) -> Self {
        self.0.settings.resends = times;
        self
    }

    /// Resends starts too. That is safe only with cards that take the same instruction with the
    /// same toggle for a repeat, which the document does not promise.
    pub fn resend_starts(mut self, resend: bool) -> Self {
        self.0.settings.resend_starts = resend;
        self
    }

    /// Takes over the lines.
    pub fn start(self) -> Controller {
        Controller {
            backplane: Arc::new(Mutex::new(self.0)),
        }
    }
}

impl Backplane {
    async fn perform(
        &mut self,
        mut instruction: Instruction,
        awaited: Awaited,
    ) -> Result<Replies, Error> {
        let settings = self.settings;
        instruction.toggle = self.toggle;
        let mut bytes = instruction.encode(settings.checksum)?;
        self.toggle = !self.toggle;
        let addressed = instruction
            .cards
            .unwrap_or_else(|| self.lines.keys().copied().collect());
        let (mut replies, mut waiting) = (Replies::default(), addressed);
        let may_resend = settings.resend_starts || !matches!(awaited, Awaited::Started(_));
        for _ in 0..=if may_resend { settings.resends } else { 0 } {
            let mut lines: Vec<_> = self
                .lines
                .iter_mut()
                .filter(|(card, _)| waiting.contains(**card))
                .collect();
            join_all(
                lines
                    .iter_mut()
                    .map(|(_, line)| line.settle(settings.timeout)),
            )
            .await;
            let send = async {
                self.instructions
                    .write_all(&bytes)
                    .await
                    .and(self.instructions.flush().await)
            };
            timeout(SEND_TIMEOUT, send)
                .await
                .map_err(io::Error::from)??;
            let gathered = join_all(
                lines
                    .iter_mut()
                    .map(|(_, line)| line.gather(&instruction, awaited, settings)),
            )
            .await;
            for (card, (value, frames)) in lines
                .iter()
                .zip(gathered)
                .filter_map(|((card, _), reply)| Some((**card, reply?)))
            {
                replies.values.insert(card, value);
                replies
                    .frames
                    .extend((!frames.is_empty()).then_some((card, frames)));
            }
            waiting = waiting
                .iter()
                .filter(|card| self.lines.contains_key(card) && !replies.values.contains_key(card))
                .collect();
            if waiting.is_empty() {
                break;
            }
            // With the same toggle, which is the one that a card that missed it still expects.
            instruction.cards = Some(waiting);
            bytes = instruction.encode(settings.checksum)?;
        }
        let is_complete = |card: &Card| {
            replies.values.contains_key(card)
                && replies.frames.get(card).map_or(0, Vec::len) == awaited.frames()
        };
        replies.silent = addressed.iter().filter(|card| !is_complete(card)).collect();
        Ok(replies)
    }
}

/// Plays the clock card. Clones are cheap, and their instructions take turns.
#[derive(Clone)]
pub struct Controller {
    backplane: Arc<Mutex<Backplane>>,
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
        ControllerBuilder(Backplane {
            instructions: Box::new(instructions),
            lines: BTreeMap::new(),
            settings,
            toggle: false,
        })
    }

    /// The same for a serial port or other stream, on which `card` replies.
    pub fn on_stream(
        stream: impl AsyncRead + AsyncWrite + Send + 'static,
        card: Card,
    ) -> ControllerBuilder {
        let (replies, instructions) = tokio::io::split(stream);
        Self::builder(instructions).card(card, replies)
    }

    /// Reads a parameter. The instruction has no data.
    pub async fn read(&self, instruction: Instruction) -> Result<Replies, Error> {
        match instruction.data.len() {
            0 => self.perform(instruction, Awaited::Value).await,
            size => Err(Error::DataSize(size)),
        }
    }

    /// Writes a parameter: the same code, with data.
    pub async fn write(&self, instruction: Instruction) -> Result<Replies, Error> {
        match instruction.data.len() {
            1..=MAX_DATA => self.perform(instruction, Awaited::Value).await,
            size => Err(Error::DataSize(size)),
        }
    }

    /// Starts a process, and gathers `frames` data frames from each card after its echo.
    pub async fn start(&self, instruction: Instruction, frames: usize) -> Result<Replies, Error> {
        if frames > MAX_FRAMES {
            return Err(Error::TooManyFrames(frames));
        }
        self.perform(instruction, Awaited::Started(frames)).await
    }

    /// Stops a process.
    pub async fn stop(&self, instruction: Instruction) -> Result<Replies, Error> {
        self.perform(instruction, Awaited::Echo).await
    }

    /// Resets a system.
    pub async fn reset(&self, instruction: Instruction) -> Result<Replies, Error> {
        self.perform(instruction, Awaited::Echo).await
    }

    /// A point that reads one card's parameter of up to 7 bytes, high byte first.
    pub fn monitor_point(&self, name: &str, card: Card, parameter: Instruction) -> Point<i64> {
        let (controller, read) = (self.clone(), parameter.to([card]));
        Point::new(name, 0).on_read(move || {
            let (controller, read) = (controller.clone(), read.clone());
            async move { number(controller.read(read).await, false) }
        })
    }

    /// A point that also writes the parameter, which has `size` bytes.
    pub fn control_point(
        &self,
        name: &str,
        card: Card,
        parameter: Instruction,
        size: usize,
    ) -> Point<i64> {
        let (controller, write) = (self.clone(), parameter.clone().to([card]));
        let highest = (1 << (8 * size.min(MAX_POINT_BYTES))) - 1;
        self.monitor_point(name, card, parameter)
            .range(0..=highest)
            .on_write(move |value| {
                let (controller, write) = (controller.clone(), write.clone());
                async move {
                    if size > MAX_POINT_BYTES || !(0..=highest).contains(&value) {
                        return Err(failure(
                            false,
                            format!(
                                "{value} does not fit {size} bytes, or those do not fit a point"
                            ),
                        ));
                    }
                    number(
                        controller
                            .write(write.with_data(&value.to_be_bytes()[8 - size..]))
                            .await,
                        true,
                    )
                }
            })
    }

    async fn perform(&self, instruction: Instruction, awaited: Awaited) -> Result<Replies, Error> {
        let done = exclusively(&self.backplane, |mut backplane| async move {
            backplane.perform(instruction, awaited).await
        })
        .await;
        done.unwrap_or_else(|| Err(Error::Io(io::ErrorKind::Interrupted.into())))
    }
}

fn number(replies: Result<Replies, Error>, was_write: bool) -> Result<i64, Failure> {
    let replies = replies
        .and_then(Replies::complete)
        .map_err(|error| failure(was_write && !matches!(error, Error::DataSize(_)), error))?;
    let bytes = replies
        .values
        .into_values()
        .next()
        .filter(|bytes| bytes.len() <= MAX_POINT_BYTES);
    let bytes = bytes.ok_or_else(|| {
        failure(
            was_write,
            "the parameter has over 7 bytes, which no point holds",
        )
    })?;
    Ok(bytes
        .into_iter()
        .fold(0, |number, byte| number << 8 | i64::from(byte)))
}
