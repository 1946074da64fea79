//! One open byte stream, with frames in the octet encoding on it.
//!
//! Bytes come from the stream into `input`, through the wrapping (if there is one) into `unwrapped`,
//! and then to the decoder. They go out the same way backwards. The buffers are reused, so a frame
//! costs no allocation.

use super::LineEvent;
use super::eager::{EagerReads, can_read_now, read_now};
use super::greeting::Greeting;
use super::keyed::Revocation;
use super::wrapping::Wrapping;
use crate::{Damaged, Frame, FrameKind, Timing, octet};
use std::future::poll_fn;
use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Instant;

/// Holds a full window of the largest frames.
const READ_BYTES: usize = 4096;
/// How long a write may be held up, beyond its time on the wire, before the line counts as down.
const WRITE_STALL: Duration = Duration::from_secs(2);

/// A peer that hangs up this soon never meant to serve.
const REJECTION_TIME: Duration = Duration::from_secs(1);
/// One that gives a reason may take longer.
const EXPLAINED_REJECTION_TIME: Duration = Duration::from_secs(5);

/// A byte stream with the octet encoding on it.
pub(super) struct Connection<S> {
    pub stream: S,
    wrapping: Option<Box<dyn Wrapping>>,
    /// Completes when the connection's key is taken away.
    revocation: Option<Revocation>,
    /// What the peer has sent before its first frame. `None` once that has come.
    greeting: Option<Greeting>,
    opened_at: Instant,

    /// What the last read gave.
    input: Box<[u8; READ_BYTES]>,
    /// The same without its wrapping.
    unwrapped: Vec<u8>,
    /// What the decoder has yet to see: of `unwrapped` if there is a wrapping, or else of `input`.
    unread: Range<usize>,
    decoder: octet::Decoder,
    pub eager: EagerReads,

    /// The frames being sent, before they are wrapped.
    to_wrap: Vec<u8>,
    /// The same as they go on the stream, which has taken the first `written` bytes.
    output: Vec<u8>,
    written: usize,
    /// `try_send` has begun to write the frames that the next `send` is given.
    pub is_send_begun: bool,
}

