//! The controller's work on the lines: sending, gathering the replies, and resending.

use super::codec::Decoder;
use super::{Card, Cards, Error, Instruction};
use crate::helpers::{SEND_TIMEOUT, within};
use futures_util::future::join_all;
use std::collections::BTreeMap;
use std::io;
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::time::timeout;

/// Timeouts for which stray bytes are thrown away, so that a streaming card cannot hold up a stop.
const MAX_SETTLING: u32 = 4;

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
    /// Itself, if every card answered in full.
    ///
    /// # Errors
    ///
    /// [`Error::Silent`], with the cards that did not.
    pub fn complete(self) -> Result<Self, Error> {
        if !self.silent.is_empty() {
            return Err(Error::Silent(self.silent));
        }
        Ok(self)
    }

    fn has_all_from(&self, card: Card, awaited: Awaited) -> bool {
        let frame_count = self.frames.get(&card).map_or(0, Vec::len);
        self.values.contains_key(&card) && frame_count == awaited.frames()
    }
}

/// What each card is to reply.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Awaited {
    /// The instruction, with the parameter's value as its data.
    Value,
    /// The instruction as it is.
    Echo,
    /// An echo, and then so many data frames.
    Started(usize),
}

impl Awaited {
    fn frames(self) -> usize {
        match self {
            Self::Started(count) => count,
            Self::Value | Self::Echo => 0,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Settings {
    pub checksum: bool,
    /// For each reply and each data frame.
    pub timeout: Duration,
    pub resends: u8,
    pub resend_starts: bool,
}

/// One card's sound reply.
struct Reply {
    card: Card,
    data: Vec<u8>,
    /// The sound ones among those that followed.
    frames: Vec<Vec<u8>>,
}

struct ReplyLine {
    card: Card,
    reader: BufReader<Box<dyn AsyncRead + Unpin + Send>>,
    /// Its last reply failed, so more of that may come.
    is_unsettled: bool,
}

impl ReplyLine {
    /// The toggle has only two values, so a late reply must be gone before the next instruction.
    async fn settle(&mut self, reply_timeout: Duration) {
        let quiet = if self.is_unsettled {
            reply_timeout
        } else {
            Duration::ZERO
        };
        self.is_unsettled = false;
        let drain = async {
            while let Some(Ok(stray)) = within(quiet, self.reader.fill_buf()).await
                && !stray.is_empty()
            {
                let count = stray.len();
                self.reader.consume(count);
                // A card that always has bytes ready must not keep the timeout from being seen.
                tokio::task::coop::consume_budget().await;
            }
        };
        let _ = timeout(reply_timeout.saturating_mul(MAX_SETTLING), drain).await;
    }

    /// `None` once the stream has ended.
    async fn next(&mut self, settings: Settings) -> Option<Result<Instruction, Error>> {
        let mut decoder = Decoder::new(settings.checksum);
        loop {
            let byte = self.reader.read_u8().await.ok()?;
            if let Some(result) = decoder.push(byte) {
                return Some(result);
            }
        }
    }

    /// Skips what is not the reply, such as the frames of a process that is being stopped.
    async fn reply_to(
        &mut self,
        sent: &Instruction,
        awaited: Awaited,
        settings: Settings,
    ) -> Option<Vec<u8>> {
        loop {
            let Ok(reply) = self.next(settings).await? else {
                continue;
            };
            let data_fits = match awaited {
                Awaited::Value => !reply.data.is_empty(),
                Awaited::Echo | Awaited::Started(_) => reply.data == sent.data,
            };
            let same_cards = reply.cards.unwrap_or(Cards::ALL) == sent.cards.unwrap_or(Cards::ALL);
            if data_fits && same_cards && reply.has_same_subject(sent) {
                return Some(reply.data);
            }
        }
    }

    async fn gather(
        &mut self,
        sent: &Instruction,
        awaited: Awaited,
        settings: Settings,
    ) -> Option<Reply> {
        self.is_unsettled = true;
        let reply = timeout(settings.timeout, self.reply_to(sent, awaited, settings)).await;
        let Ok(Some(data)) = reply else {
            return None;
        };

        let mut frames = Vec::new();
        for _ in 0..awaited.frames() {
            match timeout(settings.timeout, self.next(settings)).await {
                Ok(Some(Ok(frame))) => frames.push(frame.data),
                Ok(Some(Err(_garbled))) => {}
                Ok(None) | Err(_) => break,
            }
        }
        self.is_unsettled = frames.len() < awaited.frames();
        Some(Reply {
            card: self.card,
            data,
            frames,
        })
    }
}

/// The instruction line, and the reply lines.
pub(super) struct Lines {
    instructions: Box<dyn AsyncWrite + Unpin + Send>,
    /// At most one for each card.
    replies: Vec<ReplyLine>,
    pub settings: Settings,
    /// That of the next instruction.
    toggle: bool,
}

impl Lines {
    pub fn new(instructions: Box<dyn AsyncWrite + Unpin + Send>, settings: Settings) -> Self {
        Self {
            instructions,
            replies: Vec::new(),
            settings,
            toggle: false,
        }
    }

    pub fn set_reply_line(&mut self, card: Card, line: Box<dyn AsyncRead + Unpin + Send>) {
        self.replies.retain(|other| other.card != card);
        self.replies.push(ReplyLine {
            card,
            reader: BufReader::new(line),
            is_unsettled: false,
        });
    }

    pub async fn perform(
        &mut self,
        mut instruction: Instruction,
        awaited: Awaited,
    ) -> Result<Replies, Error> {
        instruction.toggle = self.toggle;
        // An instruction that cannot be sent must not use up a toggle.
        let mut bytes = instruction.encode(self.settings.checksum)?;
        self.toggle = !self.toggle;

        let wired: Cards = self.replies.iter().map(|line| line.card).collect();
        let addressed = instruction.cards.unwrap_or(wired);
        let is_start = matches!(awaited, Awaited::Started(_));
        let resends = if is_start && !self.settings.resend_starts {
            0
        } else {
            self.settings.resends
        };

        let mut replies = Replies::default();
        for _ in 0..=resends {
            for reply in self.exchange(&instruction, &bytes, awaited).await? {
                replies.values.insert(reply.card, reply.data);
                if !reply.frames.is_empty() {
                    replies.frames.insert(reply.card, reply.frames);
                }
            }
            let is_awaited =
                |card: &Card| wired.contains(*card) && !replies.values.contains_key(card);
            let waiting: Cards = addressed.iter().filter(is_awaited).collect();
            if waiting.is_empty() {
                break;
            }
            // With the same toggle, which is the one that a card that missed it still expects.
            instruction.cards = Some(waiting);
            bytes = instruction.encode(self.settings.checksum)?;
        }

        let is_silent = |card: &Card| !replies.has_all_from(*card, awaited);
        replies.silent = addressed.iter().filter(is_silent).collect();
        Ok(replies)
    }

    /// Sends `bytes`, which are `instruction`, once, and listens to all its cards at the same time.
    async fn exchange(
        &mut self,
        instruction: &Instruction,
        bytes: &[u8],
        awaited: Awaited,
    ) -> io::Result<Vec<Reply>> {
        let settings = self.settings;
        let cards = instruction.cards.unwrap_or(Cards::ALL);
        let mut lines: Vec<_> = self
            .replies
            .iter_mut()
            .filter(|line| cards.contains(line.card))
            .collect();
        join_all(lines.iter_mut().map(|line| line.settle(settings.timeout))).await;

        let sending = async {
            self.instructions.write_all(bytes).await?;
            self.instructions.flush().await
        };
        timeout(SEND_TIMEOUT, sending).await??;

        let gathering = lines
            .iter_mut()
            .map(|line| line.gather(instruction, awaited, settings));
        Ok(join_all(gathering).await.into_iter().flatten().collect())
    }
}
