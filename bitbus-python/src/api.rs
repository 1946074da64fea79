//! A master as its API shows it, whether it runs in this process or another.

use crate::errors::{mistake, no_value, raised, unavailable};
use crate::pending::Pending;
use crate::runtime::Runtime;
use crate::values::{Pairs, Plain, Seconds, to_pairs};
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

#[derive(Clone)]
enum Reach {
    Local(LocalApi),
    Remote(Client),
}

struct Owned {
    service: Service,
    /// Absent if the service owns its masters.
    master: Option<Master>,
    /// The directory's lock, or a temporary directory.
    held: Box<dyn Send>,
}

#[pyclass(frozen, module = "bitbus._native")]
pub struct Api {
    runtime: &'static Runtime,
    /// `None` once it is closed.
    reach: Mutex<Option<Reach>>,
    owned: Mutex<Option<Owned>>,
    /// Whether the methods for single stations can be used.
    #[pyo3(get)]
    is_local: bool,
    /// Where it serves HTTP.
    #[pyo3(get)]
    url: Option<String>,
}

#[pyfunction]
pub fn connect(url: String, token: Option<String>) -> PyResult<Api> {
    let token = token
        .map(|it| it.parse::<Token>())
        .transpose()
        .map_err(mistake)?;
    let reach = Mutex::new(Some(Reach::Remote(
        Client::new(&url, token, None).map_err(mistake)?,
    )));
    let runtime = Runtime::current()?;
    Ok(Api {
        runtime,
        reach,
        owned: Mutex::default(),
        is_local: false,
        url: Some(url),
    })
}

impl Api {
    pub fn local(
        runtime: &'static Runtime,
        service: Service,
        master: Option<Master>,
        held: Box<dyn Send>,
    ) -> PyResult<Self> {
        let reach = Mutex::new(Some(Reach::Local(
            service.local_api().map_err(unavailable)?,
        )));
        let url = service
            .http_address()
            .map(|address| format!("http://{address}"));
        let owned = Mutex::new(Some(Owned {
            service,
            master,
            held,
        }));
        Ok(Self {
            runtime,
            reach,
            owned,
            is_local: true,
            url,
        })
    }

    fn reach(&self) -> PyResult<Reach> {
        self.runtime.check()?;
        let closed = || Problem::new(Outcome::NeverSent, "never sent: this master was closed");
        lock(&self.reach).clone().ok_or_else(|| raised(closed()))
    }

    fn station(&self, (station, timeout): Target) -> PyResult<StationHandle> {
        let Reach::Local(api) = self.reach()? else {
            return Err(mistake("it is not local"));
        };
        let station = api.station(&station).map_err(raised)?;
        Ok(timeout
            .into_iter()
            .fold(station, |station, timeout| station.with_timeout(timeout.0)))
    }
}

impl Reach {
    async fn exchange(
        &self,
        (method, path, payload): (String, String, Payload),
        timeout: Option<Duration>,
    ) -> Result<Pieces, Problem> {
        match self {
            Self::Local(api) => api.exchange(&method, &path, payload, timeout).await,
            Self::Remote(client) => client.exchange(&method, &path, payload, timeout).await,
        }
    }
}

/// A station as the API names it, and the timeout of its work.
type Target = (String, Option<Seconds>);

/// As the API passes values on, so that both ways take and refuse the same.
fn as_text(Plain(datum): Plain) -> Datum {
    Datum::Text(datum.to_string())
}

#[pymethods]
impl Api {
    /// Gives the whole answer, or with `stream` a `Stream` of it.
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
        let payload = file.map_or(Payload::Text(json.unwrap_or_default()), Payload::File);
        let (runtime, reach) = (self.runtime, self.reach()?);
        let answer = async move {
            reach
                .exchange((method, path, payload), timeout.map(|it| it.0))
                .await
                .map_err(raised)
        };
        match stream {
            true => Pending::new(
                runtime,
                async move { Ok(Stream::new(runtime, answer.await?)) },
            ),
            false => Pending::new(runtime, async {
                answer.await?.collect().await.map_err(raised)
            }),
        }
    }

    fn read(&self, target: Target, point: String) -> PyResult<Pending> {
        let station = self.station(target)?;
        Pending::new(self.runtime, async move {
            match station
                .read_with_text(&[&point])
                .await
                .map_err(raised)?
                .swap_remove(0)
            {
                (Ok(Value::Bits(_)), Some(text)) => Ok(Plain(text.into())),
                (Ok(value), _) => Ok(Plain(value.into())),
                (Err(reason), _) => Err(no_value(&point, &reason)),
            }
        })
    }

    fn write(&self, target: Target, point: String, value: Plain) -> PyResult<Pending> {
        let station = self.station(target)?;
        Pending::new(self.runtime, async move {
            station
                .write_datum(&point, as_text(value))
                .await
                .map(Plain)
                .map_err(raised)
        })
    }

    fn call(&self, target: Target, name: String, arguments: Pairs) -> PyResult<Pending> {
        let station = self.station(target)?;
        let arguments = Values(
            arguments
                .into_iter()
                .map(|it| (it.0, as_text(it.1)))
                .collect(),
        );
        Pending::new(self.runtime, async move {
            station
                .call(&name, &arguments)
                .await
                .map(to_pairs)
                .map_err(raised)
        })
    }

    fn command(
        &self,
        target: Target,
        function: u8,
        args: &[u8],
        urgent: bool,
    ) -> PyResult<Pending> {
        let (station, args) = (self.station(target)?, args.to_vec());
        let station = if urgent {
            station.with_priority(Priority::Urgent)
        } else {
            station
        };
        Pending::new(self.runtime, async move {
            station.command(function, &args).await.map_err(raised)
        })
    }

    #[getter]
    fn is_closed(&self) -> bool {
        lock(&self.reach).is_none()
    }

    fn close(&self) -> PyResult<Pending> {
        self.runtime.check()?;
        let (reach, owned) = (lock(&self.reach).take(), lock(&self.owned).take());
        Pending::spawned(self.runtime, async move {
            drop(reach);
            if let Some(Owned {
                service,
                master,
                held,
            }) = owned
            {
                service.shutdown().await;
                if let Some(master) = master {
                    master.shutdown().await;
                }
                drop(held);
            }
            Ok(())
        })
    }
}

/// An answer that arrives in pieces. A wait that is given up loses none of them.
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
    /// Waits for a piece, or for `timeout`. Gives false at the end.
    fn fill(&self, timeout: Seconds) -> PyResult<Pending> {
        let (pieces, arrived) = (self.pieces.clone(), self.arrived.clone());
        Pending::new(self.runtime, async move {
            let next = async { pieces.lock().await.next().await };
            let Ok(piece) = tokio::time::timeout(timeout.0, next).await else {
                return Ok(true);
            };
            Ok(piece
                .map_err(raised)?
                .map(|piece| lock(&arrived).extend(piece))
                .is_some())
        })
    }

    fn take(&self) -> Vec<u8> {
        std::mem::take(&mut *lock(&self.arrived))
    }
}
