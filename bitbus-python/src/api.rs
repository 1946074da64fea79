//! A master as its API shows it, whether it runs in this process or another.

use crate::errors::{invalid, no_value, to_exception, unavailable};
use crate::pending::Pending;
use crate::runtime::Runtime;
use crate::values::{Pairs, Plain, Seconds, parse_optional, to_pairs};
use bitbus::master::StationHandle;
use bitbus::points::{Datum, Value, Values};
use bitbus::{Master, Priority};
use bitbus_cli::Client;
use bitbus_core::internal::lock;
use bitbus_service::Service;
use bitbus_service::internal::config::Token;
use bitbus_service::internal::exchange::{LocalApi, Payload, Pieces};
use bitbus_service::internal::{Outcome, Problem};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// How requests get to the API.
#[derive(Clone)]
enum Transport {
    Local(LocalApi),
    Remote(Client),
}

impl Transport {
    async fn exchange(
        &self,
        method: &str,
        path: &str,
        payload: Payload,
        timeout: Option<Duration>,
    ) -> Result<Pieces, Problem> {
        match self {
            Self::Local(api) => api.exchange(method, path, payload, timeout).await,
            Self::Remote(client) => client.exchange(method, path, payload, timeout).await,
        }
    }
}

/// A service that runs in this process, and ends when its `Api` is closed.
pub struct LocalService {
    pub service: Service,
    /// `None` if the service owns its masters, as one from a `lab.toml` does.
    pub master: Option<Master>,
    /// The directory's lock, or a temporary directory. It must outlast the other two.
    pub directory: Box<dyn Send>,
}

impl LocalService {
    async fn shut_down(self) {
        self.service.shutdown().await;
        if let Some(master) = self.master {
            master.shutdown().await;
        }
        drop(self.directory);
    }
}

/// What stands behind Python's `Master`.
#[pyclass(frozen, module = "bitbus._native")]
pub struct Api {
    runtime: &'static Runtime,
    /// `None` once it is closed.
    transport: Mutex<Option<Transport>>,
    /// `None` if the master runs elsewhere, and once it is closed.
    local_service: Mutex<Option<LocalService>>,
    /// Whether `read`, `write`, `call` and `command` can be used.
    #[pyo3(get)]
    is_local: bool,
    /// Where it serves HTTP.
    #[pyo3(get)]
    url: Option<String>,
}

/// A master that is reached over HTTP. This sends nothing.
#[pyfunction]
pub fn connect(url: String, token: Option<String>) -> PyResult<Api> {
    let token = parse_optional::<Token>(token)?;
    let client = Client::new(&url, token, None).map_err(invalid)?;
    Ok(Api {
        runtime: Runtime::current()?,
        transport: Mutex::new(Some(Transport::Remote(client))),
        local_service: Mutex::default(),
        is_local: false,
        url: Some(url),
    })
}

/// A station as the API names it, and the timeout of its work. Python makes it once for a handle.
type Target = (String, Option<Seconds>);

impl Api {
    pub fn local(runtime: &'static Runtime, local: LocalService) -> PyResult<Self> {
        let api = local.service.local_api().map_err(unavailable)?;
        let address = local.service.http_address();
        Ok(Self {
            runtime,
            transport: Mutex::new(Some(Transport::Local(api))),
            local_service: Mutex::new(Some(local)),
            is_local: true,
            url: address.map(|address| format!("http://{address}")),
        })
    }

    fn transport(&self) -> PyResult<Transport> {
        self.runtime.check()?;
        let closed = || Problem::new(Outcome::NeverSent, "never sent: this master was closed");
        let transport = lock(&self.transport).clone();
        transport.ok_or_else(|| to_exception(closed()))
    }

    fn station(&self, target: Target) -> PyResult<StationHandle> {
        let Transport::Local(api) = self.transport()? else {
            return Err(invalid("this master is not in this process"));
        };

        let (name, timeout) = target;
        let station = api.station(&name).map_err(to_exception)?;
        match timeout {
            Some(Seconds(timeout)) => Ok(station.with_timeout(timeout)),
            None => Ok(station),
        }
    }
}

/// The API passes values on as text. So do the direct calls, so that both take and refuse the same.
fn as_text(Plain(datum): Plain) -> Datum {
    Datum::Text(datum.to_string())
}

