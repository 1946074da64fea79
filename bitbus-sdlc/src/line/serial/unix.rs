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
    guard: Option<(Interval, Settings)>,
}

impl SerialStream {
    /// Opens and locks `device`. With `rs485`, the kernel switches the driver around each send.
    ///
    /// Must be called inside a tokio runtime.
    pub fn open(device: &Path, baud: u32, rs485: bool) -> io::Result<Self> {
        check_rs485(rs485)?;
        let file = OpenOptions::new()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
            .open(device)
            .map_err(|error| match error.kind() {
                ErrorKind::NotFound => explain(
                    error,
                    "check the name against `bitbus ports` or `ls /dev/serial/by-id`",
                ),
                ErrorKind::PermissionDenied => {
                    explain(error, "join the group that owns it, usually `dialout`")
                }
                ErrorKind::ResourceBusy => busy(),
                _ => error,
            })?;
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
            rs485
                .then(|| super::linux::enable_rs485(&file))
                .transpose()?;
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

    /// Another handle, for settings beyond 8N1.
    #[doc(hidden)]
    pub fn control(&self) -> io::Result<SerialPort> {
        Ok(OwnedFd::from(self.port.try_clone()?).into())
    }

    /// From now on, a read fails within a second if the settings change.
    #[doc(hidden)]
    pub fn guard_settings(mut self) -> io::Result<Self> {
        let mut looks = tokio::time::interval(GUARD_PERIOD);
        looks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.guard = Some((looks, settings(&self.port)?));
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

/// What `stty` and other programs may change.
type Settings = (u32, ControlModes, InputModes, OutputModes, LocalModes);

fn settings(port: &File) -> io::Result<Settings> {
    let it = tcgetattr(port)?;
    Ok((
        it.output_speed(),
        it.control_modes,
        it.input_modes,
        it.output_modes,
        it.local_modes,
    ))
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
        while let Some((looks, wanted)) = guard
            && looks.poll_tick(cx).is_ready()
        {
            if settings(port)? != *wanted {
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
