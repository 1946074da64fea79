//! The controller's work on the bus: one exchange at a time, and giving interfaces their addresses.
//!
//! An interface has no addresses when its power comes on, and then ignores every message but those
//! for its own two setup registers. So a silent read is followed by a look at those registers. If
//! they are wrong, the interface is initialised and the read is repeated.

use super::codec::{MESSAGE_LENGTH, Message, Scheme, Word};
use super::{Error, Port};
use crate::helpers::{SEND_TIMEOUT, hex, within};
use crate::instrument::{Direction, RecentWrites, Tap};
use std::ops::Range;
use std::time::Duration;
use tokio::time::timeout;

/// The whole bus counts as one unit.
const UNIT: u8 = 0;
/// Stray words that are thrown away before a message. More mean that something is babbling.
const MAX_STRAYS: usize = 4096;

/// A device whose block of addresses the controller sets.
#[derive(Clone)]
pub(super) struct Interface {
    pub id: u8,
    pub block: Range<u16>,
}

impl Interface {
    fn length_register(&self) -> u16 {
        2 * u16::from(self.id)
    }

    fn start_register(&self) -> u16 {
        self.length_register() + 1
    }

    fn length(&self) -> u16 {
        self.block.end - self.block.start
    }

    fn blame(&self, error: Error) -> Error {
        Error::Interface(self.id, Box::new(error))
    }
}

pub(super) struct Settings {
    pub scheme: Scheme,
    /// For each word of an answer.
    pub timeout: Duration,
    pub interfaces: Vec<Interface>,
}

pub(super) struct Bus {
    port: Box<dyn Port>,
    settings: Settings,
    /// The last exchange failed, so more of its answer may come.
    is_unsettled: bool,
    /// Addresses from an earlier controller have been taken away.
    is_surveyed: bool,
    pub initialisations: u64,
    pub tap: Option<Tap>,
    pub recent: RecentWrites,
}

impl Bus {
    pub fn new(port: Box<dyn Port>, settings: Settings) -> Self {
        Self {
            port,
            settings,
            is_unsettled: false,
            is_surveyed: false,
            initialisations: 0,
            tap: None,
            recent: RecentWrites::default(),
        }
    }

    pub async fn read(&mut self, address: u16) -> Result<u16, Error> {
        let word = self.perform(Message::Read(address)).await?;
        self.recent.note_read(UNIT, address, &[word]);
        Ok(word)
    }

    /// What a register that reads `word` will hold when it shows the latest writes.
    pub fn with_recent_writes(&mut self, address: u16, word: u16) -> u16 {
        let mut words = [word];
        self.recent.correct(UNIT, address, &mut words);
        words[0]
    }

    /// `mask` has the bits that it means to change.
    pub async fn write(&mut self, address: u16, value: u16, mask: u16) -> Result<u16, Error> {
        let outcome = self.perform(Message::Write(address, value)).await;
        let may_have_run = match &outcome {
            Ok(_) => true,
            Err(error) => error.may_have_run(),
        };
        if may_have_run {
            self.recent.note_write(UNIT, address, &[value], &[mask]);
        }
        outcome
    }

    /// Gives the rest of a failed exchange's answer its time to come, and throws it away.
    pub async fn finish(&mut self) {
        if !self.is_unsettled {
            return;
        }
        let time = self.settings.timeout.saturating_mul(2);
        let drain = async {
            for _ in 0..MAX_STRAYS {
                if self.port.receive().await.is_err() {
                    break;
                }
            }
        };
        // It is meant to run out of time.
        let _ = timeout(time, drain).await;
    }

    async fn perform(&mut self, message: Message) -> Result<u16, Error> {
        if !self.is_surveyed {
            self.survey().await?;
        }
        let mut interfaces = self.settings.interfaces.iter();
        let owner = interfaces.find(|interface| interface.block.contains(&message.address()));
        let Some(interface) = owner.cloned() else {
            return self.exchange(message).await;
        };

        if matches!(message, Message::Write(..)) {
            // A write is never repeated, so the interface is looked at first.
            self.initialise_if_needed(&interface).await?;
            return self.exchange(message).await;
        }
        let outcome = self.exchange(message).await;
        if matches!(outcome, Err(Error::Silent)) {
            let was_initialised = self.initialise_if_needed(&interface).await?;
            if was_initialised {
                return self.exchange(message).await;
            }
        }
        outcome
    }

