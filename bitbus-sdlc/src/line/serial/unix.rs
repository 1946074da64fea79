//! A serial port on Unix: a non-blocking descriptor that tokio watches.

use super::setup::{busy, check_rs485, configure, explain};
use rustix::termios::{
    ControlModes, InputModes, LocalModes, OutputModes, QueueSelector, ioctl_tiocexcl,
    ioctl_tiocnxcl, tcflush, tcgetattr,
};
use serial2::SerialPort;
use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::unix::pipe;
use tokio::time::{Interval, MissedTickBehavior};

const GUARD_PERIOD: Duration = Duration::from_secs(1);

/// A serial port as a byte stream: 8N1, no flow control, and closed to other programs.
#[derive(Debug)]
pub struct SerialStream {
    port: File,
    // tokio's pipe ends drive any non-blocking descriptor, and need no `unsafe`.
    reader: pipe::Receiver,
    /// Watches for room only while the port is full, which spares a wake-up after each write.
    blocked_writer: Option<pipe::Sender>,
    guard: Option<SettingsGuard>,
}

/// Notices that another program has changed the port's settings.
#[derive(Debug)]
struct SettingsGuard {
    checks: Interval,
    wanted: Settings,
}

impl SerialStream {
    /// Opens and locks `device`. With `rs485`, the kernel switches the driver around each send.
    ///
    /// Must be called inside a tokio runtime.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] if it is not plugged in, [`ErrorKind::PermissionDenied`] if this user
    /// may not open it, [`ErrorKind::ResourceBusy`] if another program has it, and
    /// [`ErrorKind::InvalidInput`] if it cannot make the rate. It also fails if `device` is no serial
    /// port, or lacks the RS-485 mode, which only Linux has.
    pub fn open(device: &Path, baud: u32, rs485: bool) -> io::Result<Self> {
        check_rs485(rs485)?;
        let file = OpenOptions::new()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
            .open(device)
            .map_err(explain_failure_to_open)?;

        // Locked before it is set up, so that a second user disturbs nothing. The kernel releases
        // the lock when its holder dies.
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => busy(),
            TryLockError::Error(error) => error,
        })?;

        configure(&SerialPort::from(OwnedFd::from(file.try_clone()?)), baud)?;
        #[cfg(target_os = "linux")]
        {
            super::linux::tune(&file, baud)?;
            if rs485 {
                super::linux::enable_rs485(&file)?;
            }
        }

        let reader = pipe::Receiver::from_file_unchecked(file.try_clone()?)?;
        // Most programs ignore the lock. This keeps out all but root's.
        let _ = ioctl_tiocexcl(&file);
        Ok(Self {
            port: file,
            reader,
            blocked_writer: None,
            guard: None,
        })
    }

    /// Another handle, with which `bitbus-branch` makes settings beyond 8N1.
    #[doc(hidden)]
    pub fn control(&self) -> io::Result<SerialPort> {
        Ok(OwnedFd::from(self.port.try_clone()?).into())
    }

    /// From now on, a read fails within a second if the settings change. `bitbus-branch` calls it
    /// once it has made its own.
    #[doc(hidden)]
    pub fn guard_settings(mut self) -> io::Result<Self> {
        let mut checks = tokio::time::interval(GUARD_PERIOD);
        checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let wanted = Settings::of(&self.port)?;
        self.guard = Some(SettingsGuard { checks, wanted });
        Ok(self)
    }

    /// It asks first, since reading an empty terminal can sleep while the kernel moves its bytes.
    pub(in crate::line) fn read_now(&self, buffer: &mut [u8]) -> io::Result<usize> {
        match rustix::io::ioctl_fionread(&self.port) {
            Ok(1..) => (&self.port).read(buffer),
            _ => Err(ErrorKind::WouldBlock.into()),
        }
    }
}

fn explain_failure_to_open(error: io::Error) -> io::Error {
    match error.kind() {
        ErrorKind::NotFound => explain(
            error,
            "check the name against `bitbus ports` or `ls /dev/serial/by-id`",
        ),
        ErrorKind::PermissionDenied => {
            explain(error, "join the group that owns it, usually `dialout`")
        }
        ErrorKind::ResourceBusy => busy(),
        _ => error,
    }
}

/// What `stty` and other programs may change.
#[derive(Debug, PartialEq)]
struct Settings {
    speed: u32,
    control: ControlModes,
    input: InputModes,
    output: OutputModes,
    local: LocalModes,
}

impl Settings {
    fn of(port: &File) -> io::Result<Self> {
        let termios = tcgetattr(port)?;
        Ok(Self {
            speed: termios.output_speed(),
            control: termios.control_modes,
            input: termios.input_modes,
            output: termios.output_modes,
            local: termios.local_modes,
        })
    }
}

/// A pty stays exclusive for as long as its far end is open.
impl Drop for SerialStream {
    fn drop(&mut self) {
        let _ = ioctl_tiocnxcl(&self.port);
        // Closing waits up to 30 s for output to leave, which from a stalled adapter it never does.
        if self.blocked_writer.is_some() {
            let _ = tcflush(&self.port, QueueSelector::OFlush);
        }
    }
}

/// For settings beyond 8N1.
impl AsFd for SerialStream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.port.as_fd()
    }
}

impl AsyncRead for SerialStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self {
            port,
            reader,
            guard,
            ..
        } = &mut *self;
        while let Some(guard) = guard
            && guard.checks.poll_tick(cx).is_ready()
        {
            if Settings::of(port)? != guard.wanted {
                return Poll::Ready(Err(io::Error::other(
                    "another program changed the port's settings: stop that one",
                )));
            }
        }
        Pin::new(reader).poll_read(cx, buffer)
    }
}

impl AsyncWrite for SerialStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        loop {
            if let Some(writer) = &mut self.blocked_writer {
                let result = ready!(Pin::new(writer).poll_write(cx, bytes));
                self.blocked_writer = None;
                return Poll::Ready(result);
            }
            match self.port.write(bytes) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.blocked_writer =
                        Some(pipe::Sender::from_file_unchecked(self.port.try_clone()?)?);
                }
                result => return Poll::Ready(result),
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
