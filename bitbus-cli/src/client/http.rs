//! Sends a request, and judges its failure. `ureq` blocks, so it runs on tokio's blocking threads.

use bitbus_common::task;
use bitbus_service::internal::config::Token;
use bitbus_service::internal::exchange::{self, Payload, Pieces};
use bitbus_service::internal::{Outcome, Problem};
use futures_util::future::{BoxFuture, Either, select};
use serde::de::DeserializeOwned;
use std::fmt::Display;
use std::fs::File;
use std::io::ErrorKind;
use std::pin::pin;
use std::time::Duration;
use ureq::http::{Method, Request, Response, Uri};
use ureq::{Agent, Body, Error, SendBody, Timeout};

/// Enough for a listing of a million files.
const MAX_JSON_BYTES: u64 = 400 << 20;
/// How often a server that has yet to answer is asked for a sign of life.
const LIVENESS_PERIOD: Duration = Duration::from_secs(1);
/// How long that sign may take, unless the user has given a timeout.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(40);

/// A running master, as its API shows it.
#[derive(Clone)]
pub struct Client {
    agent: Agent,
    /// The server's URL, with its scheme and with no `/` at the end.
    base: String,
    token: Option<String>,
    timeout: Option<Duration>,
    /// What else to tell the user if the server cannot be reached.
    remedy: Option<String>,
}

impl Client {
    /// Connects to nothing yet. The server applies `timeout` to the work on its bus.
    ///
    /// # Errors
    ///
    /// A usage problem, if `url` is no `http` or `https` URL, or has a query.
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
        if !is_server_url(&base) {
            return Err(Problem::usage(format!(
                "{url:?} is not a server: write http://127.0.0.1:8149, or use --line"
            )));
        }

