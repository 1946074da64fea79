//! A port's framing by termios.

use super::character::{Flow, Framing, Parity};
use bitbus::line::SerialStream;
use rustix::termios::{ControlModes, InputModes, OptionalActions, tcgetattr, tcsetattr};
use std::io;
use std::path::Path;

/// The major device numbers of Linux's pseudo-terminals.
const PTYS: std::ops::RangeInclusive<u32> = 136..=143;
/// With it, the parity bit is always 1 if it is odd, and otherwise 0.
#[cfg(target_os = "linux")]
const STICKY: ControlModes = ControlModes::CMSPAR;
#[cfg(not(target_os = "linux"))]
const STICKY: ControlModes = ControlModes::empty();

pub(crate) fn is_pty(device: &Path) -> bool {
    rustix::fs::stat(device).is_ok_and(|it| PTYS.contains(&rustix::fs::major(it.st_rdev)))
}

/// Returns whether the port has taken it.
pub(super) fn apply(framing: Framing, port: &SerialStream, device: &Path) -> io::Result<bool> {
    use ControlModes as Mode;
    let parity = match framing.parity {
        Parity::Mark | Parity::Space if STICKY.is_empty() => return Ok(false),
        Parity::None => Mode::empty(),
        Parity::Even => Mode::PARENB,
        Parity::Odd => Mode::PARENB | Mode::PARODD,
        Parity::Mark => Mode::PARENB | STICKY | Mode::PARODD,
        Parity::Space => Mode::PARENB | STICKY,
    };
    let mut wanted = parity
        | if framing.has_seven_bits {
            Mode::CS7
        } else {
            Mode::CS8
        };
    wanted.set(Mode::CSTOPB, framing.has_two_stop_bits);
    wanted.set(Mode::CRTSCTS, framing.flow == Flow::RtsCts);
    let mut settings = tcgetattr(port)?;
    settings.control_modes =
        (settings.control_modes - (Mode::CSIZE | Mode::PARODD | STICKY)) | wanted;
    settings.input_modes.set(
        InputModes::IXON | InputModes::IXOFF,
        framing.flow == Flow::XonXoff,
    );
    if !parity.is_empty() {
        // A bad character then reads as NUL. Dropping it could turn 125 into 15.
        settings.input_modes = (settings.input_modes | InputModes::INPCK) - InputModes::IGNPAR;
    }
    tcsetattr(port, OptionalActions::Now, &settings)?;
    // A pty has no wire, and ignores such settings.
    Ok(is_pty(device) || tcgetattr(port)?.control_modes & (wanted | Mode::CSIZE) == wanted)
}
