use super::codec::{Message, Scheme, Word};
use super::port::Reopening;
use super::{Error, Port};
use crate::Endpoint;
use crate::helpers::{SEND_TIMEOUT, exclusively, failure};
use crate::instrument::{Direction, Tap};
use crate::instrument::RecentWrites;
use bitbus::{ConfigError, Point};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;

/// Addresses below this set up the interfaces.
pub(super) const RESERVED: u16 = 256;
/// The whole bus counts as one unit.
const UNIT: u8 = 0;
/// Stray words that are thrown away before a message. More mean that something is babbling.
const MAX_STRAYS: usize = 4096;

#[derive(Clone)]
struct Interface {
    id: u8,
    block: Range<u16>,
}

impl Interface {
    /// Each of its two registers with the value that it should hold. The length comes last, so
    /// that the block never answers from the wrong place.
    fn registers(&self) -> [(u16, u16); 2] {
        let first = 2 * u16::from(self.id);
        [
            (first + 1, self.block.start),
            (first, self.block.end - self.block.start),
        ]
    }
}

/// Sets up a [`Controller`].
#[must_use]
pub struct ControllerBuilder {
    scheme: Scheme,
    timeout: Duration,
    interfaces: Vec<Interface>,
}

impl ControllerBuilder {
    /// Gives interface `id`, 0 to 127, its block of addresses. Devices with hard-wired addresses
    /// need no declaring.
    pub fn interface(mut self, id: u8, block: Range<u16>) -> Self {
        self.interfaces.push(Interface { id, block });
        self
    }

    /// How long each byte of an answer may take. The default is 50 ms, which suits USB adapters.
    /// Keep it above the worst delay: answers name nothing, so a very late one passes for the next.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Like [`start`](Self::start), on a port that is opened whenever it is needed. Only a serial
    /// port carries parity, and its options are ignored.
    pub fn connect(self, endpoint: Endpoint) -> Result<Controller, ConfigError> {
        let scheme = self.scheme;
        self.start(Reopening::new(endpoint, scheme))
    }

    /// Takes over `port`. An interface is initialised when its block is first used.
    pub fn start(self, port: impl Port) -> Result<Controller, ConfigError> {
        for (index, Interface { id, block }) in self.interfaces.iter().enumerate() {
            let clashes = |other: &&Interface| {
                other.id == *id || (other.block.start < block.end && block.start < other.block.end)
            };
            if *id > 127 || block.is_empty() || block.start < RESERVED || block.end > 0x8000 {
                return Err(ConfigError::new(format!(
                    "interface {id} needs an id up to 127, and a block within 0x0100..0x8000"
                )));
            } else if let Some(other) = self.interfaces[..index].iter().find(clashes) {
                return Err(ConfigError::new(format!(
                    "interfaces {} and {id} share an id or addresses: give each its own",
                    other.id
                )));
            }
        }
        let bus = Bus {
            port: Box::new(port),
            settings: self,
            unsettled: false,
            surveyed: false,
            initialisations: 0,
            tap: None,
            recent: RecentWrites::default(),
        };
        Ok(Controller {
            bus: Arc::new(Mutex::new(bus)),
        })
    }
}

struct Bus {
    port: Box<dyn Port>,
    settings: ControllerBuilder,
    /// The last exchange failed, so more of its answer may come.
    unsettled: bool,
    /// Addresses from an earlier controller have been taken away.
    surveyed: bool,
    initialisations: u64,
    tap: Option<Tap>,
    recent: RecentWrites,
}

