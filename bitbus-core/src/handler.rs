use crate::{Cancellation, ConfigError, Failure, HandlerResult, service};
use futures_util::FutureExt;
use std::collections::BTreeMap;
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
pub struct Handlers<S>(BTreeMap<u8, Handler<S>>);

impl<S> Default for Handlers<S> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<S> Handlers<S> {
    /// Adds an application's handler.
    pub fn add<F>(
        &mut self,
        function: u8,
        handler: impl Fn(Call<S>) -> F + Send + Sync + 'static,
    ) -> Result<(), ConfigError>
    where
        F: Future<Output = HandlerResult> + Send + 'static,
    {
        if !service::APPLICATION.contains(&function) {
            return Err(ConfigError::new(format!(
                "function {function:#04x} is the framework's: use 0x01 to 0xdf"
            )));
        }
        self.add_any(function, handler)
    }

    /// Adds a handler for any function.
    pub fn add_any<F>(
        &mut self,
        function: u8,
        handler: impl Fn(Call<S>) -> F + Send + Sync + 'static,
    ) -> Result<(), ConfigError>
    where
        F: Future<Output = HandlerResult> + Send + 'static,
    {
        match self
            .0
            .insert(function, Box::new(move |call| Box::pin(handler(call))))
        {
            Some(_) => Err(ConfigError::new(format!(
                "function {function:#04x} has two handlers: remove one"
            ))),
            None => Ok(()),
        }
    }

    /// The functions that have a handler.
    pub fn functions(&self) -> impl Iterator<Item = u8> {
        self.0.keys().copied()
    }

    /// Runs the handler for `call`. Echo needs none. `token` is the call's own.
    pub async fn run(
        &self,
        call: Call<S>,
        limit: Duration,
        token: CancellationToken,
    ) -> HandlerResult {
        match self.0.get(&call.function) {
            Some(handler) => {
                let call = call.cancelled_by(token.clone());
                cancelling(token, async { handler(call).await }, limit).await?
            }
            None if call.function == service::ECHO => Ok(call.args),
            None => Err(Failure::new(
                Failure::UNKNOWN_FUNCTION,
                format!("no handler for function {:#04x}", call.function),
            )),
        }
    }
}

/// Runs an application's code so that a panic or a hang fails this call only.
pub async fn guarded<T>(work: impl Future<Output = T>, limit: Duration) -> Result<T, Failure> {
    let mut work = pin!(AssertUnwindSafe(work).catch_unwind());
    // Most handlers finish at once and need no timer.
    let outcome = match poll_fn(|cx| Poll::Ready(work.as_mut().poll(cx))).await {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => tokio::time::timeout(limit, work).await.map_err(|_| {
            Failure::new(
                Failure::UNFINISHED,
                format!("the handler was stopped after {limit:?}: raise `handler_timeout`"),
            )
        })?,
    };
    outcome.map_err(|_| panicked())
}

/// Like [`guarded`], and cancels `token` unless `work` comes to its end.
pub async fn cancelling<T>(
    token: CancellationToken,
    work: impl Future<Output = T>,
    limit: Duration,
) -> Result<T, Failure> {
    let unless_finished = token.drop_guard();
    guarded(work, limit)
        .await
        .inspect(|_| drop(unless_finished.disarm()))
}

/// What the caller of a handler that panicked is told.
pub fn panicked() -> Failure {
    Failure::new(
        Failure::UNFINISHED,
        "the handler panicked: see the log at its end",
    )
}
