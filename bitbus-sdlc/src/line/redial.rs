//! A line that opens its stream again whenever it ends.
//!
//! A peer that is absent is tried often, so that the line is back soon. One that accepts and at once
//! hangs up, as a device server with another client does, has *rejected* this end. It is tried ever
//! more rarely, and the next connection is *on probation*: the line is not reported up until that
//! has carried a frame, or has outlasted the one before.

use super::connection::Connection;
use super::interface::BoxFuture;
use super::{Line, LineEvent, StreamLine};
use crate::{Frame, Timing};
use async_trait::async_trait;
use bitbus_common::Backoff;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{sleep, timeout};

const RETRY: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(4));
/// How much longer than the last a connection on probation must last.
const PROBATION_MARGIN: Duration = Duration::from_millis(500);

type Attempt<S> = BoxFuture<'static, io::Result<Connection<S>>>;

/// A stream that is opened again whenever it ends.
pub(super) struct Redial<S> {
    line: StreamLine<S>,
    dial: Box<dyn Fn() -> Attempt<S> + Send>,
    /// Stored here so that cancelling `receive` does not restart it.
    attempt: Option<Attempt<S>>,
    /// Tries in a row that were rejected.
    rejections: u32,
    /// Why the last try failed, if it did.
    failure: Option<String>,
}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Redial<S> {
    pub fn new(
        first: io::Result<Connection<S>>,
        timing: Timing,
        dial: impl Fn() -> Attempt<S> + Send + 'static,
    ) -> Self {
        let failure = first.as_ref().err().map(ToString::to_string);
        let line = StreamLine::from_attempt(first, timing);
        Self {
            line,
            dial: Box::new(dial),
            attempt: None,
            rejections: 0,
            failure,
        }
    }

    fn next_attempt(&self) -> Attempt<S> {
        let dial = (self.dial)();
        // Whatever ended the stream counts as the first failure.
        let pause = RETRY.delay(self.rejections.saturating_add(1));
        let rejected_after = self.line.rejected_after;
        Box::pin(async move {
            sleep(pause).await;
            let mut connection = dial.await?;
            // A server that accepts and hangs up again is one outage, and not one each time.
            if let Some(time) = rejected_after {
                let probation = timeout(time + PROBATION_MARGIN, first_frame(&mut connection));
                if let Ok(Err(error)) = probation.await {
                    return Err(error);
                }
            }
            Ok(connection)
        })
    }

    /// Returns the cause, if it is worth reporting.
    fn note_failure(&mut self, error: &io::Error) -> Option<String> {
        self.rejections = match error.kind() {
            ErrorKind::UnexpectedEof | ErrorKind::InvalidData => self.rejections.saturating_add(1),
            _ => 0,
        };

        let cause = error.to_string();
        let is_worth_reporting = match &self.failure {
            Some(before) => *before != cause,
            // The stream's end has been reported, and it is no surprise that its peer is absent.
            None => !matches!(
                error.kind(),
                ErrorKind::NotFound | ErrorKind::ConnectionRefused
            ),
        };
        self.failure = Some(cause.clone());
        is_worth_reporting.then_some(cause)
    }
}

/// The frame itself is dropped, as all are while a line is down.
async fn first_frame<S: AsyncRead + AsyncWrite + Unpin + 'static>(
    connection: &mut Connection<S>,
) -> io::Result<()> {
    let mut event = LineEvent::Up;
    while !matches!(event, LineEvent::Frame(_)) {
        poll_fn(|cx| connection.poll_event(cx, &mut event)).await?;
    }
    Ok(())
}

#[async_trait]
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Line for Redial<S> {
    async fn send(&mut self, frames: &[Frame]) {
        self.line.write(frames).await;
    }

    async fn receive(&mut self) -> LineEvent {
        while self.line.has_ended() {
            let attempt = self.attempt.take().unwrap_or_else(|| self.next_attempt());
            let result = self.attempt.insert(attempt).await;
            self.attempt = None;
            match result {
                Ok(connection) => {
                    self.line = StreamLine::from_attempt(Ok(connection), self.line.timing());
                    self.rejections = 0;
                    self.failure = None;
                    return LineEvent::Up;
                }
                Err(error) => {
                    if let Some(cause) = self.note_failure(&error) {
                        return LineEvent::Down(cause);
                    }
                }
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
