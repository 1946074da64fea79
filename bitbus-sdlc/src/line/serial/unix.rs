use serial2::rs4xx::Rs485Config;
use serial2::{CharSize, FlowControl, Parity, SerialPort, StopBits};
use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::unix::pipe;

/// A serial port as a byte stream: 8N1, no flow control, locked against other users of `flock`.
#[derive(Debug)]
pub struct SerialStream {
    port: File,
    // tokio's pipe ends drive any non-blocking descriptor, and need no `unsafe`.
    reader: pipe::Receiver,
    /// Watches for room only while the port is full, which spares a wake-up after each write.
    blocked_writer: Option<pipe::Sender>,
}

impl SerialStream {
    /// Opens and locks `device`. With `rs485`, the kernel switches the driver around each send.
    ///
    /// Must be called inside a tokio runtime.
    pub fn open(device: &Path, baud: u32, rs485: bool) -> io::Result<Self> {
        let file = OpenOptions::new()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
            .open(device)
            .map_err(|error| match error.kind() {
                ErrorKind::NotFound => {
                    explain(error, "check the name against `ls /dev/serial/by-id`")
                }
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
        configure(&SerialPort::from(OwnedFd::from(file.try_clone()?)), baud, rs485)?;
        #[cfg(target_os = "linux")]
        ask_for_low_latency(&file);
        Ok(Self {
            reader: pipe::Receiver::from_file_unchecked(file.try_clone()?)?,
            port: file,
            blocked_writer: None,
        })
    }

    /// It asks first, since reading an empty terminal can sleep while the kernel moves its bytes.
    pub(super) fn read_now(&self, buffer: &mut [u8]) -> io::Result<usize> {
        match rustix::io::ioctl_fionread(&self.port) {
            Ok(1..) => (&self.port).read(buffer),
            _ => Err(ErrorKind::WouldBlock.into()),
        }
    }
}

fn explain(error: io::Error, mend: &str) -> io::Error {
    io::Error::new(error.kind(), format!("{error}: {mend}"))
}

fn busy() -> io::Error {
    io::Error::new(
        ErrorKind::ResourceBusy,
        "the port is busy: stop the other program that has it open",
    )
}

fn configure(port: &SerialPort, baud: u32, rs485: bool) -> io::Result<()> {
    let mut settings =
        port.get_configuration().map_err(|error| explain(error, "this is not a serial port"))?;
    settings.set_raw();
    settings.set_char_size(CharSize::Bits8);
    settings.set_parity(Parity::None);
    settings.set_stop_bits(StopBits::One);
    settings.set_flow_control(FlowControl::None);
    // Output left by an earlier user would make the change of settings wait.
    port.discard_buffers()?;
    settings
        .set_baud_rate(baud)
        .and_then(|()| port.set_configuration(&settings))
        .map_err(|error| explain(error, "choose a baud rate that the port supports"))?;
    if rs485 {
        port.set_rs4xx_mode(Rs485Config::new()).map_err(|error| {
            explain(error, "this port has no kernel RS-485 mode; leave out `rs485` if the adapter switches by itself")
        })?;
    }
    Ok(())
}

/// USB adapters hold received bytes for 16 ms unless asked not to. Ports that cannot do it refuse,
/// which is harmless.
#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "no safe wrapper offers TIOCGSERIAL and TIOCSSERIAL")]
fn ask_for_low_latency(port: &File) {
    use std::os::fd::AsRawFd;
    const ASYNC_LOW_LATENCY: libc::c_int = 1 << 13;

    /// `struct serial_struct`: `flags` is its fifth int, and the whole is under 128 bytes.
    #[repr(C, align(8))]
    struct Settings([libc::c_int; 32]);

    let mut settings = Settings([0; 32]);
    // SAFETY: the descriptor is open, and the buffer is larger than what either call accesses.
    unsafe {
        if libc::ioctl(port.as_raw_fd(), libc::TIOCGSERIAL, &raw mut settings) == 0 {
            settings.0[4] |= ASYNC_LOW_LATENCY;
            libc::ioctl(port.as_raw_fd(), libc::TIOCSSERIAL, &raw const settings);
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
        Pin::new(&mut self.reader).poll_read(cx, buffer)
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
