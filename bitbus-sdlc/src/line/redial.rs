use super::connection::Connection;
use super::interface::BoxFuture;
use super::{Line, LineEvent, StreamLine};
use crate::{Frame, Timing};
use async_trait::async_trait;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{sleep, timeout};

const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(250);
/// The pause doubles up to this while the other end answers, only to turn this one away.
const MAX_PAUSE: Duration = Duration::from_secs(4);
/// How much longer than the last a connection on probation must last.
const PROBATION_MARGIN: Duration = Duration::from_millis(500);

type Attempt<S> = BoxFuture<'static, io::Result<Connection<S>>>;

/// A stream that is opened again whenever it ends.
pub(super) struct Redial<S> {
    line: StreamLine<S>,
    dial: Box<dyn Fn() -> Attempt<S> + Send>,
    /// Kept here so that cancelling `receive` does not restart it.
    attempt: Option<Attempt<S>>,
    pause: Duration,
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
            pause: PAUSE_BETWEEN_TRIES,
            failure,
        }
    }

    fn next_attempt(&self) -> Attempt<S> {
        let (dial, pause, turned_away_after) =
            ((self.dial)(), self.pause, self.line.turned_away_after);
        Box::pin(async move {
            sleep(pause).await;
            let mut connection = dial.await?;
            // A server that accepts and hangs up again is one outage, and not one each time.
            if let Some(time) = turned_away_after {
                timeout(time + PROBATION_MARGIN, first_frame(&mut connection))
                    .await
                    .unwrap_or(Ok(()))?;
            }
            Ok(connection)
        })
    }

    /// The cause, if it is news. That what has just gone is not there is none.
    fn note_failure(&mut self, error: &io::Error) -> Option<String> {
        let is_turned_away = matches!(
            error.kind(),
            ErrorKind::UnexpectedEof | ErrorKind::InvalidData
        );
        self.pause = if is_turned_away {
            MAX_PAUSE.min(2 * self.pause)
        } else {
            PAUSE_BETWEEN_TRIES
        };
        let is_absent = matches!(
            error.kind(),
            ErrorKind::NotFound | ErrorKind::ConnectionRefused
        );
        let (cause, before) = (error.to_string(), self.failure.replace(error.to_string()));
        before
            .map_or(!is_absent, |before| before != cause)
            .then_some(cause)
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
                    (self.pause, self.failure) = (PAUSE_BETWEEN_TRIES, None);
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
