//! Serial ports as byte streams. `unix` and `windows` each have a `SerialStream` with the same
//! methods, `setup` has what they share, and `linux` what only its drivers can be asked.

#[cfg(target_os = "linux")]
mod linux;
pub(super) mod setup;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub use unix::SerialStream;
#[cfg(windows)]
pub use windows::SerialStream;
