use super::codec::{Decoder, MAX_DATA};
use super::{Card, Controller, ControllerBuilder, Instruction};
use crate::helpers::lock;
use std::collections::BTreeMap;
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

#[derive(Default)]
struct State {
    parameters: BTreeMap<(u8, [u8; 2]), Vec<u8>>,
    last: Option<Instruction>,
    unpowered: bool,
    to_miss: u32,
    to_garble: u32,
    noticed_misses: u32,
    starts: u32,
}

/// A simulated card.
#[derive(Clone, Default)]
pub struct SimCard(Arc<Mutex<State>>);

impl SimCard {
    /// Without power it is silent, and forgets its parameters and the toggle.
    pub fn set_power(&self, on: bool) {
        let mut state = lock(&self.0);
        state.unpowered = !on;
        if !on {
            (state.parameters, state.last) = (BTreeMap::new(), None);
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

    /// The bytes that it sends in reply.
    fn hear(
        &self,
        card: Card,
        heard: &Instruction,
        meaning: Option<Meaning>,
        checksum: bool,
    ) -> Vec<u8> {
        let state = &mut *lock(&self.0);
        if state.unpowered || state.to_miss > 0 {
            state.to_miss = state.to_miss.saturating_sub(1);
            return Vec::new();
        }
        // The document does not say how a card tells a resend from a miss. This one compares.
        let same_toggle = state
            .last
            .replace(heard.clone())
            .filter(|last| last.toggle == heard.toggle);
        let is_repeat = same_toggle
            .as_ref()
            .is_some_and(|last| last.is_about_the_same(heard) && last.data == heard.data);
        state.noticed_misses += u32::from(same_toggle.is_some() && !is_repeat);
        let mut replies = vec![heard.clone()];
        match meaning.filter(|_| heard.cards.is_none_or(|cards| cards.contains(card))) {
            None => return Vec::new(),
            Some(Meaning::Parameter(size)) => {
                let value = state
                    .parameters
                    .entry((heard.code, heard.place()))
                    .or_insert_with(|| vec![0; size.min(MAX_DATA)]);
                if heard.data.len() == size {
                    value.clone_from(&heard.data);
                }
                replies[0].data.clone_from(value);
            }
            Some(Meaning::Process) => {
                let frames = heard.data.first().copied().unwrap_or(0);
                state.starts += u32::from(frames > 0 && !is_repeat);
                // Two 32-bit pixels, as in science mode.
                replies.extend((0..frames).map(|number| {
                    heard
                        .clone()
                        .with_data(&[0, 0, 0, card as u8, 0, 0, 0, number])
                }));
            }
            Some(Meaning::Reset) => state.parameters.clear(),
        }
        let mut bytes: Vec<u8> = replies
            .iter()
            .flat_map(|reply| reply.encode(checksum).unwrap_or_default())
            .collect();
        if let (Some(byte), 1..) = (bytes.get_mut(1), state.to_garble) {
            *byte ^= 0x10;
            state.to_garble -= 1;
        }
        bytes
    }
}

/// A simulated subrack.
pub struct SimBackplane {
    meanings: BTreeMap<u8, Meaning>,
    checksum: bool,
    cards: BTreeMap<Card, SimCard>,
}

impl SimBackplane {
    /// An empty subrack whose cards know these command codes.
    pub fn new(meanings: impl IntoIterator<Item = (u8, Meaning)>, checksum: bool) -> Self {
        Self {
            meanings: meanings.into_iter().collect(),
            checksum,
            cards: BTreeMap::new(),
        }
    }

    /// Seats a card.
    pub fn add(&mut self, card: Card) -> SimCard {
        self.cards.entry(card).or_default().clone()
    }

    /// Runs the cards, and returns a controller's builder that is wired to them. Must be called
    /// inside a tokio runtime.
    pub fn connect(self) -> ControllerBuilder {
        let (instructions, far_end) = duplex(LINE_BYTES);
        let (mut builder, mut lines) = (
            Controller::builder(instructions).checksum(self.checksum),
            Vec::new(),
        );
        for card in self.cards.keys() {
            let (replies, line) = duplex(LINE_BYTES);
            builder = builder.card(*card, replies);
            lines.push(line);
        }
        tokio::spawn(self.run(far_end, lines));
        builder
    }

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
            for ((card, state), line) in self.cards.iter().zip(&mut lines) {
                line.write_all(&state.hear(
                    *card,
                    &heard,
                    self.meanings.get(&heard.code).copied(),
                    self.checksum,
                ))
                .await?;
            }
        }
    }
}
