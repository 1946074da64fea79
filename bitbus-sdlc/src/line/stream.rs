use super::{Line, LineEvent};
use crate::{Frame, Timing, octet};
use async_trait::async_trait;
use std::future::{pending, poll_fn};
use std::io;
use std::ops::Range;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};

/// Holds a full window of the largest frames.
const READ_BYTES: usize = 4096;
/// How long a write may be held up, beyond its time on the wire, before the line counts as down.
const WRITE_STALL: Duration = Duration::from_secs(2);

/// A byte stream with the octet encoding on it.
pub(super) struct Connection<S> {
    pub stream: S,
    decoder: octet::Decoder,
    input: Box<[u8; READ_BYTES]>,
    unread: Range<usize>,
    output: Vec<u8>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Connection<S> {
    pub fn new(stream: S) -> Self {
        let input = Box::new([0; READ_BYTES]);
        Self { stream, decoder: octet::Decoder::new(), input, unread: 0..0, output: Vec::new() }
    }

    pub fn poll_event(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<LineEvent>> {
        if self.unread.is_empty() {
            let mut buffer = ReadBuf::new(&mut self.input[..]);
            ready!(Pin::new(&mut self.stream).poll_read(cx, &mut buffer))?;
            self.unread = 0..buffer.filled().len();
            if self.unread.is_empty() {
                return Poll::Ready(Err(io::Error::new(
                    io::ErrorKind::UnexpectedEof,
                    "the other end hung up",
                )));
            }
        }
        let mut rest = &self.input[self.unread.clone()];
        let ends_with_flag = rest.last() == Some(&octet::FLAG);
        let decoded = self.decoder.decode(&mut rest);
        self.unread.start = self.unread.end - rest.len();
        Poll::Ready(Ok(match decoded {
            Some(decoded) => decoded.into(),
            None if ends_with_flag => LineEvent::Partial(None),
            None => LineEvent::Partial(self.decoder.pending().first().copied()),
        }))
    }

    pub async fn send(&mut self, frames: &[Frame], timing: &Timing) -> io::Result<()> {
        self.output.clear();
        frames.iter().for_each(|frame| octet::encode(frame, &mut self.output));
        let mut write = pin!(async {
            self.stream.write_all(&self.output).await?;
            self.stream.flush().await
        });
        // Nearly every write completes at once and needs no timer.
        if let Poll::Ready(result) = poll_fn(|cx| Poll::Ready(write.as_mut().poll(cx))).await {
            return result;
        }
        let limit =
            WRITE_STALL + frames.iter().map(|frame| timing.time_of(frame)).sum::<Duration>();
        tokio::time::timeout(limit, write).await.unwrap_or_else(|_| {
            Err(io::Error::new(io::ErrorKind::TimedOut, "the other end takes no more bytes"))
        })
    }
}

/// Any byte stream as a line, in the octet encoding. When the stream ends, the line stays down.
pub struct StreamLine<S> {
    connection: Option<Connection<S>>,
    unreported: Option<io::Error>,
    timing: Timing,
}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> StreamLine<S> {
    /// Takes over `stream`. Use `Timing::default()` if its rate is unknown.
    pub fn new(stream: S, timing: Timing) -> Self {
        Self::from_attempt(Ok(stream), timing)
    }

    pub(super) fn from_attempt(attempt: io::Result<S>, timing: Timing) -> Self {
        match attempt {
            Ok(stream) => {
                Self { connection: Some(Connection::new(stream)), unreported: None, timing }
            }
            Err(error) => Self { connection: None, unreported: Some(error), timing },
        }
    }

    /// The stream is gone and the user has been told.
    pub(super) fn has_ended(&self) -> bool {
        self.connection.is_none() && self.unreported.is_none()
    }

    pub(super) async fn write(&mut self, frames: &[Frame]) {
        if let Some(connection) = &mut self.connection
            && let Err(error) = connection.send(frames, &self.timing).await
        {
            (self.connection, self.unreported) = (None, Some(error));
        }
    }

    pub(super) async fn read(&mut self) -> LineEvent {
        if let Some(connection) = &mut self.connection {
            match poll_fn(|cx| connection.poll_event(cx)).await {
                Ok(event) => return event,
                Err(error) => (self.connection, self.unreported) = (None, Some(error)),
            }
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
}
