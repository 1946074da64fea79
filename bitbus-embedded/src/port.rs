//! Frames over a UART and an RS-485 transceiver.

use crate::application::Trouble;
use bitbus_link::{Frame, octet};
use core::convert::Infallible;
use embedded_hal::digital::{ErrorType, OutputPin};
use embedded_io::{Error, ErrorKind, Read, ReadReady, Write};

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
    /// The address, control and length of the frame just sent, if the UART was hearing it. An RR
    /// that was taken for a poll would be answered, and heard again, for ever.
    echo: Option<(u8, u8, usize)>,
}

impl<U: Read + ReadReady + Write, P: OutputPin> Port<U, P> {
    #[inline(always)]
    pub fn new(uart: U, mut driver_enable: P) -> Self {
        // A pin that fails is reported at the first answer.
        let _ = driver_enable.set_low();
        Self {
            uart,
            driver_enable,
            decoder: octet::Decoder::new(),
            echo: None,
        }
    }

    /// Takes at most one byte, and never waits.
    pub fn receive(&mut self, frame: &mut Frame) -> Result<Heard, Trouble> {
        let (mut byte, failed) = ([0], |error: U::Error| Trouble::Uart(error.kind()));
        if !self.uart.read_ready().map_err(failed)?
            || self.uart.read(&mut byte).map_err(failed)? == 0
        {
            return Ok(Heard::Nothing);
        }
        let mut is_damage = false;
        let is_frame = self
            .decoder
            .decode_into(&mut &byte[..], frame, |_, _| is_damage = true);
        // An echo that overflowed the UART ends as damage.
        Ok(match self.echo.take_if(|_| is_frame || is_damage) {
            Some(sent) if is_damage || sent == outline(frame) => Heard::Byte,
            _ if is_frame => Heard::Frame,
            _ if is_damage => Heard::Damage,
            _ => Heard::Byte,
        })
    }

    /// Returns once the frame has left. Whatever fails, the driver is switched off again, since
    /// one that stays on silences every station.
    pub fn send(&mut self, frame: &Frame) -> Result<(), Trouble> {
        let enabled = self
            .driver_enable
            .set_high()
            .map_err(|_| Trouble::DriverEnable);
        let sent = enabled.and_then(|()| self.write_frame(frame).map_err(Trouble::Uart));
        self.driver_enable
            .set_low()
            .map_err(|_| Trouble::DriverEnable)
            .and(sent)
    }

    fn write_frame(&mut self, frame: &Frame) -> Result<(), ErrorKind> {
        let (mut result, mut flags) = (Ok(()), 0);
        octet::encode_with(frame, |bytes| {
            flags += u8::from(bytes == [octet::FLAG]);
            if flags < 2 {
                result = result.and_then(|()| self.write(bytes));
            }
        });
        result.and_then(|()| self.flush())?;
        // The master waits for the closing flag, so whatever has come by now is this frame.
        self.echo = self
            .uart
            .read_ready()
            .unwrap_or(true)
            .then(|| outline(frame));
        self.write(&[octet::FLAG]).and_then(|()| self.flush())
    }

    /// Not `write_all`, which panics if the UART takes nothing.
    fn write(&mut self, mut bytes: &[u8]) -> Result<(), ErrorKind> {
        while !bytes.is_empty() {
            match self.uart.write(bytes).map_err(|error| error.kind())? {
                0 => return Err(ErrorKind::WriteZero),
                count => bytes = bytes.get(count..).unwrap_or_default(),
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), ErrorKind> {
        self.uart.flush().map_err(|error| error.kind())
    }
}

fn outline(frame: &Frame) -> (u8, u8, usize) {
    (frame.address(), frame.control(), frame.info().len())
}
