//! A serial port with any framing of its characters.

use bitbus::line::SerialStream;
use rustix::termios::{ControlModes, InputModes, OptionalActions, tcgetattr, tcsetattr};
use std::io;
use std::path::Path;
use std::time::Duration;

/// The major device numbers of Linux's pseudo-terminals.
const PTYS: std::ops::RangeInclusive<u32> = 136..=143;
const OPTIONS: &str = "baud, parity, data_bits, stop_bits, flow or rs485";

pub(crate) fn is_pty(device: &Path) -> bool {
    rustix::fs::stat(device).is_ok_and(|it| PTYS.contains(&rustix::fs::major(it.st_rdev)))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SerialSettings {
    pub baud: u32,
    size: ControlModes,
    parity: ControlModes,
    has_two_stop_bits: bool,
    flow: (ControlModes, InputModes),
    rs485: bool,
}

impl Default for SerialSettings {
    fn default() -> Self {
        let (none, flow) = (ControlModes::empty(), (ControlModes::empty(), InputModes::empty()));
        Self {
            baud: 9600,
            size: ControlModes::CS8,
            parity: none,
            has_two_stop_bits: false,
            flow,
            rs485: false,
        }
    }
}

impl SerialSettings {
    /// `name` and `value` are in lower case, without `_` or `-`.
    pub(super) fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        use ControlModes as Mode;
        match (name, value) {
            ("baud" | "baudrate", _) => {
                let baud = value.parse().ok().filter(|baud| *baud >= 50);
                self.baud =
                    baud.ok_or("baud needs a whole number of at least 50, as in baud=9600")?;
            }
            ("parity", "none" | "n") => self.parity = Mode::empty(),
            ("parity", "even" | "e") => self.parity = Mode::PARENB,
            ("parity", "odd" | "o") => self.parity = Mode::PARENB | Mode::PARODD,
            #[cfg(target_os = "linux")]
            ("parity", "mark" | "m") => self.parity = Mode::PARENB | Mode::CMSPAR | Mode::PARODD,
            #[cfg(target_os = "linux")]
            ("parity", "space" | "s") => self.parity = Mode::PARENB | Mode::CMSPAR,
            ("parity", _) => return Err("parity is none, even, odd, mark or space".to_owned()),
            ("databits" | "bytesize", "7") => self.size = Mode::CS7,
            ("databits" | "bytesize", "8") => self.size = Mode::CS8,
            ("databits" | "bytesize", _) => return Err("data_bits is 7 or 8".to_owned()),
            ("stopbits" | "stop", "1" | "2") => self.has_two_stop_bits = value == "2",
            ("stopbits" | "stop", _) => return Err("stop_bits is 1 or 2".to_owned()),
            ("flow", "none") => self.flow = Self::default().flow,
            ("flow", "rtscts") => self.flow = (Mode::CRTSCTS, InputModes::empty()),
            ("flow", "xonxoff") => {
                self.flow = (Mode::empty(), InputModes::IXON | InputModes::IXOFF)
            }
            ("flow", _) => return Err("flow is none, rts-cts or xon-xoff".to_owned()),
            ("rs485", "" | "1" | "true") => self.rs485 = true,
            ("rs485", "0" | "false") => self.rs485 = false,
            _ => return Err(format!("{name:?} is not an option of this port: use {OPTIONS}")),
        }
        Ok(())
    }

    /// Of the longest kind of character, which is near enough for timeouts and gaps.
    pub fn character_time(&self) -> Duration {
        Duration::from_secs(12) / self.baud
    }

    pub(super) fn open(&self, device: &Path) -> io::Result<SerialStream> {
        let port = SerialStream::open(device, self.baud, self.rs485)?;
        let mut settings = tcgetattr(&port)?;
        let stop =
            if self.has_two_stop_bits { ControlModes::CSTOPB } else { ControlModes::empty() };
        let wanted = self.size | self.parity | stop | self.flow.0;
        settings.control_modes -= ControlModes::CSIZE | ControlModes::PARODD;
        #[cfg(target_os = "linux")]
        settings.control_modes.remove(ControlModes::CMSPAR);
        settings.control_modes |= wanted | ControlModes::CLOCAL | ControlModes::CREAD;
        settings.input_modes |= self.flow.1;
        if !self.parity.is_empty() {
            // A bad character then reads as NUL. Dropping it could turn 125 into 15.
            settings.input_modes = (settings.input_modes | InputModes::INPCK) - InputModes::IGNPAR;
        }
        tcsetattr(&port, OptionalActions::Now, &settings)?;
        // A pty has no wire, and ignores such settings.
        match is_pty(device)
            || tcgetattr(&port)?.control_modes & (wanted | ControlModes::CSIZE) == wanted
        {
            true => Ok(port),
            false => Err(io::Error::other("it lacks this parity, character size or flow control")),
        }
    }
}
