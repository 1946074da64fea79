//! Serial ports as byte streams.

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
