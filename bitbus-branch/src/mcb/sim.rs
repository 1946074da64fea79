//! A simulated bus with its devices, for tests and examples.

use super::codec::{Answer, FIRST_DEVICE_ADDRESS, Heard, Message, Receiver, Scheme, Word};
use super::{Port, StreamPort};
use crate::helpers::lock;
use async_trait::async_trait;
use std::collections::{HashMap, VecDeque};
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use tokio::io::{AsyncRead, AsyncWrite};

type Spoiler = Box<dyn FnOnce(&mut Vec<Word>) + Send>;

/// Words that wait unread. More are lost, as in an overrun.
const MAX_UNREAD: usize = 4096;

#[derive(Default)]
struct Device {
    /// The interface's id, unless its addresses are hard-wired.
    id: Option<u8>,
    /// Of its block.
    start: u16,
    length: u16,
    /// By their offset within the block.
    registers: HashMap<u16, u16>,
    is_off: bool,
    refuses_writes: bool,
}

impl Device {
    /// `None` if the message is not for it.
    fn answer(&mut self, heard: Heard) -> Option<Answer> {
        if self.is_off {
            return None;
        }
        let address = match heard {
            Heard::Message(message) => message.address(),
            Heard::BadValue(address) => address,
        };
        let refuses = self.refuses_writes && address >= FIRST_DEVICE_ADDRESS;
        let register = self.register_at(address)?;
        let answer = match heard {
            Heard::Message(Message::Read(_)) => Answer::Value(*register),
            Heard::Message(Message::Write(..)) if refuses => Answer::Dc2,
            Heard::Message(Message::Write(_, value)) => {
                *register = value;
                Answer::Written
            }
            Heard::BadValue(_) => Answer::Nak,
        };
        Some(answer)
    }

    fn register_at(&mut self, address: u16) -> Option<&mut u16> {
        if self.id.is_some_and(|id| u16::from(id) == address / 2) {
            let is_length = address.is_multiple_of(2);
            return Some(if is_length {
                &mut self.length
            } else {
                &mut self.start
            });
        }
        let offset = address.checked_sub(self.start)?;
        if offset >= self.length {
            return None;
        }
        Some(self.registers.entry(offset).or_default())
    }
}

struct Wires {
    scheme: Scheme,
    /// All devices hear the same, so they share one.
    receiver: Receiver,
    devices: Vec<SimDevice>,
    unread: VecDeque<Word>,
    message_spoiler: Option<Spoiler>,
    answer_spoiler: Option<Spoiler>,
}

impl Wires {
    /// Takes words to the devices, and returns all that they answer.
    fn carry(&mut self, words: &[Word]) -> Vec<Word> {
        let mut words = words.to_vec();
        if let Some(spoil) = self.message_spoiler.take() {
            spoil(&mut words);
        }

        let mut answers = Vec::new();
        for word in words {
            let Some(heard) = self.receiver.push(word) else {
                continue;
            };
            for SimDevice(device) in &self.devices {
                if let Some(answer) = lock(device).answer(heard) {
                    answers.extend(answer.encode(self.scheme));
                }
            }
        }

        if !answers.is_empty()
            && let Some(spoil) = self.answer_spoiler.take()
        {
            spoil(&mut answers);
        }
        answers
    }
}

/// A simulated bus that carries parity. It is the controller's [`Port`], and clones are the same
/// bus.
#[derive(Clone)]
pub struct SimBranch(Arc<Mutex<Wires>>);

/// A simulated interface, and the registers behind it.
#[derive(Clone)]
pub struct SimDevice(Arc<Mutex<Device>>);

impl SimBranch {
    /// A bus with no device.
    pub fn new(scheme: Scheme) -> Self {
        Self(Arc::new(Mutex::new(Wires {
            scheme,
            receiver: Receiver::new(scheme),
            devices: Vec::new(),
            unread: VecDeque::new(),
            message_spoiler: None,
            answer_spoiler: None,
        })))
    }

    /// Adds an interface that has no addresses until the controller gives it some.
    pub fn add_interface(&self, id: u8) -> SimDevice {
        self.add(Device {
            id: Some(id),
            ..Device::default()
        })
    }

    /// Adds a device with hard-wired addresses.
    pub fn add_hard_wired(&self, block: Range<u16>) -> SimDevice {
        self.add(Device {
            start: block.start,
            length: block.end.saturating_sub(block.start),
            ..Device::default()
        })
    }

    /// Changes the next message on its way to the devices.
    pub fn spoil_message(&self, spoil: impl FnOnce(&mut Vec<Word>) + Send + 'static) {
        lock(&self.0).message_spoiler = Some(Box::new(spoil));
    }

    /// Changes the next answer on its way to the controller.
    pub fn spoil_answer(&self, spoil: impl FnOnce(&mut Vec<Word>) + Send + 'static) {
        lock(&self.0).answer_spoiler = Some(Box::new(spoil));
    }

    /// Plays the devices at the far end of a byte stream.
    ///
    /// # Errors
    ///
    /// It returns only with the stream's error, which is `UnexpectedEof` if that just ends.
    pub async fn serve(
        self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    ) -> io::Result<()> {
        let mut port = StreamPort(stream);
        loop {
            let word = port.receive().await?;
            let answer = lock(&self.0).carry(&[word]);
            port.send(&answer).await?;
        }
    }

    fn add(&self, device: Device) -> SimDevice {
        let device = SimDevice(Arc::new(Mutex::new(device)));
        lock(&self.0).devices.push(device.clone());
        device
    }
}

#[async_trait]
impl Port for SimBranch {
    async fn send(&mut self, words: &[Word]) -> io::Result<()> {
        let mut wires = lock(&self.0);
        let answer = wires.carry(words);
        wires.unread.extend(answer);
        wires.unread.truncate(MAX_UNREAD);
        Ok(())
    }

    async fn receive(&mut self) -> io::Result<Word> {
        // Devices answer at once and never unasked, so nothing comes later.
        let word = lock(&self.0).unread.pop_front();
        match word {
            Some(word) => Ok(word),
            None => std::future::pending().await,
        }
    }
}

impl SimDevice {
    /// The register at `offset` within its block.
    pub fn get(&self, offset: u16) -> u16 {
        lock(&self.0).registers.get(&offset).copied().unwrap_or(0)
    }

    /// Changes a register, as the instrument would.
    pub fn set(&self, offset: u16, value: u16) {
        lock(&self.0).registers.insert(offset, value);
    }

    /// Without power it is silent, and forgets its registers and any addresses that it was given.
    pub fn set_power(&self, on: bool) {
        let mut device = lock(&self.0);
        device.is_off = !on;
        if !on {
            device.registers.clear();
            if device.id.is_some() {
                device.start = 0;
                device.length = 0;
            }
        }
    }

    /// Makes it answer writes to its block with DC2.
    pub fn refuse_writes(&self, refuse: bool) {
        lock(&self.0).refuses_writes = refuse;
    }
}