#[pymethods]
impl Api {
    /// Gives the whole answer, or with `stream` a `Stream` of it. The body is `json` or a `file`.
    #[pyo3(signature = (method, path, timeout, json=None, file=None, stream=false))]
    fn request(
        &self,
        method: String,
        path: String,
        timeout: Option<Seconds>,
        json: Option<String>,
        file: Option<PathBuf>,
        stream: bool,
    ) -> PyResult<Pending> {
        let payload = match file {
            Some(file) => Payload::File(file),
            None => Payload::Text(json.unwrap_or_default()),
        };
        let timeout = timeout.map(Duration::from);
        let runtime = self.runtime;
        let transport = self.transport()?;

        let answer = async move {
            let result = transport.exchange(&method, &path, payload, timeout).await;
            result.map_err(to_exception)
        };
        if stream {
            Pending::new(runtime, async move {
                let pieces = answer.await?;
                Ok(Stream::new(runtime, pieces))
            })
        } else {
            Pending::new(runtime, async move {
                let pieces = answer.await?;
                pieces.collect().await.map_err(to_exception)
            })
        }
    }

    fn read(&self, target: Target, point: String) -> PyResult<Pending> {
        let station = self.station(target)?;
        Pending::new(self.runtime, async move {
            let readings = station.read_with_text(&[&point]).await;
            let (value, text) = readings.map_err(to_exception)?.swap_remove(0);

            match (value, text) {
                // The value of a point that holds text is only that text's checksum.
                (Ok(Value::Bits(_)), Some(text)) => Ok(Plain(text.into())),
                (Ok(value), _) => Ok(Plain(value.into())),
                (Err(reason), _) => Err(no_value(&point, &reason)),
            }
        })
    }

    fn write(&self, target: Target, point: String, value: Plain) -> PyResult<Pending> {
        let station = self.station(target)?;
        Pending::new(self.runtime, async move {
            let held = station.write_datum(&point, as_text(value)).await;
            held.map(Plain).map_err(to_exception)
        })
    }

    fn call(&self, target: Target, name: String, arguments: Pairs) -> PyResult<Pending> {
        let station = self.station(target)?;
        let pairs = arguments.into_iter();
        let arguments = Values(pairs.map(|(name, value)| (name, as_text(value))).collect());

        Pending::new(self.runtime, async move {
            let results = station.call(&name, &arguments).await;
            results.map(to_pairs).map_err(to_exception)
        })
    }

    fn command(
        &self,
        target: Target,
        function: u8,
        args: &[u8],
        urgent: bool,
    ) -> PyResult<Pending> {
        let mut station = self.station(target)?;
        if urgent {
            station = station.with_priority(Priority::Urgent);
        }

        let args = args.to_vec();
        Pending::new(self.runtime, async move {
            station.command(function, &args).await.map_err(to_exception)
        })
    }

    #[getter]
    fn is_closed(&self) -> bool {
        lock(&self.transport).is_none()
    }

    /// Shuts a local service down, even if nobody waits for that.
    fn close(&self) -> PyResult<Pending> {
        self.runtime.check()?;
        let transport = lock(&self.transport).take();
        let local_service = lock(&self.local_service).take();

        Pending::spawned(self.runtime, async move {
            drop(transport);
            if let Some(local_service) = local_service {
                local_service.shut_down().await;
            }
            Ok(())
        })
    }
}

/// An answer that arrives in pieces.
///
/// `fill` does not return a piece, but stores it for `take`. So a wait that is given up, as by
/// Ctrl-C, loses nothing.
#[pyclass(frozen, module = "bitbus._native")]
pub struct Stream {
    runtime: &'static Runtime,
    pieces: Arc<tokio::sync::Mutex<Pieces>>,
    arrived: Arc<Mutex<Vec<u8>>>,
}

impl Stream {
    fn new(runtime: &'static Runtime, pieces: Pieces) -> Self {
        Self {
            runtime,
            pieces: Arc::new(pieces.into()),
            arrived: Arc::default(),
        }
    }
}

#[pymethods]
impl Stream {
    /// Waits for a piece, or for `timeout`. Gives false once the answer has ended.
    fn fill(&self, timeout: Seconds) -> PyResult<Pending> {
        let pieces = self.pieces.clone();
        let arrived = self.arrived.clone();
        Pending::new(self.runtime, async move {
            let next_piece = async { pieces.lock().await.next().await };
            let Ok(result) = tokio::time::timeout(timeout.into(), next_piece).await else {
                return Ok(true);
            };
            let Some(piece) = result.map_err(to_exception)? else {
                return Ok(false);
            };

            lock(&arrived).extend(piece);
            Ok(true)
        })
    }

    /// What has arrived since the last call.
    fn take(&self) -> Vec<u8> {
        std::mem::take(&mut *lock(&self.arrived))
    }
}
