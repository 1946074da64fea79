//! How a handler's helpers learn that it has been stopped.

use tokio_util::sync::CancellationToken;

/// Tells work that it is no longer wanted. Clones are cheap, and can go to other threads.
///
/// A handler is stopped at its next `await`. What it gave to a thread or a task of its own goes on,
/// and must look here. The default is never cancelled.
#[derive(Clone, Debug, Default)]
pub struct Cancellation(Option<CancellationToken>);

impl Cancellation {
    /// Whether the work should end.
    pub fn is_cancelled(&self) -> bool {
        self.0.as_ref().is_some_and(CancellationToken::is_cancelled)
    }

    /// Waits until it should.
    pub async fn cancelled(&self) {
        match &self.0 {
            Some(token) => token.cancelled().await,
            None => std::future::pending().await,
        }
    }

    /// One that `token` cancels. `bitbus-station` makes them for work that is not a [`Call`](crate::Call).
    #[doc(hidden)]
    pub fn by(token: CancellationToken) -> Self {
        Self(Some(token))
    }
}
