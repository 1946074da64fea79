//! The HTTP client. It never repeats a request, and says whether a failed one can have arrived.

use bitbus_service::internal::config::Token;
use bitbus_service::internal::exchange::{self, Payload, Pieces};
use bitbus_service::internal::{Outcome, Problem};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::DeserializeOwned;
use std::io::ErrorKind;
use std::time::Duration;
use ureq::http::{Method, Request, Response, Uri};
use ureq::{Agent, AsSendBody, Body, Error, Timeout};

/// A listing of a million files.
const LARGEST_JSON: u64 = 400 << 20;
/// How often a server that has yet to answer is asked for a sign of life.
const LIVENESS_PERIOD: Duration = Duration::from_secs(1);
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(40);

pub fn escaped(text: &str) -> impl std::fmt::Display {
    utf8_percent_encode(text, NON_ALPHANUMERIC)
}

/// A running master, as its API shows it.
#[derive(Clone)]
pub struct Client {
    agent: Agent,
    base: String,
    token: Option<String>,
    timeout: Option<Duration>,
}

impl Client {
    /// Connects to nothing yet. The server applies `timeout` to the work on its bus.
    pub fn new(
        url: &str,
        token: Option<Token>,
        timeout: Option<Duration>,
    ) -> Result<Self, Problem> {
        let url = url.trim_end_matches('/');
        let base = if url.contains("://") {
            url.to_owned()
        } else {
            format!("http://{url}")
        };
        if !base.parse::<Uri>().is_ok_and(|uri| {
            matches!(uri.scheme_str(), Some("http" | "https")) && uri.query().is_none()
        }) {
            return Err(Problem::usage(format!(
                "{url:?} is not a server: write http://127.0.0.1:8149, or use --line"
            )));
        }
        let config = exchange::agent_config().proxy(None);
        Ok(Self {
            agent: config.build().into(),
            base,
            token: token.map(|token| token.0),
            timeout,
        })
    }

    /// Runs `read` on the response if it is a success.
    pub(super) async fn request<T: Send + 'static>(
        &self,
        method: Method,
        path: &str,
        body: impl AsSendBody + Send + 'static,
        read: impl FnOnce(Response<Body>) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let mut request = Request::builder()
            .uri(self.base.clone() + &exchange::request_target(path, self.timeout));
        if method == Method::PUT {
            // Lets the server refuse a large file before it is sent.
            request = request.header("expect", "100-continue");
        }
        let request = self.token.iter().fold(request, |request, token| {
            request.header("authorization", format!("Bearer {token}"))
        });
        let (client, request) = (
            self.clone(),
            request
                .method(method)
                .body(body)
                .map_err(|error| Problem::of(&error))?,
        );
        tokio::task::spawn_blocking(move || {
            let response = client
                .agent
                .run(request)
                .map_err(|error| client.unreachable(&error))?;
            if response.status().is_success() {
                return read(response);
            }
            // Anything but our own answer comes from something in between, which may have passed it on.
            let foreign = Problem::new(
                Outcome::Unknown,
                format!(
                    "{} answered {}: is it a bitbus master?",
                    client.base,
                    response.status()
                ),
            );
            let status = Some(response.status());
            Err(json(response).map_or(foreign, |problem| Problem { status, ..problem }))
        })
        .await
        .map_err(|error| Problem::of(&error))?
    }

    pub(super) async fn call<T: DeserializeOwned + Send + 'static>(
        &self,
        method: Method,
        path: &str,
        body: Option<serde_json::Value>,
    ) -> Result<T, Problem> {
        match body {
            None if method != Method::POST => self.request(method, path, (), json).await,
            body => {
                self.request(
                    method,
                    path,
                    body.map(|body| body.to_string()).unwrap_or_default(),
                    json,
                )
                .await
            }
        }
    }

    /// Any request, while the server is alive. `path` is below `/api/`.
    pub async fn exchange(
        &self,
        method: &str,
        path: &str,
        payload: Payload,
        timeout: Option<Duration>,
    ) -> Result<Pieces, Problem> {
        let (client, method) = (
            Self {
                timeout,
                ..self.clone()
            },
            exchange::parse_method(method)?,
        );
        let body = |response: Response<Body>| Ok(response.into_body().into_reader());
        let answer = async {
            match payload {
                Payload::File(file) => {
                    client
                        .request(method, path, std::fs::File::open(file)?, body)
                        .await
                }
                Payload::Text(text) if text.is_empty() && method != Method::POST => {
                    client.request(method, path, (), body).await
                }
                Payload::Text(text) => client.request(method, path, text, body).await,
            }
        };
        let reader = client.while_alive(answer).await?;
        Ok(Pieces::from_reader(reader))
    }

    /// Runs `work` for as long as the server shows that it is alive. Work may rightly take hours.
    pub async fn while_alive<T, E: From<Problem>>(
        &self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let timeout = self.timeout.unwrap_or(DEFAULT_TIMEOUT).max(LIVENESS_PERIOD);
        let hung = async {
            loop {
                tokio::time::sleep(LIVENESS_PERIOD).await;
                let ask = self.request(Method::GET, "transfers", (), |_| Ok(()));
                if tokio::time::timeout(timeout, ask).await.is_err() {
                    return format!(
                        "outcome unknown: {} does not answer: is it a bitbus master, and running?",
                        self.base
                    );
                }
            }
        };
        tokio::select! {
            result = work => result,
            text = hung => Err(Problem::new(Outcome::Unknown, text).into()),
        }
    }

    fn unreachable(&self, error: &Error) -> Problem {
        let never_connected = match error {
            Error::Io(error) => {
                matches!(
                    error.kind(),
                    ErrorKind::ConnectionRefused | ErrorKind::AddrNotAvailable
                ) || error.get_ref().is_some_and(|inner| {
                    matches!(
                        inner.downcast_ref(),
                        Some(rustls::Error::InvalidCertificate(_))
                    )
                })
            }
            Error::HostNotFound
            | Error::ConnectionFailed
            | Error::Timeout(Timeout::Connect | Timeout::Resolve) => true,
            _ => false,
        };
        match never_connected {
            true => Problem::new(
                Outcome::NeverSent,
                format!(
                    "never sent: cannot reach {} ({error}): is its master running?",
                    self.base
                ),
            ),
            false => Problem::new(
                Outcome::Unknown,
                format!(
                    "outcome unknown: the connection to {} failed ({error})",
                    self.base
                ),
            ),
        }
    }
}

pub fn json<T: DeserializeOwned>(response: Response<Body>) -> Result<T, Problem> {
    let reader = std::io::BufReader::new(
        response
            .into_body()
            .into_with_config()
            .limit(LARGEST_JSON)
            .reader(),
    );
    serde_json::from_reader(reader).map_err(|error| {
        Problem::new(
            Outcome::Unknown,
            format!("outcome unknown: the answer makes no sense ({error})"),
        )
    })
}
