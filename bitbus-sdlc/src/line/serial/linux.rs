//! What only Linux's drivers can be asked.

use super::setup::{check_rate, explain};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

/// `struct serial_struct` or `struct serial_rs485`, as ints. Each is under 128 bytes.
#[derive(Default)]
#[repr(C, align(8))]
struct Fields([libc::c_int; 32]);

#[derive(Clone, Copy)]
enum Request {
    GetSerial,
    SetSerial,
    GetRs485,
    SetRs485,
}

/// Places in `struct serial_struct`.
const TYPE: usize = 0;
const FLAGS: usize = 4;
const BAUD_BASE: usize = 7;
const LOW_LATENCY: libc::c_int = 1 << 13;
/// From the 8250 to the 16550A, whose rate is `baud_base` over a whole number.
const WHOLE_DIVISORS: std::ops::RangeInclusive<libc::c_int> = 1..=4;
/// The place of the flags in `struct serial_rs485`, and some of them.
const RS485_FLAGS: usize = 0;
const RS485_ENABLED: libc::c_int = 1;
const RTS_ON_SEND: libc::c_int = 2;
const RTS_AFTER_SEND: libc::c_int = 4;

#[allow(
    unsafe_code,
    reason = "no safe wrapper passes these structures on unchanged"
)]
fn control(port: &File, request: Request, mut fields: Fields) -> io::Result<Fields> {
    let request = match request {
        Request::GetSerial => libc::TIOCGSERIAL,
        Request::SetSerial => libc::TIOCSSERIAL,
        Request::GetRs485 => libc::TIOCGRS485,
        Request::SetRs485 => libc::TIOCSRS485,
    };
    // SAFETY: the descriptor is open, and the buffer is larger than what any of the four accesses.
    match unsafe { libc::ioctl(port.as_raw_fd(), request, &raw mut fields) } {
        0 => Ok(fields),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Refuses a rate that a UART reports but does not make, and asks for low latency: USB adapters
/// otherwise hold received bytes for 16 ms. A port that knows neither question is fine.
pub(super) fn tune(port: &File, baud: u32) -> io::Result<()> {
    let Ok(mut serial) = control(port, Request::GetSerial, Fields::default()) else {
        return Ok(());
    };
    if let Ok(base @ 1..) = u32::try_from(serial.0[BAUD_BASE])
        && WHOLE_DIVISORS.contains(&serial.0[TYPE])
    {
        let divisor = base.saturating_add(baud / 2) / baud.max(1);
        check_rate(baud, base / divisor.max(1))?;
    }
    serial.0[FLAGS] |= LOW_LATENCY;
    let _ = control(port, Request::SetSerial, serial);
    Ok(())
}

/// The board knows its own polarity, delays and termination, so those stay.
pub(super) fn enable_rs485(port: &File) -> io::Result<()> {
    let unsupported = |error| {
        let remedy = "this port has no kernel RS-485 mode; leave out `rs485` if the adapter switches by itself";
        explain(error, remedy)
    };
    let mut rs485 = control(port, Request::GetRs485, Fields::default()).map_err(unsupported)?;
    let flags = &mut rs485.0[RS485_FLAGS];
    let has_polarity = *flags & (RTS_ON_SEND | RTS_AFTER_SEND) != 0;
    if !has_polarity {
        *flags |= RTS_ON_SEND;
    }
    *flags |= RS485_ENABLED;
    control(port, Request::SetRs485, rs485).map_err(unsupported)?;
    Ok(())
}
