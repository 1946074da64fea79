//! Sets a port's character format by its device control block.

use super::character::{CharacterFormat, Flow, Parity};
use bitbus::line::SerialStream;
use serial2::{CharSize, FlowControl, StopBits};
use std::io;
use std::path::Path;

/// Among the block's flags: `fParity`, `fErrorChar`, and `fDtrControl` and `fRtsControl` as on.
const CHECK_PARITY: u32 = 1 << 1;
const REPLACE_BAD_CHARACTERS: u32 = 1 << 10;
const DTR_ON: u32 = 1 << 4;
const RTS_ON: u32 = 1 << 12;

pub(crate) fn is_pty(_device: &Path) -> bool {
    false
}

/// Returns whether the port has taken it.
pub(super) fn apply(
    format: CharacterFormat,
    port: &SerialStream,
    _device: &Path,
) -> io::Result<bool> {
    let port = port.control()?;
    let mut settings = port.get_configuration()?;
    settings.set_char_size(if format.has_seven_bits {
        CharSize::Bits7
    } else {
        CharSize::Bits8
    });
    settings.set_stop_bits(if format.has_two_stop_bits {
        StopBits::Two
    } else {
        StopBits::One
    });
    settings.set_flow_control(match format.flow {
        Flow::None => FlowControl::None,
        Flow::RtsCts => FlowControl::RtsCts,
        Flow::XonXoff => FlowControl::XonXoff,
    });

    let block = settings.as_raw_dbc_mut();
    block.Parity = match format.parity {
        Parity::None => 0,
        Parity::Odd => 1,
        Parity::Even => 2,
        Parity::Mark => 3,
        Parity::Space => 4,
    };
    block._bitfield |= DTR_ON;
    if format.flow != Flow::RtsCts {
        block._bitfield |= RTS_ON;
    }
    if format.parity != Parity::None {
        // A bad character then reads as NUL, so that 125 cannot pass for another number.
        block._bitfield |= CHECK_PARITY | REPLACE_BAD_CHARACTERS;
        block.ErrorChar = 0;
    }
    Ok(port.set_configuration(&settings).is_ok())
}
