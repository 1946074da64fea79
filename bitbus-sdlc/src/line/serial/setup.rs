//! The steps of opening a port that are the same on every system.

use serial2::SerialPort;
use std::io::{self, ErrorKind};

pub(super) fn explain(error: io::Error, remedy: &str) -> io::Error {
    io::Error::new(error.kind(), format!("{error}: {remedy}"))
}

pub(super) fn busy() -> io::Error {
    io::Error::new(
        ErrorKind::ResourceBusy,
        "the port is busy: stop the other program that has it open",
    )
}

/// Comes before the port is opened, since that may switch its driver on.
pub(super) fn check_rs485(rs485: bool) -> io::Result<()> {
    let remedy =
        "rs485 works only on Linux: leave it out, and use an adapter that switches by itself";
    if rs485 && cfg!(not(target_os = "linux")) {
        Err(io::Error::new(ErrorKind::Unsupported, remedy))
    } else {
        Ok(())
    }
}

/// Two ends that are each this far off still understand each other.
const MAX_RATE_ERROR_PERCENT: u64 = 2;

/// Refuses a rate that is too far from the one that was asked for.
pub(in crate::line) fn check_rate(wanted: u32, given: u32) -> io::Result<()> {
    let difference = u64::from(wanted.abs_diff(given));
    if difference * 100 <= u64::from(wanted) * MAX_RATE_ERROR_PERCENT {
        return Ok(());
    }
    let message = format!(
        "the port would run at {given} baud, not {wanted}: choose a rate that it can make, or another adapter"
    );
    Err(io::Error::new(ErrorKind::InvalidInput, message))
}

/// 8N1 with no flow control.
pub(super) fn configure(port: &SerialPort, baud: u32) -> io::Result<()> {
    let mut settings = port
        .get_configuration()
        .map_err(|error| explain(error, "this is not a serial port"))?;
    settings.set_raw();
    // Without these it would hear nothing, or hang up with a carrier that is not wired.
    #[cfg(unix)]
    {
        settings.as_termios_mut().c_cflag |= libc::CLOCAL | libc::CREAD;
    }
    // Output left by an earlier user would make the change of settings wait.
    port.discard_buffers()?;
    let applied = settings
        .set_baud_rate(baud)
        .and_then(|()| port.set_configuration(&settings));
    // A driver may round the rate, with or without an error. That is the better explanation.
    if let Ok(actual) = port.get_configuration()
        && let Ok(given) = actual.get_baud_rate()
    {
        check_rate(baud, given)?;
    }
    applied.map_err(|error| explain(error, "choose a baud rate that the port supports"))
}
