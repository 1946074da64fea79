//! A serial port with any framing of its characters.

use super::character::{Flow, Framing, Parity};
#[cfg(unix)]
use super::serial_unix::apply;
#[cfg(windows)]
use super::serial_windows::apply;
use bitbus::line::SerialStream;
use std::io;
use std::path::Path;
use std::time::Duration;

const OPTIONS: &str = "baud, parity, data_bits, stop_bits, flow or rs485";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SerialSettings {
    pub baud: u32,
    framing: Framing,
    rs485: bool,
}

impl Default for SerialSettings {
    fn default() -> Self {
        Self {
            baud: 9600,
            framing: Framing::default(),
            rs485: false,
        }
    }
}

impl SerialSettings {
    /// `name` and `value` are in lower case, without `_` or `-`.
    pub(super) fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        let framing = &mut self.framing;
        match (name, value) {
            ("baud" | "baudrate", _) => {
                let baud = value.parse().ok().filter(|baud| *baud >= 50);
                self.baud =
                    baud.ok_or("baud needs a whole number of at least 50, as in baud=9600")?;
            }
            ("parity", "none" | "n") => framing.parity = Parity::None,
            ("parity", "even" | "e") => framing.parity = Parity::Even,
            ("parity", "odd" | "o") => framing.parity = Parity::Odd,
            ("parity", "mark" | "m") => framing.parity = Parity::Mark,
            ("parity", "space" | "s") => framing.parity = Parity::Space,
            ("parity", _) => return Err("parity is none, even, odd, mark or space".to_owned()),
            ("databits" | "bytesize", "7" | "8") => framing.has_seven_bits = value == "7",
            ("databits" | "bytesize", _) => return Err("data_bits is 7 or 8".to_owned()),
            ("stopbits" | "stop", "1" | "2") => framing.has_two_stop_bits = value == "2",
            ("stopbits" | "stop", _) => return Err("stop_bits is 1 or 2".to_owned()),
            ("flow", "none") => framing.flow = Flow::None,
            ("flow", "rtscts") => framing.flow = Flow::RtsCts,
            ("flow", "xonxoff") => framing.flow = Flow::XonXoff,
            ("flow", _) => return Err("flow is none, rts-cts or xon-xoff".to_owned()),
            ("rs485", "" | "1" | "true") => self.rs485 = true,
            ("rs485", "0" | "false") => self.rs485 = false,
            _ => {
                return Err(format!(
                    "{name:?} is not an option of this port: use {OPTIONS}"
                ));
            }
        }
        Ok(())
    }

    /// Of the longest kind of character, which is near enough for timeouts and gaps.
    pub fn character_time(&self) -> Duration {
        Duration::from_secs(12) / self.baud
    }

    pub(super) fn open(&self, device: &Path) -> io::Result<SerialStream> {
        let port = SerialStream::open(device, self.baud, self.rs485)?;
        match apply(self.framing, &port, device)? {
            true => port.guard_settings(),
            false => Err(io::Error::other(
                "it lacks this parity, character size or flow control",
            )),
        }
    }
}
