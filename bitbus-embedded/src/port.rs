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

/// What one read of the UART brought.
pub(crate) enum Heard {
    /// It has no byte.
    Nothing,
    /// A byte that ended nothing, or that ended an echo.
    Byte,
    Frame,
    Damage,
}

/// Enough of a frame to know its echo by.
#[derive(PartialEq)]
struct Outline {
    address: u8,
    control: u8,
    info_bytes: usize,
}

impl Outline {
    fn of(frame: &Frame) -> Self {
        Self {
            address: frame.address(),
            control: frame.control(),
            info_bytes: frame.info().len(),
        }
    }
}

pub(crate) struct Port<U, P> {
    uart: U,
    driver_enable: P,
    decoder: octet::Decoder,
    /// The frame just sent, if the UART was hearing it. An RR that was taken for a poll would be
    /// answered, and heard again, for ever.
    echo: Option<Outline>,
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
        let Some(byte) = self.read_byte().map_err(Trouble::Uart)? else {
            return Ok(Heard::Nothing);
        };
        let mut is_damage = false;
        let is_frame = self
            .decoder
            .decode_into(&mut &[byte][..], frame, |_, _| is_damage = true);
        if !is_frame && !is_damage {
            return Ok(Heard::Byte);
        }

        // An echo that overflowed the UART ends as damage.
        if let Some(sent) = self.echo.take()
            && (is_damage || sent == Outline::of(frame))
        {
            return Ok(Heard::Byte);
        }
        Ok(if is_frame {
            Heard::Frame
        } else {
            Heard::Damage
        })
    }

    /// Returns once the frame has left. Whatever fails, the driver is switched off again, since
    /// one that stays on silences every station.
    pub fn send(&mut self, frame: &Frame) -> Result<(), Trouble> {
        let sent = match self.driver_enable.set_high() {
            Ok(()) => self.write_frame(frame).map_err(Trouble::Uart),
            Err(_) => Err(Trouble::DriverEnable),
        };
        self.driver_enable
            .set_low()
            .map_err(|_| Trouble::DriverEnable)?;
        sent
    }

    fn write_frame(&mut self, frame: &Frame) -> Result<(), ErrorKind> {
        // All but the closing flag.
        let mut written = Ok(());
        let mut flags = 0_u8;
        octet::encode_with(frame, |bytes| {
            if bytes == [octet::FLAG] {
                flags += 1;
            }
            if flags < 2 && written.is_ok() {
                written = self.write(bytes);
            }
        });
        written?;
        self.flush()?;

        // The master waits for the closing flag, so whatever has come by now is this frame.
        let hears_itself = self.uart.read_ready().unwrap_or(true);
        self.echo = hears_itself.then(|| Outline::of(frame));

        self.write(&[octet::FLAG])?;
        self.flush()
    }

    /// `None` if no byte is waiting.
    fn read_byte(&mut self) -> Result<Option<u8>, ErrorKind> {
        if !self.uart.read_ready().map_err(|error| error.kind())? {
            return Ok(None);
        }
        let mut buffer = [0];
        let count = self.uart.read(&mut buffer).map_err(|error| error.kind())?;
        Ok((count > 0).then_some(buffer[0]))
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