impl Bus {
    async fn exchange(&mut self, message: Message) -> Result<u16, Error> {
        let (scheme, patience) = (self.settings.scheme, self.settings.timeout);
        let words = message.encode(scheme)?;
        // Answers name nothing, so a late one must be gone before the next message.
        let quiet = if std::mem::replace(&mut self.unsettled, true) {
            patience
        } else {
            Duration::ZERO
        };
        let (mut strays, mut is_reopened) = (0..MAX_STRAYS, false);
        while let Some(stray) = crate::helpers::within(quiet, self.port.receive()).await {
            match stray {
                Err(error) if is_reopened => return Err(Error::Unplugged(error)),
                Err(error) => {
                    self.port.reopen(error).await.map_err(Error::Unplugged)?;
                    is_reopened = true;
                }
                Ok(_) => {}
            }
            strays.next().ok_or(Error::Garbled)?;
        }
        self.send(&words).await?;
        let mut answer = Vec::new();
        loop {
            match timeout(patience, self.port.receive()).await {
                Ok(word) => answer.push(word?),
                Err(_) if answer.is_empty() => {
                    // If a byte was lost, the next message would complete this one.
                    self.send(&[Word::SPOILT; 5]).await?;
                    return Err(Error::Silent);
                }
                Err(_) => {
                    self.show(Direction::Heard, &answer);
                    return Err(Error::Short);
                }
            }
            if let Some(result) = message.judge(&answer, scheme) {
                self.show(Direction::Heard, &answer);
                self.unsettled = result.as_ref().is_err_and(Error::may_have_run);
                return result;
            }
        }
    }

    async fn send(&mut self, words: &[Word]) -> std::io::Result<()> {
        self.show(Direction::Sent, words);
        timeout(SEND_TIMEOUT, self.port.send(words)).await?
    }

    fn show(&self, direction: Direction, words: &[Word]) {
        if let Some(tap) = &self.tap {
            tap(
                direction,
                crate::helpers::hex(&words.iter().map(|word| word.byte).collect::<Vec<_>>()),
            );
        }
    }

    async fn holds_its_block(&mut self, interface: &Interface) -> Result<bool, Error> {
        let [(start_at, start), (length_at, length)] = interface.registers();
        Ok(self.exchange(Message::Read(start_at)).await? == start
            && self.exchange(Message::Read(length_at)).await? == length)
    }

    /// Empties every block that is not as declared, since it might answer for another device.
    async fn survey(&mut self) -> Result<(), Error> {
        for interface in self.settings.interfaces.clone() {
            let [_, (length_at, _)] = interface.registers();
            match self.holds_its_block(&interface).await {
                // Without power it has no addresses.
                Ok(true) | Err(Error::Silent) => Ok(0),
                Ok(false) => self.exchange(Message::Write(length_at, 0)).await,
                Err(error) => Err(error),
            }
            .map_err(|error| Error::Interface(interface.id, Box::new(error)))?;
        }
        self.surveyed = true;
        Ok(())
    }

    /// Initialises the interface unless it holds its block, and says whether it did.
    async fn ensure(&mut self, interface: &Interface) -> Result<bool, Error> {
        let work = async {
            if self.holds_its_block(interface).await? {
                return Ok(false);
            }
            for (address, value) in interface.registers() {
                self.exchange(Message::Write(address, value)).await?;
            }
            self.initialisations += 1;
            Ok(true)
        };
        work.await
            .map_err(|error| Error::Interface(interface.id, Box::new(error)))
    }

    async fn perform(&mut self, message: Message) -> Result<u16, Error> {
        if !self.surveyed {
            self.survey().await?;
        }
        let (Message::Read(address) | Message::Write(address, _)) = message;
        let Some(interface) = self
            .settings
            .interfaces
            .iter()
            .find(|it| it.block.contains(&address))
            .cloned()
        else {
            return self.exchange(message).await;
        };
        if matches!(message, Message::Write(..)) {
            // A write is never repeated, so the interface is looked at first.
            self.ensure(&interface).await?;
            return self.exchange(message).await;
        }
        match self.exchange(message).await {
            Err(Error::Silent) if self.ensure(&interface).await? => self.exchange(message).await,
            result => result,
        }
    }

    async fn read(&mut self, address: u16) -> Result<u16, Error> {
        let word = self.perform(Message::Read(address)).await?;
        self.recent.note_read(UNIT, address, &[word]);
        Ok(word)
    }

