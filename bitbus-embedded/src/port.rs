//! Frames over a UART and an RS-485 transceiver.

use crate::application::Trouble;
use bitbus_link::link::EchoFilter;
use bitbus_link::{Damage, Damaged, Frame, octet};
use core::convert::Infallible;
use embedded_hal::digital::{ErrorType, OutputPin};
use embedded_io::{Error, Read, ReadReady, Write};

/// Stands in for the driver-enable pin of a transceiver that switches by itself, or of RS-232.
#[derive(Clone, Copy, Debug)]
pub struct NoPin;

impl ErrorType for NoPin {
    type Error = Infallible;
}

impl OutputPin for NoPin {
    fn set_low(&mut self) -> Result<(), Infallible> {
        Ok(())
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        Ok(())
    }
}

/// What one look at the UART brought.
pub(crate) enum Heard {
    /// It has no byte.
    Nothing,
    /// A byte that ended nothing, or that ended an echo.
    Byte,
    Frame,
    Damage,
}

pub(crate) struct Port<U, P> {
    uart: U,
    driver_enable: P,
    decoder: octet::Decoder,
    echo: EchoFilter<2>,
}

impl<U: Read + ReadReady + Write, P: OutputPin> Port<U, P> {
    #[inline(always)]
    pub fn new(uart: U, mut driver_enable: P) -> Self {
        // A pin that fails is reported at the first answer.
        let _ = driver_enable.set_low();
        Self { uart, driver_enable, decoder: octet::Decoder::new(), echo: EchoFilter::sized(false) }
    }

    /// Takes at most one byte, and never waits.
    pub fn receive(&mut self, frame: &mut Frame) -> Result<Heard, Trouble> {
        let (mut byte, failed) = ([0], |error: U::Error| Trouble::Uart(error.kind()));
        if !self.uart.read_ready().map_err(failed)?
            || self.uart.read(&mut byte).map_err(failed)? == 0
        {
            return Ok(Heard::Nothing);
        }
        let mut heard = Heard::Byte;
        let damaged = |damage, bytes: &[u8]| {
            if !is_damaged_echo(&mut self.echo, damage, bytes) {
                heard = Heard::Damage;
            }
        };
        let is_frame = self.decoder.decode_into(&mut &byte[..], frame, damaged);
        Ok(if is_frame && !self.echo.is_echo(frame) { Heard::Frame } else { heard })
    }

    /// Returns once the frame has left. Whatever fails, the driver is switched off again, since
    /// one that stays on silences every station.
    pub fn send(&mut self, frame: &Frame) -> Result<(), Trouble> {
        self.echo.sent(frame);
        let mut result = self.driver_enable.set_high().map_err(|_| Trouble::DriverEnable);
        let failed = |error: U::Error| Trouble::Uart(error.kind());
        octet::encode_with(frame, |mut bytes| {
            // Not `write_all`, which panics if the UART takes nothing.
            while result.is_ok() && !bytes.is_empty() {
                match self.uart.write(bytes) {
                    Ok(0) => result = Err(Trouble::Uart(embedded_io::ErrorKind::WriteZero)),
                    Ok(count) => bytes = bytes.get(count..).unwrap_or_default(),
                    Err(error) => result = Err(failed(error)),
                }
            }
        });
        let result = result.and_then(|()| self.uart.flush().map_err(failed));
        self.driver_enable.set_low().map_err(|_| Trouble::DriverEnable).and(result)
    }
}

/// Apart, so that its copy of the bytes is on the stack only when there is damage.
#[inline(never)]
fn is_damaged_echo(echo: &mut EchoFilter<2>, damage: Damage, bytes: &[u8]) -> bool {
    echo.is_damaged_echo(&Damaged::new(damage, bytes))
}
