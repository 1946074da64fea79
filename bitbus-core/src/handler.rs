//! Calls, and the running of an application's handlers so that a panic or a hang fails one call only.

use crate::{Cancellation, ConfigError, Failure, HandlerResult, service};
use futures_util::FutureExt;
use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;
use tokio_util::sync::CancellationToken;

/// A future that can be stored.
pub type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// A command as a station's handler sees it, or a request as the master's does.
#[derive(Clone, Debug)]
pub struct Call<S> {
    station: S,
    function: u8,
    args: Vec<u8>,
    cancellation: Cancellation,
}

impl<S> Call<S> {
    /// A call made directly, as when testing a handler.
    pub fn new(station: S, function: u8, args: Vec<u8>) -> Self {
        Self {
            station,
            function,
            args,
            cancellation: Cancellation::default(),
        }
    }

    /// Is cancelled when the handler overruns its time, before a station's `on_reset` is called,
    /// and when this end is shut down.
    pub fn cancellation(&self) -> Cancellation {
        self.cancellation.clone()
    }

    /// Has `token` cancel it. `bitbus-station` needs that for the handlers that it runs itself.
    #[doc(hidden)]
    #[must_use]
    pub fn cancelled_by(self, token: CancellationToken) -> Self {
        Self {
            cancellation: Cancellation::by(token),
            ..self
        }
    }

    /// The station that runs the command, or that made the request.
    pub fn station(&self) -> &S {
        &self.station
    }

    /// The function code.
    pub fn function(&self) -> u8 {
        self.function
    }

    /// The bytes after the function code.
    pub fn args(&self) -> &[u8] {
        &self.args
    }

    /// The bytes after the function code.
    pub fn into_args(self) -> Vec<u8> {
        self.args
    }
}

type Handler<S> = Box<dyn Fn(Call<S>) -> BoxFuture<HandlerResult> + Send + Sync>;

/// Handlers by function code.
pub struct Handlers<S> {
    /// In order of function code, each at most once.
    entries: Vec<(u8, Handler<S>)>,
}

impl<S> Default for Handlers<S> {
    fn default() -> Self {
        Self {
            entries: Vec::new(),
        }
    }
}

impl<S> Handlers<S> {
    /// Adds an application's handler.
    ///
    /// # Errors
    ///
    /// If the function is one of the framework's, or has a handler already.
    pub fn add<F>(
        &mut self,
        function: u8,
        handler: impl Fn(Call<S>) -> F + Send + Sync + 'static,
    ) -> Result<(), ConfigError>
    where
        F: Future<Output = HandlerResult> + Send + 'static,
    {
        check_application_function(function)?;
        self.add_any(function, handler)
    }

    /// Adds a handler for any function.
    ///
    /// # Errors
    ///
    /// If the function has a handler already.
    pub fn add_any<F>(
        &mut self,
        function: u8,
        handler: impl Fn(Call<S>) -> F + Send + Sync + 'static,
    ) -> Result<(), ConfigError>
    where
        F: Future<Output = HandlerResult> + Send + 'static,
    {
        self.insert(function, Box::new(move |call| Box::pin(handler(call))))
    }

    fn insert(&mut self, function: u8, handler: Handler<S>) -> Result<(), ConfigError> {
        let Err(index) = self.search(function) else {
            return Err(ConfigError::new(format!(
                "function {function:#04x} has two handlers: remove one"
            )));
        };
        self.entries.insert(index, (function, handler));
        Ok(())
    }

    /// Where the function's entry is, or else where it belongs.
    fn search(&self, function: u8) -> Result<usize, usize> {
        self.entries
            .binary_search_by_key(&function, |(code, _)| *code)
    }

    /// The functions that have a handler, in order.
    pub fn functions(&self) -> impl Iterator<Item = u8> {
        self.entries.iter().map(|(function, _)| *function)
    }

    /// Runs the handler for `call`. Echo needs none. `token` is the call's own.
    ///
    /// # Errors
    ///
    /// The handler's own failure, [`Failure::UNKNOWN_FUNCTION`] if there is none, or as [`guarded`].
    pub async fn run(
        &self,
        call: Call<S>,
        limit: Duration,
        token: CancellationToken,
    ) -> HandlerResult {
        let Ok(index) = self.search(call.function) else {
            if call.function == service::ECHO {
                return Ok(call.args);
            }
            return Err(Failure::new(
                Failure::UNKNOWN_FUNCTION,
                format!("no handler for function {:#04x}", call.function),
            ));
        };
        let (_, handler) = &self.entries[index];
        let call = call.cancelled_by(token.clone());
        // The handler is called inside the future, so that a panic in that call is caught too.
        cancelling(token, async { handler(call).await }, limit).await?
    }
}

fn check_application_function(function: u8) -> Result<(), ConfigError> {
    if service::APPLICATION.contains(&function) {
        return Ok(());
    }
    Err(ConfigError::new(format!(
        "function {function:#04x} is the framework's: use 0x01 to 0xdf"
    )))
}

/// Runs an application's code so that a panic or a hang fails this call only.
///
/// # Errors
///
/// [`Failure::UNFINISHED`] if `work` panics, or takes longer than `limit`.
pub async fn guarded<T>(work: impl Future<Output = T>, limit: Duration) -> Result<T, Failure> {
    let mut work = pin!(AssertUnwindSafe(work).catch_unwind());
    // Most handlers finish at once and need no timer.
    let first_poll = poll_fn(|cx| Poll::Ready(work.as_mut().poll(cx))).await;
    let outcome = match first_poll {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => tokio::time::timeout(limit, work)
            .await
            .map_err(|_| overran(limit))?,
    };
    outcome.map_err(|_| panicked())
}

/// Like [`guarded`], and cancels `token` unless `work` comes to its end.
///
/// # Errors
///
/// As [`guarded`].
pub async fn cancelling<T>(
    token: CancellationToken,
    work: impl Future<Output = T>,
    limit: Duration,
) -> Result<T, Failure> {
    let cancel_on_drop = token.drop_guard();
    let output = guarded(work, limit).await?;
    cancel_on_drop.disarm();
    Ok(output)
}

fn overran(limit: Duration) -> Failure {
    Failure::new(
        Failure::UNFINISHED,
        format!("the handler was stopped after {limit:?}: raise `handler_timeout`"),
    )
}

/// What the caller of a handler that panicked is told.
pub fn panicked() -> Failure {
    Failure::new(
        Failure::UNFINISHED,
        "the handler panicked: see the log at its end",
    )
}
