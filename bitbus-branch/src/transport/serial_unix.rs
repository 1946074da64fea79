//! Sets a port's character format by termios.

use super::character::{CharacterFormat, Flow, Parity};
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
    rustix::fs::stat(device).is_ok_and(|status| PTYS.contains(&rustix::fs::major(status.st_rdev)))
}

/// Returns whether the port has taken it.
pub(super) fn apply(
    format: CharacterFormat,
    port: &SerialStream,
    device: &Path,
) -> io::Result<bool> {
    use ControlModes as Mode;
    let parity = match format.parity {
        Parity::Mark | Parity::Space if STICKY.is_empty() => return Ok(false),
        Parity::None => Mode::empty(),
        Parity::Even => Mode::PARENB,
        Parity::Odd => Mode::PARENB | Mode::PARODD,
        Parity::Mark => Mode::PARENB | STICKY | Mode::PARODD,
        Parity::Space => Mode::PARENB | STICKY,
    };
    let size = if format.has_seven_bits {
        Mode::CS7
    } else {
        Mode::CS8
    };
    let mut wanted = parity | size;
    wanted.set(Mode::CSTOPB, format.has_two_stop_bits);
    wanted.set(Mode::CRTSCTS, format.flow == Flow::RtsCts);

    let mut settings = tcgetattr(port)?;
    settings
        .control_modes
        .remove(Mode::CSIZE | Mode::PARODD | STICKY);
    settings.control_modes.insert(wanted);
    let software_flow = InputModes::IXON | InputModes::IXOFF;
    settings
        .input_modes
        .set(software_flow, format.flow == Flow::XonXoff);
    if !parity.is_empty() {
        // A bad character then reads as NUL. Dropping it could turn 125 into 15.
        settings.input_modes.insert(InputModes::INPCK);
        settings.input_modes.remove(InputModes::IGNPAR);
    }
    tcsetattr(port, OptionalActions::Now, &settings)?;

    // A pty has no wire, and ignores such settings.
    if is_pty(device) {
        return Ok(true);
    }
    // `tcsetattr` succeeds if the port has taken any one of them.
    let in_force = tcgetattr(port)?.control_modes;
    Ok(in_force & (wanted | Mode::CSIZE) == wanted)
}
