//! Where an instrument is, and opening a stream to it.

use super::serial::SerialSettings;
use bitbus::ConfigError;
use bitbus::line::UrlParts;
use futures_util::future::BoxFuture;
use std::any::Any;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// `Any` lets a connection find the socket behind it.
pub(crate) trait Stream: Any + AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: Any + AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

type Opening = BoxFuture<'static, io::Result<Box<dyn Stream>>>;

#[derive(Clone)]
enum Place {
    Tcp(String),
    Serial(PathBuf),
    Other(Arc<dyn Fn() -> Opening + Send + Sync>),
}

/// Where an instrument is: `tcp://HOST:PORT`, or `serial:DEVICE` with options after `?`, joined by
/// `&`.
///
/// | Option | Values, the default first |
/// | --- | --- |
/// | `baud` | 9600. On TCP, the rate of the port behind a device server |
/// | `parity` | `none`, `even`, `odd`, `mark`, `space` |
/// | `data_bits`, `stop_bits` | 8 or 7; 1 or 2 |
/// | `flow` | `none`, `rts-cts`, `xon-xoff` |
/// | `rs485` | Off. Alone, or with `on`, `true`, `yes` or `1`, the kernel switches the driver |
#[derive(Clone)]
pub struct Endpoint {
    place: Place,
    /// `None` where the rate is not known.
    pub(crate) serial: Option<SerialSettings>,
}

impl Endpoint {
    /// Any other byte stream, such as a simulated instrument's. Like a serial port, it is opened
    /// again only when it fails.
    pub fn opened_by<S, F>(open: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
        F: Future<Output = io::Result<S>> + Send + 'static,
    {
        let place = Place::Other(Arc::new(move || {
            let opening = open();
            Box::pin(async { Ok(Box::new(opening.await?) as Box<dyn Stream>) })
        }));
        Self {
            place,
            serial: None,
        }
    }

    pub(crate) fn is_tcp(&self) -> bool {
        matches!(self.place, Place::Tcp(_))
    }

    pub(crate) fn device(&self) -> Option<&Path> {
        match &self.place {
            Place::Serial(device) => Some(device),
            Place::Tcp(_) | Place::Other(_) => None,
        }
    }

    /// Zero where the rate is not known.
    pub(crate) fn character_time(&self) -> Duration {
        self.serial
            .map_or(Duration::ZERO, |serial| serial.character_time())
    }

    pub(crate) async fn open(&self) -> io::Result<Box<dyn Stream>> {
        let error = match tokio::time::timeout(CONNECT_TIMEOUT, self.open_without_limit()).await {
            Ok(Ok(stream)) => return Ok(stream),
            Ok(Err(error)) => error,
            Err(_elapsed) => io::ErrorKind::TimedOut.into(),
        };
        let verb = if self.is_tcp() { "connect to" } else { "open" };
        Err(io::Error::new(
            error.kind(),
            format!("cannot {verb} {self}: {error}"),
        ))
    }

    async fn open_without_limit(&self) -> io::Result<Box<dyn Stream>> {
        match &self.place {
            Place::Tcp(host_and_port) => {
                let stream = TcpStream::connect(host_and_port).await?;
                // Retrying a free local port can connect the socket to itself.
                if stream.local_addr()? == stream.peer_addr()? {
                    return Err(io::ErrorKind::ConnectionRefused.into());
                }
                stream.set_nodelay(true)?;
                Ok(Box::new(stream))
            }
            Place::Serial(device) => Ok(Box::new(self.serial.unwrap_or_default().open(device)?)),
            Place::Other(open) => open().await,
        }
    }

    fn parse(text: &str) -> Result<Self, String> {
        let url = UrlParts::split(text);
        let place = url.place;
        let mut endpoint = match url.scheme.as_str() {
            "serial" if !place.is_empty() => Self {
                place: Place::Serial(place.into()),
                serial: Some(SerialSettings::default()),
            },
            "tcp" if url.has_host_and_port() => Self {
                place: Place::Tcp(place.to_owned()),
                serial: None,
            },
            "tcp" => {
                return Err(format!(
                    "{place:?} needs a port: SCPI usually has 5025, and Modbus 502"
                ));
            }
            _ => return Err("write tcp://HOST:PORT, or serial:/dev/ttyUSB0?baud=9600".to_owned()),
        };

        for option in &url.options {
            if endpoint.is_tcp() && option.name != "baud" {
                let name = option.written_name;
                return Err(format!(
                    "TCP has only the option baud: set {name} in the device server"
                ));
            }
            endpoint.serial.get_or_insert_default().set(option)?;
        }
        Ok(endpoint)
    }
}

impl FromStr for Endpoint {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        Self::parse(text).map_err(ConfigError::new)
    }
}

/// Without its options.
impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Place::Tcp(host_and_port) => f.write_str(host_and_port),
            Place::Serial(device) => device.display().fmt(f),
            Place::Other(_) => f.write_str("its stream"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(options: &str) -> Result<SerialSettings, String> {
        let endpoint = Endpoint::parse(&format!("serial:/dev/ttyS0?{options}"))?;
        Ok(endpoint.serial.unwrap())
    }

    #[test]
    fn a_switch_takes_the_same_words_as_on_a_line() {
        let on = settings("rs485").unwrap();
        let off = settings("").unwrap();
        assert_ne!(on, off);
        for option in ["rs485=on", "RS485=Yes", "rs-485=true", "rs485=1", "rs485="] {
            assert_eq!(settings(option), Ok(on), "{option}");
        }
        for option in ["rs485=off", "rs485=no", "rs485=False", "rs485=0"] {
            assert_eq!(settings(option), Ok(off), "{option}");
        }
        let message = settings("rs485=maybe").unwrap_err();
        assert!(message.contains("write rs485 alone"), "{message}");
    }

    #[test]
    fn options_may_be_spelt_as_pyserial_has_them() {
        let ours = settings("baud=19200&parity=even&data_bits=7&stop_bits=2&flow=rts-cts").unwrap();
        let theirs = settings("BaudRate=19_200&parity=E&bytesize=7&stopbits=2&flow=RTSCTS");
        assert_eq!(theirs, Ok(ours));
    }
}
