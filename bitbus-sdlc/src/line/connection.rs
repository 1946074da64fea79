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

/// A peer that hangs up this soon never meant to serve. One that gives a reason may take longer.
const AT_ONCE: Duration = Duration::from_secs(1);
const WITH_A_REASON: Duration = Duration::from_secs(5);

/// A byte stream with the octet encoding on it.
pub(super) struct Connection<S> {
    pub stream: S,
    decoder: octet::Decoder,
    input: Box<[u8; READ_BYTES]>,
    /// With it, `unread` is of `unwrapped`, and not of `input`.
    wrapping: Option<Box<dyn Wrapping>>,
    revocation: Option<Revocation>,
    unwrapped: Vec<u8>,
    unread: Range<usize>,
    /// Since when it has been open, and what it has heard, until its first frame.
    greeting: Option<(Instant, Greeting)>,
    to_wrap: Vec<u8>,
    output: Vec<u8>,
    written: usize,
    /// `try_send` has begun what the next `send` is given.
    pub is_handed_over: bool,
    pub eager: EagerReads,
}

impl<S: AsyncRead + AsyncWrite + Unpin + 'static> Connection<S> {
    pub fn new(stream: S) -> Self {
        let (input, decoder) = (Box::new([0; READ_BYTES]), octet::Decoder::new());
        let (output, written, is_handed_over, eager) = Default::default();
        let (wrapping, unwrapped, greeting, to_wrap) = Default::default();
        Self {
            stream,
            decoder,
            input,
            wrapping,
            revocation: None,
            unwrapped,
            unread: 0..0,
            greeting,
            to_wrap,
            output,
            written,
            is_handed_over,
            eager,
        }
    }

    /// For a peer that may turn out to expect something else, or say why it hangs up.
    pub fn greeted(stream: S) -> Self {
        Self {
            greeting: Some((Instant::now(), Greeting::default())),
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
    pub fn turned_away_after(&self) -> Option<Duration> {
        let (opened, greeting) = self.greeting.as_ref()?;
        Some(opened.elapsed()).filter(|it| {
            *it < if greeting.text().is_some() {
                WITH_A_REASON
            } else {
                AT_ONCE
            }
        })
    }

    /// A write may fail before the peer's last words have been read.
    fn explain(&mut self, error: io::Error) -> io::Error {
        let Some((_, greeting)) = &mut self.greeting else {
            return error;
        };
        if self.wrapping.is_none()
            && let Ok(count) = read_now(&self.stream, &mut self.input[..])
        {
            greeting.hear(&self.input[..count]);
        }
        greeting.explain(error)
    }

    fn poll_refill(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.unread.is_empty() {
            self.check_key(cx)?;
            let count @ 1.. = ready!(self.poll_input(cx))? else {
                return Poll::Ready(Err(io::Error::new(
                    io::ErrorKind::UnexpectedEof,
                    "the other end hung up",
                )));
            };
            let mut plain = &self.input[..count];
            if let Some(wrapping) = &mut self.wrapping {
                self.unwrapped.clear();
                wrapping.unwrap(plain, &mut self.unwrapped)?;
                plain = &self.unwrapped;
            }
            if let Some((_, greeting)) = &mut self.greeting {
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
        frames.iter().for_each(|frame| octet::encode(frame, plain));
        if let Some(wrapping) = &mut self.wrapping {
            wrapping.wrap(&self.to_wrap, &mut self.output)?;
        }
        Ok(())
    }

    /// The bytes that carry the frames which `encode` was last given.
    pub fn encoded(&self) -> &[u8] {
        &self.output
    }

    /// Puts the next event in `event`.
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
        let (mut rest, mut damaged) = (&plain[self.unread.clone()], None);
        let ends_with_flag = rest.last() == Some(&octet::FLAG);
        let note = |damage, bytes: &[u8]| damaged = Some(Damaged::new(damage, bytes));
        let is_frame = if let LineEvent::Frame(frame) = event {
            self.decoder.decode_into(&mut rest, frame, note)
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
        if can_read_now(&self.stream)
            && let Some(poll) = self
                .eager
                .poll(cx, || read_now(&self.stream, &mut self.input[..]))
        {
            return poll;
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
        if !std::mem::take(&mut self.is_handed_over)
            && let Poll::Ready(result) = self.try_send(frames)
        {
            return result;
        }
        let write = poll_fn(|cx| self.poll_output(cx));
        let limit = WRITE_STALL
            + frames
                .iter()
                .map(|frame| timing.time_of(frame))
                .sum::<Duration>();
        tokio::time::timeout(limit, write)
            .await
            .unwrap_or_else(|_| {
                Err(io::Error::new(
                    io::ErrorKind::TimedOut,
                    "the other end takes no more bytes",
                ))
            })
    }
}
