use super::eager::{EagerReads, can_read_now, read_now};
use super::{Line, LineEvent};
use crate::{Damaged, Frame, FrameKind, Timing, octet};
use async_trait::async_trait;
use std::future::{pending, poll_fn};
use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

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
    written: usize,
    /// `try_send` has begun what the next `send` is given.
    is_handed_over: bool,
    pub eager: EagerReads,
}

impl<S: AsyncRead + AsyncWrite + Unpin + 'static> Connection<S> {
    pub fn new(stream: S) -> Self {
        let (input, decoder) = (Box::new([0; READ_BYTES]), octet::Decoder::new());
        let (output, written, is_handed_over, eager) = Default::default();
        Self { stream, decoder, input, unread: 0..0, output, written, is_handed_over, eager }
    }

    /// Puts the next event in `event`.
    pub fn poll_event(
        &mut self,
        cx: &mut Context<'_>,
        event: &mut LineEvent,
    ) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            self.unread = 0..ready!(self.poll_input(cx))?;
            if self.unread.is_empty() {
                return Poll::Ready(Err(io::Error::new(
                    io::ErrorKind::UnexpectedEof,
                    "the other end hung up",
                )));
            }
        }
        if !matches!(event, LineEvent::Frame(_)) {
            *event = LineEvent::Frame(Frame::bare(0, FrameKind::Ui));
        }
        let (mut rest, mut damaged) = (&self.input[self.unread.clone()], None);
        let ends_with_flag = rest.last() == Some(&octet::FLAG);
        let note = |damage, bytes: &[u8]| damaged = Some(Damaged::new(damage, bytes));
        let is_frame = if let LineEvent::Frame(frame) = event {
            self.decoder.decode_into(&mut rest, frame, note)
        } else {
            false
        };
        self.unread.start = self.unread.end - rest.len();
        if !is_frame {
            *event = match damaged {
                Some(damaged) => LineEvent::Damaged(damaged),
                None if ends_with_flag => LineEvent::Partial(None),
                None => LineEvent::Partial(self.decoder.pending().first().copied()),
            };
        }
        Poll::Ready(Ok(()))
    }

    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
        if can_read_now(&self.stream)
            && let Some(poll) = self.eager.poll(cx, || read_now(&self.stream, &mut self.input[..]))
        {
            return poll;
        }
        let mut buffer = ReadBuf::new(&mut self.input[..]);
        Pin::new(&mut self.stream).poll_read(cx, &mut buffer).map_ok(|()| buffer.filled().len())
    }

    /// Nearly every write completes at once and needs no timer. If not, `send` takes it up.
    fn try_send(&mut self, frames: &[Frame]) -> Poll<io::Result<()>> {
        self.eager.sent();
        self.output.clear();
        frames.iter().for_each(|frame| octet::encode(frame, &mut self.output));
        self.written = 0;
        self.poll_output(&mut Context::from_waker(Waker::noop()))
    }

    fn poll_output(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while let rest @ [_, ..] = &self.output[self.written..] {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, rest))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => self.written = (self.written + count).min(self.output.len()),
            }
        }
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    pub async fn send(&mut self, frames: &[Frame], timing: &Timing) -> io::Result<()> {
        // Taken, so that a send which is dropped half way does not stand in for the next.
        if !std::mem::take(&mut self.is_handed_over)
            && let Poll::Ready(result) = self.try_send(frames)
        {
            return result;
        }
        let write = poll_fn(|cx| self.poll_output(cx));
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

    /// `None` once the stream has ended.
    fn poll_connection(&mut self, cx: &mut Context<'_>, event: &mut LineEvent) -> Option<Poll<()>> {
        match self.connection.as_mut()?.poll_event(cx, event) {
            Poll::Ready(Err(error)) => (self.connection, self.unreported) = (None, Some(error)),
            poll => return Some(poll.map(drop)),
        }
        None
    }

    pub(super) async fn read(&mut self) -> LineEvent {
        let mut event = LineEvent::Up;
        let poll = |cx: &mut Context<'_>| {
            self.poll_connection(cx, &mut event).map_or(Poll::Ready(false), |it| it.map(|()| true))
        };
        if poll_fn(poll).await {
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
        let Some(connection) = &mut self.connection else { return true };
        match connection.try_send(frames) {
            Poll::Ready(Err(error)) => (self.connection, self.unreported) = (None, Some(error)),
            Poll::Ready(Ok(())) => {}
            Poll::Pending => {
                connection.is_handed_over = true;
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
