use super::serial::SerialSettings;
use bitbus::ConfigError;
use futures_util::future::BoxFuture;
use std::any::Any;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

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
/// | `rs485` | The kernel switches the driver |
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

    pub(crate) fn device(&self) -> Option<&PathBuf> {
        if let Place::Serial(device) = &self.place {
            Some(device)
        } else {
            None
        }
    }

    pub(crate) fn character_time(&self) -> Duration {
        self.serial.map_or(Duration::ZERO, |it| it.character_time())
    }

    pub(crate) async fn open(&self) -> io::Result<Box<dyn Stream>> {
        let opened = tokio::time::timeout(CONNECT_TIMEOUT, self.open_however_late()).await;
        let verb = if self.is_tcp() { "connect to" } else { "open" };
        (opened.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())))
            .map_err(|error| io::Error::new(error.kind(), format!("cannot {verb} {self}: {error}")))
    }

    async fn open_however_late(&self) -> io::Result<Box<dyn Stream>> {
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
        let (target, options) = text.trim().split_once('?').unwrap_or((text.trim(), ""));
        let (scheme, place) = target.split_once(':').unwrap_or(("", target));
        let place = place
            .strip_prefix("//")
            .unwrap_or(place)
            .trim_end_matches('/');
        let has_port =
            |(host, port): (&str, &str)| !host.is_empty() && matches!(port.parse::<u16>(), Ok(1..));
        let mut endpoint = match scheme.to_ascii_lowercase().as_str() {
            "serial" if !place.is_empty() => Self {
                place: Place::Serial(place.into()),
                serial: Some(SerialSettings::default()),
            },
            "tcp" if place.rsplit_once(':').is_some_and(has_port) => Self {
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
        for option in options
            .to_lowercase()
            .replace(['_', '-'], "")
            .split('&')
            .filter(|it| !it.is_empty())
        {
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            if endpoint.is_tcp() && name != "baud" {
                return Err(format!(
                    "TCP has only the option baud: set {name} in the device server"
                ));
            }
            endpoint.serial.get_or_insert_default().set(name, value)?;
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
