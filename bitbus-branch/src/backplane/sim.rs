//! A simulated subrack with its cards, for tests and examples.

use super::codec::{Decoder, MAX_DATA};
use super::{Card, Controller, ControllerBuilder, Instruction};
use crate::helpers::lock;
use bitbus_common::task;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};

/// Holds the replies and frames of several instructions.
const LINE_BYTES: usize = 1 << 16;

/// What a command code means to a simulated card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Meaning {
    /// A parameter of so many bytes at each pair of addresses. With data it is written.
    Parameter(usize),
    /// A process. The first data byte is the number of data frames to send; 0 stops it.
    Process,
    /// Forgets all parameters.
    Reset,
}

/// A parameter's code and its two addresses.
type ParameterKey = (u8, [u8; 2]);

#[derive(Default)]
struct State {
    parameters: HashMap<ParameterKey, Vec<u8>>,
    /// The last instruction that it heard, whichever card that was for.
    last: Option<Instruction>,
    is_off: bool,
    to_miss: u32,
    to_garble: u32,
    noticed_misses: u32,
    starts: u32,
}

impl State {
    /// Its reply, and the data frames after that.
    fn hear(
        &mut self,
        card: Card,
        heard: &Instruction,
        meaning: Option<Meaning>,
    ) -> Vec<Instruction> {
        if self.is_off || self.to_miss > 0 {
            self.to_miss = self.to_miss.saturating_sub(1);
            return Vec::new();
        }
        let is_repeat = self.follow_toggle(heard);
        let is_addressed = heard.cards.is_none_or(|cards| cards.contains(card));
        let Some(meaning) = meaning else {
            return Vec::new();
        };
        if !is_addressed {
            return Vec::new();
        }

        let mut replies = vec![heard.clone()];
        match meaning {
            Meaning::Parameter(size) => {
                let parameter = self
                    .parameters
                    .entry((heard.code, heard.stuffed_addresses()));
                let value = parameter.or_insert_with(|| vec![0; size.min(MAX_DATA)]);
                if heard.data.len() == size {
                    value.clone_from(&heard.data);
                }
                replies[0].data.clone_from(value);
            }
            Meaning::Process => {
                let frames = heard.data.first().copied().unwrap_or(0);
                if frames > 0 && !is_repeat {
                    self.starts += 1;
                }
                for number in 0..frames {
                    // Two 32-bit pixels, as in science mode.
                    let pixels = [0, 0, 0, card as u8, 0, 0, 0, number];
                    replies.push(heard.clone().with_data(&pixels));
                }
            }
            Meaning::Reset => self.parameters.clear(),
        }
        replies
    }

    /// Says whether `heard` is a resend. The document does not say how a card tells that from a
    /// miss, since the toggle stays the same in both. This one compares the instructions.
    fn follow_toggle(&mut self, heard: &Instruction) -> bool {
        let Some(last) = self.last.replace(heard.clone()) else {
            return false;
        };
        let is_repeat = last.has_same_subject(heard) && last.data == heard.data;
        if last.toggle == heard.toggle && !is_repeat {
            self.noticed_misses += 1;
        }
        is_repeat
    }

    /// Damages `bytes`, if it has been told to.
    fn garble(&mut self, bytes: &mut [u8]) {
        if self.to_garble > 0
            && let Some(byte) = bytes.get_mut(1)
        {
            *byte ^= 0x10;
            self.to_garble -= 1;
        }
    }
}

/// A simulated card.
#[derive(Clone, Default)]
pub struct SimCard(Arc<Mutex<State>>);

impl SimCard {
    /// Without power it is silent, and forgets its parameters and the toggle.
    pub fn set_power(&self, on: bool) {
        let mut state = lock(&self.0);
        state.is_off = !on;
        if !on {
            state.parameters.clear();
            state.last = None;
        }
    }

    /// Makes it deaf to the next instructions.
    pub fn miss(&self, instructions: u32) {
        lock(&self.0).to_miss = instructions;
    }

    /// Inverts a bit in each of its next replies.
    pub fn garble(&self, replies: u32) {
        lock(&self.0).to_garble = replies;
    }

    /// How often the toggle has shown it that it missed an instruction.
    pub fn noticed_misses(&self) -> u32 {
        lock(&self.0).noticed_misses
    }

    /// How often it has started a process.
    pub fn starts(&self) -> u32 {
        lock(&self.0).starts
    }
}

/// A simulated subrack.
pub struct SimBackplane {
    meanings: HashMap<u8, Meaning>,
    checksum: bool,
    /// Each card at most once.
    cards: Vec<(Card, SimCard)>,
}

impl SimBackplane {
    /// An empty subrack whose cards know these command codes.
    pub fn new(meanings: impl IntoIterator<Item = (u8, Meaning)>, checksum: bool) -> Self {
        Self {
            meanings: meanings.into_iter().collect(),
            checksum,
            cards: Vec::new(),
        }
    }

    /// Seats a card.
    pub fn add(&mut self, card: Card) -> SimCard {
        if let Some((_, seated)) = self.cards.iter().find(|(other, _)| *other == card) {
            return seated.clone();
        }
        let seated = SimCard::default();
        self.cards.push((card, seated.clone()));
        seated
    }

    /// Runs the cards, and returns a controller's builder that is wired to them. Must be called
    /// inside a tokio runtime.
    pub fn connect(self) -> ControllerBuilder {
        let (instructions, far_end) = duplex(LINE_BYTES);
        let mut builder = Controller::builder(instructions).checksum(self.checksum);
        let mut lines = Vec::new();
        for (card, _) in &self.cards {
            let (replies, line) = duplex(LINE_BYTES);
            builder = builder.card(*card, replies);
            lines.push(line);
        }
        task::spawn(async move {
            // It ends when the controller has been dropped.
            let _ = self.run(far_end, lines).await;
        });
        builder
    }

    /// `lines` has one for each card, in their order.
    async fn run(
        self,
        mut instructions: DuplexStream,
        mut lines: Vec<DuplexStream>,
    ) -> std::io::Result<()> {
        let mut decoder = Decoder::new(self.checksum);
        loop {
            let Some(Ok(heard)) = decoder.push(instructions.read_u8().await?) else {
                continue;
            };
            for ((card, seated), line) in self.cards.iter().zip(&mut lines) {
                line.write_all(&self.reply_of(*card, seated, &heard))
                    .await?;
            }
        }
    }

    fn reply_of(&self, card: Card, seated: &SimCard, heard: &Instruction) -> Vec<u8> {
        let mut state = lock(&seated.0);
        let meaning = self.meanings.get(&heard.code).copied();
        let mut bytes = Vec::new();
        for reply in state.hear(card, heard, meaning) {
            bytes.extend(reply.encode(self.checksum).unwrap_or_default());
        }
        state.garble(&mut bytes);
        bytes
    }
}
