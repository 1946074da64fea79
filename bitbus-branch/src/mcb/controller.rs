//! The controller that applications hold, and its builder.

use super::bus::{Bus, Interface, Settings};
use super::codec::{ADDRESS_COUNT, FIRST_DEVICE_ADDRESS, Scheme};
use super::port::Reopening;
use super::{Error, Port};
use crate::Endpoint;
use crate::helpers::{exclusively, failed, unfinished};
use crate::instrument::Tap;
use bitbus::{ConfigError, Failure, Point};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Mutex;

const MAX_INTERFACE_ID: u8 = 127;
const DEFAULT_TIMEOUT: Duration = Duration::from_millis(50);

/// Sets up a [`Controller`].
#[must_use]
pub struct ControllerBuilder {
    settings: Settings,
}

impl ControllerBuilder {
    /// Gives interface `id`, 0 to 127, its block of addresses. Devices with hard-wired addresses
    /// need no declaring.
    pub fn interface(mut self, id: u8, block: Range<u16>) -> Self {
        self.settings.interfaces.push(Interface { id, block });
        self
    }

    /// How long each byte of an answer may take. The default is 50 ms, which suits USB adapters.
    /// Keep it above the worst delay: answers name nothing, so a very late one passes for the next.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = timeout;
        self
    }

    /// Like [`start`](Self::start), on a port that is opened whenever it is needed. Only a serial
    /// port carries parity, and its options are ignored.
    ///
    /// # Errors
    ///
    /// As for `start`. A port that cannot be opened fails each read and write instead.
    pub fn connect(self, endpoint: Endpoint) -> Result<Controller, ConfigError> {
        let scheme = self.settings.scheme;
        self.start(Reopening::new(endpoint, scheme))
    }

    /// Takes over `port`. An interface is initialised when its block is first used.
    ///
    /// # Errors
    ///
    /// If an interface's id is over 127, its block is empty or not within `0x0100..0x8000`, or it
    /// shares its id or an address with another.
    pub fn start(self, port: impl Port) -> Result<Controller, ConfigError> {
        check_interfaces(&self.settings.interfaces)?;
        let bus = Bus::new(Box::new(port), self.settings);
        Ok(Controller {
            bus: Arc::new(Mutex::new(bus)),
        })
    }
}

fn check_interfaces(interfaces: &[Interface]) -> Result<(), ConfigError> {
    for (index, Interface { id, block }) in interfaces.iter().enumerate() {
        let is_within = FIRST_DEVICE_ADDRESS <= block.start && block.end <= ADDRESS_COUNT;
        if *id > MAX_INTERFACE_ID || block.is_empty() || !is_within {
            return Err(ConfigError::new(format!(
                "interface {id} needs an id up to 127, and a block within 0x0100..0x8000"
            )));
        }
        for other in &interfaces[..index] {
            let overlaps = other.block.start < block.end && block.start < other.block.end;
            if other.id == *id || overlaps {
                return Err(ConfigError::new(format!(
                    "interfaces {} and {id} share an id or addresses: give each its own",
                    other.id
                )));
            }
        }
    }
    Ok(())
}

/// The one controller of a bus. Clones are cheap, and their messages wait for each other.
///
/// An interface that has lost power, and with it its addresses, is noticed and initialised again.
#[derive(Clone)]
pub struct Controller {
    bus: Arc<Mutex<Bus>>,
}

impl Controller {
    /// Begins to set up a controller.
    pub fn builder(scheme: Scheme) -> ControllerBuilder {
        let settings = Settings {
            scheme,
            timeout: DEFAULT_TIMEOUT,
            interfaces: Vec::new(),
        };
        ControllerBuilder { settings }
    }

    /// Reads a register.
    ///
    /// # Errors
    ///
    /// - [`Error::BadAddress`] if the address has over 15 bits.
    /// - [`Error::Silent`], [`Short`](Error::Short), [`Garbled`](Error::Garbled) or
    ///   [`Parity`](Error::Parity) if no sound answer comes.
    /// - [`Error::Interface`] if that happens while an interface is looked at or initialised.
    /// - [`Error::Io`] or [`Unplugged`](Error::Unplugged) if the port fails.
    pub async fn read(&self, address: u16) -> Result<u16, Error> {
        let outcome = exclusively(&self.bus, |mut bus| async move { bus.read(address).await });
        outcome.await?
    }

    /// What a register holds, with the writes that it does not show yet.
    pub(super) async fn read_to_modify(&self, address: u16) -> Result<u16, Error> {
        let word = self.read(address).await?;
        Ok(self.bus.lock().await.with_recent_writes(address, word))
    }

    /// Writes a register, once.
    ///
    /// # Errors
    ///
    /// Those of [`read`](Self::read), [`Error::Reserved`] for the addresses 0 to 255, and
    /// [`Error::Nak`] or [`Dc2`](Error::Dc2) if the device refuses. [`Error::may_have_run`] tells
    /// whether the register may have been written all the same.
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
        if address < FIRST_DEVICE_ADDRESS {
            return Err(Error::Reserved(address));
        }
        let outcome = exclusively(&self.bus, |mut bus| async move {
            bus.write(address, value, mask).await
        });
        outcome.await??;
        Ok(())
    }

    /// How often an interface has had to be initialised. A rise means that a device lost its
    /// settings.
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
            .on_write(move |value| controller.clone().write_and_read_back(address, value))
    }

    async fn write_and_read_back(self, address: u16, value: i64) -> Result<i64, Failure> {
        match self.write(address, value.try_into()?).await {
            Ok(()) => {}
            Err(error) if error.may_have_run() => return Err(unfinished(error)),
            Err(error) => return Err(failed(error)),
        }
        match self.read(address).await {
            Ok(word) => Ok(word.into()),
            Err(error) => Err(unfinished(format!("it was written, but {error}"))),
        }
    }

    /// Gives the rest of a failed exchange's answer its time to come, and throws it away.
    pub(super) async fn settle(&self) {
        self.bus.lock().await.finish().await;
    }

    /// It has no effect while a clone is using the bus.
    pub(super) fn set_tap(&self, tap: Tap) {
        if let Ok(mut bus) = self.bus.try_lock() {
            bus.tap = Some(tap);
        }
    }

    /// A controller of `station.toml` has no clones, so its bus is free before it starts and after
    /// it has settled.
    #[cfg(feature = "config")]
    pub(crate) fn swap_recent_writes(&mut self, other: &mut crate::instrument::RecentWrites) {
        if let Ok(mut bus) = self.bus.try_lock() {
            std::mem::swap(&mut bus.recent, other);
        }
    }
}
