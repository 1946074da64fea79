//! A serial port on Windows: a thread of its own reads it, and tokio's blocking threads write.

use super::setup::{busy, check_rs485, configure, explain};
use serial2::SerialPort;
use serial2::os::windows::CommTimeouts;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::OwnedHandle;
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

/// A read ends at a pause of 1 ms. It also ends every 50 ms, to see whether the port is still wanted.
const TIMEOUTS: CommTimeouts = CommTimeouts {
    read_interval_timeout: 1,
    read_total_timeout_multiplier: 0,
    read_total_timeout_constant: 50,
    write_total_timeout_multiplier: 0,
    write_total_timeout_constant: 2000,
};
/// So that a write need not wait for a read.
const OVERLAPPED: u32 = 0x4000_0000;
const SHARING_VIOLATION: i32 = 32;
/// Reads that wait for their reader. Past them, bytes wait in the driver.
const MAX_UNREAD: usize = 256;

/// A serial port as a byte stream: 8N1, no flow control, and closed to other programs.
#[derive(Debug)]
pub struct SerialStream {
    port: Arc<SerialPort>,
    /// What the thread has read.
    arrivals: mpsc::Receiver<io::Result<Vec<u8>>>,
    /// The rest of the last arrival.
    unread: Vec<u8>,
    /// `None` only while it is dropped.
    reader: Option<std::thread::JoinHandle<()>>,
    /// The last write. The next waits for it, which keeps them in order.
    writing: Option<JoinHandle<io::Result<()>>>,
}

impl SerialStream {
    /// Opens `device`, such as `COM12`. `rs485` is refused.
    ///
    /// Must be called inside a tokio runtime.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::NotFound`] if it is not plugged in, [`ErrorKind::ResourceBusy`] if another
    /// program has it, [`ErrorKind::InvalidInput`] if it cannot make the rate, and
    /// [`ErrorKind::Unsupported`] with `rs485`.
    pub fn open(device: &Path, baud: u32, rs485: bool) -> io::Result<Self> {
        check_rs485(rs485)?;
        let name = device.to_string_lossy();
        let name = name
            .trim_start_matches(['\\', '.', '/'])
            .trim_end_matches(':');
        let mut options = File::options();
        options
            .read(true)
            .write(true)
            .share_mode(0)
            .custom_flags(OVERLAPPED);
        // Ports above 9 need the prefix.
        let file = options.open(format!(r"\\.\{name}")).map_err(|error| {
            match (error.kind(), error.raw_os_error()) {
                (ErrorKind::NotFound, _) => explain(error, "check the name against `bitbus ports`"),
                // A port has one user, and the next is denied access or told of a sharing violation.
                (ErrorKind::PermissionDenied, _) | (_, Some(SHARING_VIOLATION)) => busy(),
                _ => error,
            }
        })?;
        let port = SerialPort::from(OwnedHandle::from(file));
        configure(&port, baud)?;
        port.set_windows_timeouts(&TIMEOUTS)?;
        // As other systems do on opening. Some adapters draw their power from these.
        let _ = port.set_dtr(true);
        let _ = port.set_rts(true);

        let port = Arc::new(port);
        let (sender, arrivals) = mpsc::channel(MAX_UNREAD);
        let reader_port = port.clone();
        let reader = std::thread::Builder::new()
            .name("serial".into())
            .spawn(move || read(&reader_port, &sender))?;
        Ok(Self {
            port,
            arrivals,
            unread: Vec::new(),
            reader: Some(reader),
            writing: None,
        })
    }

    /// Another handle, with which `bitbus-branch` makes settings beyond 8N1.
    #[doc(hidden)]
    pub fn control(&self) -> io::Result<SerialPort> {
        self.port.try_clone()
    }

    /// For `bitbus-branch`, as on Unix. It does nothing, since no other program can change them here.
    #[doc(hidden)]
    pub fn guard_settings(self) -> io::Result<Self> {
        Ok(self)
    }

    pub(in crate::line) fn read_now(&self, _: &mut [u8]) -> io::Result<usize> {
        Err(ErrorKind::WouldBlock.into())
    }
}

fn read(port: &SerialPort, sender: &mpsc::Sender<io::Result<Vec<u8>>>) {
    let mut buffer = [0; 4096];
    while !sender.is_closed() {
        match port.read(&mut buffer) {
            Ok(0) => {}
            Ok(count) => {
                let _ = sender.blocking_send(Ok(buffer[..count].to_vec()));
            }
            Err(error) if error.kind() == ErrorKind::TimedOut => {}
            Err(error) => {
                let _ = sender.blocking_send(Err(error));
                return;
            }
        }
    }
}

/// The port must be free by the time that it is opened again.
impl Drop for SerialStream {
    fn drop(&mut self) {
        self.arrivals.close();
        if let Some(reader) = self.reader.take() {
            let _ = reader.join();
        }
    }
}

impl AsyncRead for SerialStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            self.unread = ready!(self.arrivals.poll_recv(cx))
                .transpose()?
                .unwrap_or_default();
        }
        let count = self.unread.len().min(buffer.remaining());
        buffer.put_slice(self.unread.drain(..count).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for SerialStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        ready!(self.as_mut().poll_flush(cx))?;
        let port = self.port.clone();
        let copy = bytes.to_vec();
        self.writing = Some(tokio::task::spawn_blocking(move || port.write_all(&copy)));
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Some(writing) = &mut self.writing else {
            return Poll::Ready(Ok(()));
        };
        let written = ready!(Pin::new(writing).poll(cx));
        self.writing = None;
        Poll::Ready(written?)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}
