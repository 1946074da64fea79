//! A serial port with any format of its characters.

use super::character::{CharacterFormat, Flow, Parity};
#[cfg(unix)]
use super::serial_unix::apply;
#[cfg(windows)]
use super::serial_windows::apply;
use bitbus::line::{SerialStream, UrlOption};
use std::io;
use std::path::Path;
use std::time::Duration;

const DEFAULT_BAUD: u32 = 9600;
/// A start bit, eight of data, parity and two stop bits.
const MAX_CHARACTER_BITS: u32 = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SerialSettings {
    baud: u32,
    format: CharacterFormat,
    rs485: bool,
}

impl Default for SerialSettings {
    fn default() -> Self {
        Self {
            baud: DEFAULT_BAUD,
            format: CharacterFormat::default(),
            rs485: false,
        }
    }
}

impl SerialSettings {
    /// Takes one option of a URL, also under pyserial's name for it.
    pub(super) fn set(&mut self, option: &UrlOption<'_>) -> Result<(), String> {
        let word = option.word();
        match option.name.as_str() {
            "baud" => self.baud = option.baud(DEFAULT_BAUD)?,
            "rs485" => self.rs485 = option.switch()?,
            "parity" => self.format.parity = parity(&word)?,
            "flow" => self.format.flow = flow(&word)?,
            "databits" | "bytesize" => match word.as_str() {
                "7" | "8" => self.format.has_seven_bits = word == "7",
                _ => return Err("data_bits is 7 or 8".to_owned()),
            },
            "stopbits" | "stop" => match word.as_str() {
                "1" | "2" => self.format.has_two_stop_bits = word == "2",
                _ => return Err("stop_bits is 1 or 2".to_owned()),
            },
            _ => {
                return Err(format!(
                    "{:?} is not an option of this port: \
                     use baud, parity, data_bits, stop_bits, flow or rs485",
                    option.written_name
                ));
            }
        }
        Ok(())
    }

    /// Of the longest kind of character, which is near enough for timeouts and gaps.
    pub fn character_time(&self) -> Duration {
        Duration::from_secs(1) * MAX_CHARACTER_BITS / self.baud
    }

    pub(super) fn open(&self, device: &Path) -> io::Result<SerialStream> {
        let port = SerialStream::open(device, self.baud, self.rs485)?;
        let is_supported = apply(self.format, &port, device)?;
        if !is_supported {
            return Err(io::Error::other(
                "it lacks this parity, character size or flow control",
            ));
        }
        port.guard_settings()
    }
}

fn parity(word: &str) -> Result<Parity, &'static str> {
    match word {
        "none" | "n" => Ok(Parity::None),
        "even" | "e" => Ok(Parity::Even),
        "odd" | "o" => Ok(Parity::Odd),
        "mark" | "m" => Ok(Parity::Mark),
        "space" | "s" => Ok(Parity::Space),
        _ => Err("parity is none, even, odd, mark or space"),
    }
}

fn flow(word: &str) -> Result<Flow, &'static str> {
    match word {
        "none" => Ok(Flow::None),
        "rtscts" => Ok(Flow::RtsCts),
        "xonxoff" => Ok(Flow::XonXoff),
        _ => Err("flow is none, rts-cts or xon-xoff"),
    }
}
