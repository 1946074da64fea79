use super::codec::{Answer, Heard, Message, Receiver, Scheme, Word};
use super::{Port, StreamPort};
use crate::helpers::lock;
use async_trait::async_trait;
use std::collections::{BTreeMap, VecDeque};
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
    start: u16,
    length: u16,
    registers: BTreeMap<u16, u16>,
    unpowered: bool,
    refuses_writes: bool,
}

impl Device {
    fn answer(&mut self, heard: Heard) -> Option<Answer> {
        let (Heard::Message(Message::Read(address) | Message::Write(address, _))
        | Heard::BadValue(address)) = heard;
        let refuses = self.refuses_writes && address > 255;
        let register = match self.id.filter(|id| u16::from(*id) == address / 2) {
            _ if self.unpowered => return None,
            Some(_) if address % 2 == 0 => &mut self.length,
            Some(_) => &mut self.start,
            None => self
                .registers
                .entry(
                    address
                        .checked_sub(self.start)
                        .filter(|offset| *offset < self.length)?,
                )
                .or_default(),
        };
        Some(match heard {
            Heard::Message(Message::Read(_)) => Answer::Value(*register),
            Heard::Message(Message::Write(..)) if refuses => Answer::Dc2,
            Heard::Message(Message::Write(_, value)) => {
                *register = value;
                Answer::Written
            }
            Heard::BadValue(_) => Answer::Nak,
        })
    }
}

struct Wires {
    scheme: Scheme,
    receiver: Receiver,
    devices: Vec<SimDevice>,
    unread: VecDeque<Word>,
    /// For the next message, and for the next answer.
    spoilers: [Option<Spoiler>; 2],
}

/// A simulated bus that carries parity. It is the controller's [`Port`], and clones are the same bus.
#[derive(Clone)]
pub struct SimBranch(Arc<Mutex<Wires>>);

/// A simulated interface, and the registers behind it.
#[derive(Clone)]
pub struct SimDevice(Arc<Mutex<Device>>);

impl SimBranch {
    /// A bus with no device.
    pub fn new(scheme: Scheme) -> Self {
        let (receiver, spoilers) = (Receiver::new(scheme), [None, None]);
        Self(Arc::new(Mutex::new(Wires {
            scheme,
            receiver,
            devices: Vec::new(),
            unread: VecDeque::new(),
            spoilers,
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
        lock(&self.0).spoilers[0] = Some(Box::new(spoil));
    }

    /// Changes the next answer on its way to the controller.
    pub fn spoil_answer(&self, spoil: impl FnOnce(&mut Vec<Word>) + Send + 'static) {
        lock(&self.0).spoilers[1] = Some(Box::new(spoil));
    }

    /// Plays the devices at the far end of a byte stream, until that fails.
    pub async fn serve(
        self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    ) -> io::Result<()> {
        let mut port = StreamPort(stream);
        loop {
            let answer = self.carry(&[port.receive().await?]);
            port.send(&answer).await?;
        }
    }

    fn add(&self, device: Device) -> SimDevice {
        let device = SimDevice(Arc::new(Mutex::new(device)));
        lock(&self.0).devices.push(device.clone());
        device
    }

    fn carry(&self, words: &[Word]) -> Vec<Word> {
        let (wires, mut words, mut answer) = (&mut *lock(&self.0), words.to_vec(), Vec::new());
        wires.spoilers[0]
            .take()
            .into_iter()
            .for_each(|spoil| spoil(&mut words));
        for heard in words
            .into_iter()
            .filter_map(|word| wires.receiver.push(word))
        {
            answer.extend(
                wires
                    .devices
                    .iter()
                    .filter_map(|device| lock(&device.0).answer(heard))
                    .flat_map(|it| it.encode(wires.scheme)),
            );
        }
        wires.spoilers[1]
            .take_if(|_| !answer.is_empty())
            .into_iter()
            .for_each(|spoil| spoil(&mut answer));
        answer
    }
}

#[async_trait]
impl Port for SimBranch {
    async fn send(&mut self, words: &[Word]) -> io::Result<()> {
        let answer = self.carry(words);
        let unread = &mut lock(&self.0).unread;
        unread.extend(answer);
        unread.truncate(MAX_UNREAD);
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
        device.unpowered = !on;
        if !on {
            device.registers.clear();
            if device.id.is_some() {
                (device.start, device.length) = (0, 0);
            }
        }
    }

    /// Makes it answer writes to its block with DC2.
    pub fn refuse_writes(&self, refuse: bool) {
        lock(&self.0).refuses_writes = refuse;
    }
}
