use super::interface::BoxFuture;
use super::{Line, LineEvent, StreamLine};
use crate::{Frame, Timing};
use async_trait::async_trait;
use std::io;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};

const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(250);

type Attempt<S> = BoxFuture<'static, io::Result<S>>;

/// A stream that is opened again whenever it ends.
pub(super) struct Redial<S> {
    line: StreamLine<S>,
    dial: Box<dyn Fn() -> Attempt<S> + Send>,
    /// Kept here so that cancelling `receive` does not restart it.
    attempt: Option<Attempt<S>>,
}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Redial<S> {
    pub fn new(
        first: io::Result<S>,
        timing: Timing,
        dial: impl Fn() -> Attempt<S> + Send + 'static,
    ) -> Self {
        Self { line: StreamLine::from_attempt(first, timing), dial: Box::new(dial), attempt: None }
    }
}

#[async_trait]
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Line for Redial<S> {
    async fn send(&mut self, frames: &[Frame]) {
        self.line.write(frames).await;
    }

    async fn receive(&mut self) -> LineEvent {
        while self.line.has_ended() {
            let attempt = self.attempt.get_or_insert_with(|| {
                let dial = (self.dial)();
                Box::pin(async {
                    tokio::time::sleep(PAUSE_BETWEEN_TRIES).await;
                    dial.await
                })
            });
            let result = attempt.await;
            self.attempt = None;
            if let Ok(stream) = result {
                self.line = StreamLine::new(stream, self.line.timing());
                return LineEvent::Up;
            }
        }
        self.line.read().await
    }

    fn timing(&self) -> Timing {
        self.line.timing()
    }

    fn try_send_in_place(&mut self, frames: &[Frame]) -> bool {
        self.line.try_send_in_place(frames)
    }

    fn poll_receive_in_place(
        &mut self,
        cx: &mut Context<'_>,
        event: &mut LineEvent,
    ) -> Option<Poll<()>> {
        self.line.poll_receive_in_place(cx, event)
    }
}
