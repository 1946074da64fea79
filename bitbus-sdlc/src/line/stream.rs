//! A line on one byte stream, for as long as that lasts.

use super::connection::Connection;
use super::{Line, LineEvent};
use crate::{Frame, Timing};
use async_trait::async_trait;
use std::future::{pending, poll_fn};
use std::io;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};

/// Any byte stream as a line, in the octet encoding. When the stream ends, the line stays down.
pub struct StreamLine<S> {
    /// `None` once the stream has ended.
    connection: Option<Connection<S>>,
    /// Why it ended, until `receive` has reported that.
    unreported: Option<io::Error>,
    timing: Timing,
    /// See [`Connection::rejected_after`].
    pub(super) rejected_after: Option<Duration>,
}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> StreamLine<S> {
    /// Takes over `stream`. Use `Timing::default()` if its rate is unknown.
    pub fn new(stream: S, timing: Timing) -> Self {
        Self::from_attempt(Ok(Connection::new(stream)), timing)
    }

    pub(super) fn from_attempt(attempt: io::Result<Connection<S>>, timing: Timing) -> Self {
        let mut line = Self {
            connection: None,
            unreported: None,
            timing,
            rejected_after: None,
        };
        match attempt {
            Ok(connection) => line.connection = Some(connection),
            Err(error) => line.unreported = Some(error),
        }
        line
    }

    fn end(&mut self, error: io::Error) {
        if let Some(connection) = self.connection.take() {
            self.rejected_after = connection.rejected_after();
        }
        self.unreported = Some(error);
    }

    /// The stream is gone and the user has been told.
    pub(super) fn has_ended(&self) -> bool {
        self.connection.is_none() && self.unreported.is_none()
    }

    pub(super) async fn write(&mut self, frames: &[Frame]) {
        if let Some(connection) = &mut self.connection
            && let Err(error) = connection.send(frames, &self.timing).await
        {
            self.end(error);
        }
    }

    /// `None` once the stream has ended.
    fn poll_connection(&mut self, cx: &mut Context<'_>, event: &mut LineEvent) -> Option<Poll<()>> {
        match self.connection.as_mut()?.poll_event(cx, event) {
            Poll::Pending => Some(Poll::Pending),
            Poll::Ready(Ok(())) => Some(Poll::Ready(())),
            Poll::Ready(Err(error)) => {
                self.end(error);
                None
            }
        }
    }

    pub(super) async fn read(&mut self) -> LineEvent {
        // It is overwritten before it is returned.
        let mut event = LineEvent::Up;
        let has_event = poll_fn(|cx| match self.poll_connection(cx, &mut event) {
            Some(poll) => poll.map(|()| true),
            None => Poll::Ready(false),
        });
        if has_event.await {
            return event;
        }
        match self.unreported.take() {
            Some(error) => LineEvent::Down(error.to_string()),
            None => pending().await,
        }
    }
}

#[async_trait]
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Line for StreamLine<S> {
    async fn send(&mut self, frames: &[Frame]) {
        self.write(frames).await;
    }

    async fn receive(&mut self) -> LineEvent {
        self.read().await
    }

    fn timing(&self) -> Timing {
        self.timing
    }

    fn try_send_in_place(&mut self, frames: &[Frame]) -> bool {
        let Some(connection) = &mut self.connection else {
            return true;
        };
        match connection.try_send(frames) {
            Poll::Ready(Err(error)) => self.end(error),
            Poll::Ready(Ok(())) => {}
            Poll::Pending => {
                connection.is_send_begun = true;
                return false;
            }
        }
        true
    }

    fn poll_receive_in_place(
        &mut self,
        cx: &mut Context<'_>,
        event: &mut LineEvent,
    ) -> Option<Poll<()>> {
        self.poll_connection(cx, event)
    }
}