    /// `mask` has the bits that it means to change.
    async fn write(&mut self, address: u16, value: u16, mask: u16) -> Result<(), Error> {
        let outcome = self.perform(Message::Write(address, value)).await;
        if outcome.as_ref().err().is_none_or(Error::may_have_run) {
            self.recent.note_write(UNIT, address, &[value], &[mask]);
        }
        outcome.map(drop)
    }
}

/// The one controller of a bus. Clones are cheap, and their messages take turns.
///
/// An interface that has lost power, and with it its addresses, is noticed and initialised again.
#[derive(Clone)]
pub struct Controller {
    bus: Arc<Mutex<Bus>>,
}

impl Controller {
    /// Begins to set up a controller.
    pub fn builder(scheme: Scheme) -> ControllerBuilder {
        ControllerBuilder {
            scheme,
            timeout: Duration::from_millis(50),
            interfaces: Vec::new(),
        }
    }

    /// Reads a register.
    pub async fn read(&self, address: u16) -> Result<u16, Error> {
        self.with_bus(|mut bus| async move { bus.read(address).await })
            .await
    }

    /// What a register holds, with the writes that it does not show yet.
    pub(super) async fn read_to_modify(&self, address: u16) -> Result<u16, Error> {
        let mut words = [self.read(address).await?];
        self.bus
            .lock()
            .await
            .recent
            .correct(UNIT, address, &mut words);
        Ok(words[0])
    }

    /// Writes a register, once. Addresses 0 to 255 are refused.
    pub async fn write(&self, address: u16, value: u16) -> Result<(), Error> {
        self.write_masked(address, value, u16::MAX).await
    }

    /// Writes all of `value`, in which only the bits of `mask` are meant to change.
    pub(super) async fn write_masked(
        &self,
        address: u16,
        value: u16,
        mask: u16,
    ) -> Result<(), Error> {
        if address < RESERVED {
            return Err(Error::Reserved(address));
        }
        self.with_bus(|mut bus| async move { bus.write(address, value, mask).await })
            .await
    }

    /// How often an interface has had to be initialised. A rise means that a device lost its settings.
    pub async fn initialisations(&self) -> u64 {
        self.bus.lock().await.initialisations
    }

    /// A point that reads the register at `address`.
    pub fn monitor_point(&self, name: &str, address: u16) -> Point<i64> {
        let controller = self.clone();
        Point::new(name, 0).on_read(move || {
            let controller = controller.clone();
            async move { Ok(controller.read(address).await?.into()) }
        })
    }

    /// A point that also writes the register, and then reads back what it holds.
    pub fn control_point(&self, name: &str, address: u16) -> Point<i64> {
        let controller = self.clone();
        self.monitor_point(name, address)
            .range(0..=u16::MAX.into())
            .on_write(move |value| {
                let controller = controller.clone();
                async move {
                    controller
                        .write(address, value.try_into()?)
                        .await
                        .map_err(|error| failure(error.may_have_run(), error))?;
                    Ok(controller
                        .read(address)
                        .await
                        .map_err(|error| failure(true, format!("it was written, but {error}")))?
                        .into())
                }
            })
    }

    /// Gives the rest of a failed exchange's answer its time to come, and throws it away.
    pub(super) async fn settle(&self) {
        let mut bus = self.bus.lock().await;
        if bus.unsettled {
            let patience = bus.settings.timeout;
            let drain = async {
                for _ in 0..MAX_STRAYS {
                    if bus.port.receive().await.is_err() {
                        break;
                    }
                }
            };
            let _ = timeout(patience.saturating_mul(2), drain).await;
        }
    }

    pub(super) fn set_tap(&self, tap: Tap) {
        self.bus
            .try_lock()
            .into_iter()
            .for_each(|mut bus| bus.tap = Some(tap.clone()));
    }

    async fn with_bus<T, F>(&self, work: impl FnOnce(OwnedMutexGuard<Bus>) -> F) -> Result<T, Error>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        let done = exclusively(&self.bus, work).await;
        done.unwrap_or_else(|| Err(Error::Io(std::io::ErrorKind::Interrupted.into())))
    }
}