    /// Empties every block that is not as declared, since it might answer for another device.
    async fn survey(&mut self) -> Result<(), Error> {
        for interface in self.settings.interfaces.clone() {
            match self.holds_its_block(&interface).await {
                // Without power it has no addresses.
                Ok(true) | Err(Error::Silent) => {}
                Ok(false) => {
                    let empty = Message::Write(interface.length_register(), 0);
                    self.exchange(empty)
                        .await
                        .map_err(|error| interface.blame(error))?;
                }
                Err(error) => return Err(interface.blame(error)),
            }
        }
        self.is_surveyed = true;
        Ok(())
    }

    /// Initialises the interface unless it holds its block, and says whether it did.
    async fn initialise_if_needed(&mut self, interface: &Interface) -> Result<bool, Error> {
        let blame = |error| interface.blame(error);
        if self.holds_its_block(interface).await.map_err(blame)? {
            return Ok(false);
        }
        // The length comes last, so that the block never answers from the wrong place.
        let set_start = Message::Write(interface.start_register(), interface.block.start);
        let set_length = Message::Write(interface.length_register(), interface.length());
        for message in [set_start, set_length] {
            self.exchange(message).await.map_err(blame)?;
        }
        self.initialisations += 1;
        Ok(true)
    }

    async fn holds_its_block(&mut self, interface: &Interface) -> Result<bool, Error> {
        let start = self
            .exchange(Message::Read(interface.start_register()))
            .await?;
        if start != interface.block.start {
            return Ok(false);
        }
        let length = self
            .exchange(Message::Read(interface.length_register()))
            .await?;
        Ok(length == interface.length())
    }

    /// Sends one message, and returns the value that was read or written.
    async fn exchange(&mut self, message: Message) -> Result<u16, Error> {
        let scheme = self.settings.scheme;
        let words = message.encode(scheme)?;
        // Answers name nothing, so a late one must be gone before the next message.
        let quiet = if self.is_unsettled {
            self.settings.timeout
        } else {
            Duration::ZERO
        };
        self.is_unsettled = true;
        self.discard_strays(quiet).await?;
        self.send(&words).await?;

        let mut answer = Vec::new();
        while let Ok(word) = timeout(self.settings.timeout, self.port.receive()).await {
            answer.push(word?);
            if let Some(result) = message.judge(&answer, scheme) {
                self.show(Direction::Heard, &answer);
                self.is_unsettled = result.as_ref().is_err_and(Error::may_have_run);
                return result;
            }
        }
        if answer.is_empty() {
            // If a byte was lost, the next message would complete this one.
            self.send(&[Word::SPOILT; MESSAGE_LENGTH]).await?;
            return Err(Error::Silent);
        }
        self.show(Direction::Heard, &answer);
        Err(Error::Short)
    }

    /// Listens until the bus has been `quiet` for so long. A port that has failed is opened again.
    async fn discard_strays(&mut self, quiet: Duration) -> Result<(), Error> {
        let mut is_reopened = false;
        for _ in 0..=MAX_STRAYS {
            match within(quiet, self.port.receive()).await {
                None => return Ok(()),
                Some(Ok(_stray)) => {}
                Some(Err(error)) if is_reopened => return Err(Error::Unplugged(error)),
                Some(Err(error)) => {
                    self.port.reopen(error).await.map_err(Error::Unplugged)?;
                    is_reopened = true;
                }
            }
        }
        Err(Error::Garbled)
    }

    async fn send(&mut self, words: &[Word]) -> std::io::Result<()> {
        self.show(Direction::Sent, words);
        timeout(SEND_TIMEOUT, self.port.send(words)).await?
    }

    fn show(&self, direction: Direction, words: &[Word]) {
        if let Some(tap) = &self.tap {
            let bytes: Vec<u8> = words.iter().map(|word| word.byte).collect();
            tap(direction, hex(&bytes));
        }
    }
}
