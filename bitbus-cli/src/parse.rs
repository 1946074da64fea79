//! Values as people type them on the command line.

pub use bitbus_common::duration::parse as duration;
pub use bitbus_service::internal::parse::{Hex, hex};

use bitbus_service::internal::parse::strip_hex_prefix;

pub const LINE_HELP: &str = "The line, which either role may listen on or connect to:
  serial:/dev/ttyUSB0?baud=115200
  tcp://HOST:PORT
  tcp-listen://127.0.0.1:PORT  (port 0 takes a free port, and logs it)
  rfc2217://HOST:PORT?baud=115200
  io4edge://HOST:PORT?baud=375000  (real BITBUS; not for stations)

Options follow ? and are joined by & (so quote the URL):
  baud=N           the rate; on TCP, that of the port behind a device server
  timeout=80ms     how long an answer may take beyond its time on the wire
  turnaround=10ms  a pause between hearing and sending
  echo             the adapter repeats what is sent (this is also detected without the option)
  rs485            serial: let the kernel switch the driver
  key=FILE         tcp, tcp-listen: authenticate and encrypt, with a key from bitbus keygen
  allow-remote     tcp-listen: permit an address other than loopback with no key";

/// A 16-bit number: decimal, or hexadecimal after `0x`.
pub fn word(text: &str) -> Result<u16, &'static str> {
    let number = match strip_hex_prefix(text) {
        Some(digits) => u16::from_str_radix(digits, 16),
        None => text.parse(),
    };
    number.map_err(|_| "write 0 to 65535, or 0x0000 to 0xffff")
}

pub fn byte(text: &str) -> Result<u8, &'static str> {
    const REMEDY: &str = "write 0 to 255, or 0x00 to 0xff";
    let number = word(text).map_err(|_| REMEDY)?;
    u8::try_from(number).map_err(|_| REMEDY)
}

pub fn function(text: &str) -> Result<u8, &'static str> {
    byte(text).map_err(|_| "a function is 0 to 255, or 0x00 to 0xff")
}

/// A probability: `0.05`, `1e-4` or `5%`.
pub fn chance(text: &str) -> Result<f64, &'static str> {
    let number = |digits: &str| digits.trim().parse::<f64>();
    let chance = match text.strip_suffix('%') {
        Some(percent) => number(percent).map(|percent| percent / 100.0),
        None => number(text),
    };
    match chance {
        Ok(chance) if (0.0..=1.0).contains(&chance) => Ok(chance),
        _ => Err("write a chance from 0 to 1, or 0% to 100%"),
    }
}