        Ok(Self {
            agent: exchange::agent_config().proxy(None).build().into(),
            base,
            token: token.map(|token| token.0),
            timeout,
            remedy: None,
        })
    }

    pub(crate) fn with_remedy(self, remedy: String) -> Self {
        Self {
            remedy: Some(remedy),
            ..self
        }
    }

    /// Sends any request, and waits for its answer while the server is alive. `path` is below
    /// `/api/`.
    ///
    /// # Errors
    ///
    /// The master's own problem, if it reports one. Otherwise *never sent* if `method` is invalid
    /// or no connection was made, *failed* if the payload's file cannot be opened, and *outcome
    /// unknown* if the connection broke or the server stopped answering.
    pub async fn exchange(
        &self,
        method: &str,
        path: &str,
        payload: Payload,
        timeout: Option<Duration>,
    ) -> Result<Pieces, Problem> {
        let client = Self {
            timeout,
            ..self.clone()
        };
        let request = client.send(exchange::parse_method(method)?, path, payload);
        let response = client.while_alive(request).await?;
        Ok(Pieces::from_reader(response.into_body().into_reader()))
    }

    /// Runs `work` for as long as the server shows that it is alive.
    pub(crate) async fn while_alive<T, E: From<Problem>>(
        &self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        match select(pin!(work), self.until_silent()).await {
            Either::Left((result, _)) => result,
            Either::Right((problem, _)) => Err(problem.into()),
        }
    }

    /// Completes only if the server stops answering.
    fn until_silent(&self) -> BoxFuture<'_, Problem> {
        let timeout = self.timeout.unwrap_or(DEFAULT_TIMEOUT).max(LIVENESS_PERIOD);
        Box::pin(async move {
            loop {
                tokio::time::sleep(LIVENESS_PERIOD).await;
                // Even a refusal is a sign of life. If the server has gone, the work fails itself.
                let question = self.send(Method::GET, "transfers", no_payload());
                if tokio::time::timeout(timeout, question).await.is_err() {
                    return outcome_unknown(format_args!(
                        "{} does not answer: is it a bitbus master, and running?",
                        self.base
                    ));
                }
            }
        })
    }

    /// Sends a request, and decodes the JSON of its answer.
    ///
    /// This is compiled once for each type of answer, so it does nothing but decode.
    pub(super) async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        payload: Payload,
    ) -> Result<T, Problem> {
        let json = self.fetch(method, path, payload).await?;
        serde_json::from_slice(&json).map_err(senseless_answer)
    }

    /// Sends a request, and reads its whole answer.
    fn fetch<'a>(
        &'a self,
        method: Method,
        path: &'a str,
        payload: Payload,
    ) -> BoxFuture<'a, Result<Vec<u8>, Problem>> {
        Box::pin(async move {
            let response = self.send(method, path, payload).await?;
            on_blocking_thread(move || read_body(response)).await?
        })
    }

    /// Sends a request. If it succeeds, returns the response with its body still unread.
    pub(super) fn send(
        &self,
        method: Method,
        path: &str,
        payload: Payload,
    ) -> BoxFuture<'static, Result<Response<Body>, Problem>> {
        let client = self.clone();
        let url = self.base.clone() + &exchange::request_target(path, self.timeout);
        Box::pin(async move {
            on_blocking_thread(move || client.send_blocking(method, url, payload)).await?
        })
    }

    fn send_blocking(
        &self,
        method: Method,
        url: String,
        payload: Payload,
    ) -> Result<Response<Body>, Problem> {
        let mut head = Request::builder().method(&method).uri(url);
        if method == Method::PUT {
            // Lets the server refuse a large file before it is sent.
            head = head.header("expect", "100-continue");
        }
        if let Some(token) = &self.token {
            head = head.header("authorization", format!("Bearer {token}"));
        }

        let invalid = |error: ureq::http::Error| Problem::of(&error);
        let sent = match payload {
            Payload::File(path) => self
                .agent
                .run(head.body(File::open(path)?).map_err(invalid)?),
            // A POST must state its length even when that is 0.
            Payload::Text(text) if text.is_empty() && method != Method::POST => self
                .agent
                .run(head.body(SendBody::none()).map_err(invalid)?),
            Payload::Text(text) => self.agent.run(head.body(text).map_err(invalid)?),
        };

        let response = sent.map_err(|error| self.connection_problem(&error))?;
        if !response.status().is_success() {
            return Err(self.reported_problem(response));
        }
        Ok(response)
    }

    /// What a response that is no success says has gone wrong.
    fn reported_problem(&self, response: Response<Body>) -> Problem {
        let status = response.status();
        if let Ok(json) = read_body(response)
            && let Ok(problem) = serde_json::from_slice(&json)
        {
            return Problem {
                status: Some(status),
                ..problem
            };
        }
        // It comes from something in between, such as a proxy, which may have passed the request on.
        let text = format!("{} answered {status}: is it a bitbus master?", self.base);
        Problem::new(Outcome::Unknown, text)
    }

    fn connection_problem(&self, error: &Error) -> Problem {
        let base = &self.base;
        if !was_never_connected(error) {
            return outcome_unknown(format_args!("the connection to {base} failed ({error})"));
        }
        let mut text = format!("never sent: cannot reach {base} ({error}): is its master running?");
        if let Some(remedy) = &self.remedy {
            text += &format!(" {remedy}");
        }
        Problem::new(Outcome::NeverSent, text)
    }
}

pub(super) fn no_payload() -> Payload {
    Payload::Text(String::new())
}

fn is_server_url(url: &str) -> bool {
    let Ok(uri) = url.parse::<Uri>() else {
        return false;
    };
    matches!(uri.scheme_str(), Some("http" | "https")) && uri.query().is_none()
}

/// Whether `error` proves that no byte of the request was sent.
fn was_never_connected(error: &Error) -> bool {
    match error {
        Error::Io(error) => {
            let is_refused = matches!(
                error.kind(),
                ErrorKind::ConnectionRefused | ErrorKind::AddrNotAvailable
            );
            let tls_error = error.get_ref().and_then(|inner| inner.downcast_ref());
            is_refused || matches!(tls_error, Some(rustls::Error::InvalidCertificate(_)))
        }
        Error::HostNotFound
        | Error::ConnectionFailed
        | Error::Timeout(Timeout::Connect | Timeout::Resolve) => true,
        _ => false,
    }
}

fn read_body(response: Response<Body>) -> Result<Vec<u8>, Problem> {
    let body = response.into_body().into_with_config();
    body.limit(MAX_JSON_BYTES)
        .read_to_vec()
        .map_err(senseless_answer)
}

fn senseless_answer(error: impl Display) -> Problem {
    outcome_unknown(format_args!("the answer makes no sense ({error})"))
}

fn outcome_unknown(cause: std::fmt::Arguments<'_>) -> Problem {
    Problem::new(Outcome::Unknown, format!("outcome unknown: {cause}"))
}

pub(super) async fn on_blocking_thread<T: Send + 'static>(
    job: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Problem> {
    let result = task::spawn_blocking(job).await;
    result.map_err(|error| Problem::of(&error))
}
