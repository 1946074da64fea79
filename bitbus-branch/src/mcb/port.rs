//! What carries the MCB's words: a UART with its parity, or any byte stream without.

use super::codec::{Parity, Scheme, Word};
use crate::transport::{Endpoint, Stream, is_pty};
use async_trait::async_trait;
use bitbus::line::SerialStream;
use bitbus_common::task;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

const BAUD: u32 = 57_600;

/// Carries bytes with their parity.
#[async_trait]
pub trait Port: Send + 'static {
    /// Sends each word with its own parity, if the port can.
    ///
    /// # Errors
    ///
    /// If the port has failed. Some of the words may have left.
    async fn send(&mut self, words: &[Word]) -> io::Result<()>;

    /// Waits for a word. Must be cancel safe.
    ///
    /// # Errors
    ///
    /// If the port has failed or is closed. Before a message, that leads to
    /// [`reopen`](Self::reopen).
    async fn receive(&mut self) -> io::Result<Word>;

    /// Opens it again after it has failed with `failure`.
    ///
    /// # Errors
    ///
    /// If it cannot be opened. By default it never can, and the error is `failure`.
    async fn reopen(&mut self, failure: io::Error) -> io::Result<()> {
        Err(failure)
    }
}

/// Any byte stream. It carries no parity, so damage to a value goes unnoticed.
pub struct StreamPort<S>(pub S);

#[async_trait]
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Port for StreamPort<S> {
    async fn send(&mut self, words: &[Word]) -> io::Result<()> {
        let bytes: Vec<u8> = words.iter().map(|word| word.byte).collect();
        self.0.write_all(&bytes).await?;
        self.0.flush().await
    }

    async fn receive(&mut self) -> io::Result<Word> {
        Ok(Word {
            byte: self.0.read_u8().await?,
            parity: None,
        })
    }
}

/// A UART at 57,600 baud with a parity bit.
///
/// A UART has one parity setting for both directions. So with the original scheme, which switches
/// it within each message, received parity is not checked. With the revised one, a byte with a
/// parity error is dropped, and the answer comes up short. It is opened again after it has
/// been unplugged.
pub struct SerialPort(Reopening);

impl SerialPort {
    /// Opens and locks `device`. Must be called inside a tokio runtime.
    ///
    /// # Errors
    ///
    /// If it cannot be opened, is in use, or has no parity. On Windows, also for the revised
    /// scheme.
    pub fn open(device: impl AsRef<Path>, scheme: Scheme) -> io::Result<Self> {
        let port: Box<dyn Port> = Box::new(Uart::open(device.as_ref(), scheme)?);
        Ok(Self(Reopening {
            place: Place::Uart(device.as_ref().to_owned()),
            scheme,
            port: Some(port),
        }))
    }
}

#[async_trait]
impl Port for SerialPort {
    async fn send(&mut self, words: &[Word]) -> io::Result<()> {
        self.0.send(words).await
    }

    async fn receive(&mut self) -> io::Result<Word> {
        self.0.receive().await
    }

    async fn reopen(&mut self, failure: io::Error) -> io::Result<()> {
        self.0.reopen(failure).await
    }
}

enum Place {
    Uart(PathBuf),
    Endpoint(Endpoint),
}

/// A port that is closed as soon as it fails, so that an adapter gets its old name back.
pub(super) struct Reopening {
    place: Place,
    scheme: Scheme,
    /// `None` while it is closed.
    port: Option<Box<dyn Port>>,
}

impl Reopening {
    /// It is opened when it is first used. Only a serial port that is no pty has parity.
    pub fn new(endpoint: Endpoint, scheme: Scheme) -> Self {
        Self {
            place: Place::Endpoint(endpoint),
            scheme,
            port: None,
        }
    }

    fn current(&mut self) -> io::Result<&mut Box<dyn Port>> {
        self.port.as_mut().ok_or(io::ErrorKind::NotConnected.into())
    }
}

#[async_trait]
impl Port for Reopening {
    async fn send(&mut self, words: &[Word]) -> io::Result<()> {
        let result = self.current()?.send(words).await;
        if result.is_err() {
            self.port = None;
        }
        result
    }

    async fn receive(&mut self) -> io::Result<Word> {
        let result = self.current()?.receive().await;
        if result.is_err() {
            self.port = None;
        }
        result
    }

    async fn reopen(&mut self, _failure: io::Error) -> io::Result<()> {
        // It must let go of its lock first.
        self.port = None;
        let port: Box<dyn Port> = match &self.place {
            Place::Uart(device) => Box::new(Uart::open(device, self.scheme)?),
            Place::Endpoint(endpoint) => match endpoint.device() {
                Some(device) if !is_pty(device) => Box::new(Uart::open(device, self.scheme)?),
                _ => Box::new(StreamPort::<Box<dyn Stream>>(endpoint.open().await?)),
            },
        };
        self.port = Some(port);
        Ok(())
    }
}

struct Uart {
    stream: StreamPort<SerialStream>,
    control: Arc<serial2::SerialPort>,
    scheme: Scheme,
    /// What the UART is set to now.
    parity: Parity,
}

impl Uart {
    fn open(device: &Path, scheme: Scheme) -> io::Result<Self> {
        let stream = SerialStream::open(device, BAUD, false)?;
        let control = Arc::new(stream.control()?);
        set_parity(&control, scheme, Parity::Odd).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("{error}: this port has no parity, so use a StreamPort"),
            )
        })?;
        Ok(Self {
            stream: StreamPort(stream),
            control,
            scheme,
            parity: Parity::Odd,
        })
    }
}

/// Waits until what was sent has left.
fn set_parity(port: &serial2::SerialPort, scheme: Scheme, parity: Parity) -> io::Result<()> {
    let mut settings = port.get_configuration()?;
    settings.set_parity(match parity {
        Parity::Even => serial2::Parity::Even,
        Parity::Odd => serial2::Parity::Odd,
    });
    #[cfg(unix)]
    {
        let drop_errors = libc::INPCK | libc::IGNPAR;
        let flags = &mut settings.as_termios_mut().c_iflag;
        match scheme {
            Scheme::Revised => *flags |= drop_errors,
            Scheme::Original => *flags &= !drop_errors,
        }
    }
    #[cfg(windows)]
    {
        if scheme == Scheme::Revised {
            return Err(io::Error::other(
                "Windows cannot drop a byte with bad parity",
            ));
        }
        port.flush()?;
    }
    port.set_configuration(&settings)
}

#[async_trait]
impl Port for Uart {
    async fn send(&mut self, words: &[Word]) -> io::Result<()> {
        for run in words.chunk_by(|word, next| word.parity == next.parity) {
            if let Some(parity) = run[0].parity
                && parity != self.parity
            {
                let control = self.control.clone();
                let scheme = self.scheme;
                task::spawn_blocking(move || set_parity(&control, scheme, parity)).await??;
                self.parity = parity;
            }
            self.stream.send(run).await?;
        }
        Ok(())
    }

    async fn receive(&mut self) -> io::Result<Word> {
        self.stream.receive().await
    }
}