impl<S: AsyncRead + AsyncWrite + Unpin + 'static> Connection<S> {
    pub fn new(stream: S) -> Self {
        Self {
            stream,
            wrapping: None,
            revocation: None,
            greeting: None,
            opened_at: Instant::now(),
            input: Box::new([0; READ_BYTES]),
            unwrapped: Vec::new(),
            unread: 0..0,
            decoder: octet::Decoder::new(),
            eager: EagerReads::default(),
            to_wrap: Vec::new(),
            output: Vec::new(),
            written: 0,
            is_send_begun: false,
        }
    }

    /// For a peer that may turn out to expect something else, or say why it hangs up.
    pub fn greeted(stream: S) -> Self {
        Self {
            greeting: Some(Greeting::default()),
            ..Self::new(stream)
        }
    }

    pub fn wrapped(stream: S, wrapping: impl Wrapping + 'static) -> Self {
        Self {
            wrapping: Some(Box::new(wrapping)),
            ..Self::greeted(stream)
        }
    }

    /// It ends when its key is taken away.
    pub fn until(self, revocation: Revocation) -> Self {
        Self {
            revocation: Some(revocation),
            ..self
        }
    }

    fn check_key(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        let Some(revocation) = &mut self.revocation else {
            return Ok(());
        };
        let Poll::Ready(reason) = Pin::new(revocation).poll(cx) else {
            return Ok(());
        };
        self.revocation = None;
        let reason = reason.unwrap_or_else(|_| "its key can no longer be checked".to_owned());
        Err(io::Error::new(io::ErrorKind::InvalidData, reason))
    }

    pub fn is_wrapped(&self) -> bool {
        self.wrapping.is_some()
    }

    /// For one that has ended: how long it lasted, if that was too short to count as a connection.
    pub fn rejected_after(&self) -> Option<Duration> {
        let greeting = self.greeting.as_ref()?;
        let limit = match greeting.text() {
            Some(_) => EXPLAINED_REJECTION_TIME,
            None => REJECTION_TIME,
        };
        let lasted = self.opened_at.elapsed();
        (lasted < limit).then_some(lasted)
    }

    /// Adds the peer's reason for hanging up, if it gave one. A write may fail before that was read.
    fn explain(&mut self, error: io::Error) -> io::Error {
        let Some(greeting) = &mut self.greeting else {
            return error;
        };
        if self.wrapping.is_none()
            && let Ok(count) = read_now(&self.stream, &mut self.input[..])
        {
            greeting.hear(&self.input[..count]);
        }
        greeting.explain(error)
    }

    /// Reads until there is something for the decoder.
    fn poll_refill(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.unread.is_empty() {
            self.check_key(cx)?;
            let count = ready!(self.poll_input(cx))?;
            if count == 0 {
                let error = io::Error::new(io::ErrorKind::UnexpectedEof, "the other end hung up");
                return Poll::Ready(Err(error));
            }

            let mut plain = &self.input[..count];
            if let Some(wrapping) = &mut self.wrapping {
                self.unwrapped.clear();
                wrapping.unwrap(plain, &mut self.unwrapped)?;
                plain = &self.unwrapped;
            }
            if let Some(greeting) = &mut self.greeting {
                greeting.hear(plain);
                greeting.check()?;
            }
            self.unread = 0..plain.len();
        }
        Poll::Ready(Ok(()))
    }

    pub fn encode(&mut self, frames: &[Frame]) -> io::Result<()> {
        self.output.clear();
        self.to_wrap.clear();
        let plain = if self.wrapping.is_some() {
            &mut self.to_wrap
        } else {
            &mut self.output
        };
        for frame in frames {
            octet::encode(frame, plain);
        }
        if let Some(wrapping) = &mut self.wrapping {
            wrapping.wrap(&self.to_wrap, &mut self.output)?;
        }
        Ok(())
    }

    /// The bytes that carry the frames which `encode` was last given.
    pub fn encoded(&self) -> &[u8] {
        &self.output
    }

    /// Puts the next event in `event`. A frame is decoded in place, since it is too large to move.
    pub fn poll_event(
        &mut self,
        cx: &mut Context<'_>,
        event: &mut LineEvent,
    ) -> Poll<io::Result<()>> {
        ready!(self.poll_refill(cx)).map_err(|error| self.explain(error))?;

        if !matches!(event, LineEvent::Frame(_)) {
            *event = LineEvent::Frame(Frame::bare(0, FrameKind::Ui));
        }
        let plain = if self.wrapping.is_some() {
            &self.unwrapped[..]
        } else {
            &self.input[..]
        };
        let mut rest = &plain[self.unread.clone()];
        let ends_with_flag = rest.last() == Some(&octet::FLAG);
        let mut damaged = None;
        let note_damage = |damage, bytes: &[u8]| damaged = Some(Damaged::new(damage, bytes));
        let is_frame = if let LineEvent::Frame(frame) = event {
            self.decoder.decode_into(&mut rest, frame, note_damage)
        } else {
            false
        };
        self.unread.start = self.unread.end - rest.len();

        if is_frame {
            self.greeting = None;
        } else {
            *event = match damaged {
                Some(damaged) => LineEvent::Damaged(damaged),
                None if ends_with_flag => LineEvent::Partial(None),
                None => LineEvent::Partial(self.decoder.pending().first().copied()),
            };
        }
        Poll::Ready(Ok(()))
    }

    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
        if can_read_now(&self.stream) {
            let read = || read_now(&self.stream, &mut self.input[..]);
            if let Some(poll) = self.eager.poll(cx, read) {
                return poll;
            }
        }
        let mut buffer = ReadBuf::new(&mut self.input[..]);
        Pin::new(&mut self.stream)
            .poll_read(cx, &mut buffer)
            .map_ok(|()| buffer.filled().len())
    }

    /// Nearly every write completes at once and needs no timer. If not, `send` takes it up.
    pub fn try_send(&mut self, frames: &[Frame]) -> Poll<io::Result<()>> {
        self.eager.sent();
        self.encode(frames)?;
        self.written = 0;
        self.poll_output(&mut Context::from_waker(Waker::noop()))
            .map_err(|error| self.explain(error))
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
        let is_begun = std::mem::take(&mut self.is_send_begun);
        if !is_begun && let Poll::Ready(result) = self.try_send(frames) {
            return result;
        }

        let time_on_wire: Duration = frames.iter().map(|frame| timing.time_of(frame)).sum();
        let write = poll_fn(|cx| self.poll_output(cx));
        match tokio::time::timeout(WRITE_STALL + time_on_wire, write).await {
            Ok(result) => result,
            Err(_) => Err(io::Error::new(
                io::ErrorKind::TimedOut,
                "the other end takes no more bytes",
            )),
        }
    }
}
