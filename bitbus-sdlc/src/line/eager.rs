//! Reading an answer that comes sooner than the runtime could report it.

use super::serial::SerialStream;
use socket2::SockRef;
use std::any::Any;
use std::io::{self, ErrorKind, Read};
use std::task::{Context, Poll};
use tokio::net::TcpStream;

/// Reads that may find nothing before the wait is left to the runtime: about 100 µs.
const TRIES: u8 = 128;
/// After tries that all failed, up to 2¹² sends pass before the next are made.
const MAX_DOUBLINGS: u8 = 12;

/// Reads what has arrived, without asking the runtime. Other kinds of stream find nothing.
pub(super) fn read_now(stream: &impl Any, buffer: &mut [u8]) -> io::Result<usize> {
    let stream: &dyn Any = stream;
    if let Some(socket) = stream.downcast_ref::<TcpStream>() {
        return (&*SockRef::from(socket)).read(buffer);
    }
    if let Some(port) = stream.downcast_ref::<SerialStream>() {
        return port.read_now(buffer);
    }
    Err(ErrorKind::WouldBlock.into())
}

pub(super) fn can_read_now(stream: &impl Any) -> bool {
    let stream: &dyn Any = stream;
    stream.is::<TcpStream>() || stream.is::<SerialStream>()
}

/// On one computer an answer takes less time than going to sleep and being woken. So after a send
/// the stream is read again and again for a moment, with the other tasks running in between. Where
/// that finds nothing, as on a real line or at rest, it is tried ever more rarely.
#[derive(Default)]
pub(super) struct EagerReads {
    state: State,
    /// Rises with each series of tries that finds nothing, and falls with each that finds an answer.
    doublings: u8,
    /// Sends that are still to pass with no tries after them.
    sends_to_skip: u16,
}

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Off,
    /// No answer can be there yet.
    JustSent,
    TriesLeft(u8),
}

impl EagerReads {
    pub fn sent(&mut self) {
        self.state = if self.sends_to_skip == 0 {
            State::JustSent
        } else {
            State::Off
        };
        self.sends_to_skip = self.sends_to_skip.saturating_sub(1);
    }

    /// Whether the next poll is sure not to leave the task asleep.
    pub fn is_active(&self) -> bool {
        matches!(self.state, State::JustSent | State::TriesLeft(1..))
    }

    /// `None` if the runtime is to be asked.
    pub fn poll(
        &mut self,
        cx: &Context<'_>,
        read: impl FnOnce() -> io::Result<usize>,
    ) -> Option<Poll<io::Result<usize>>> {
        let is_nothing = |error: &io::Error| {
            matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
        };
        self.state = match std::mem::take(&mut self.state) {
            State::Off => return None,
            State::JustSent => State::TriesLeft(TRIES),
            State::TriesLeft(0) => {
                self.doublings = (self.doublings + 1).min(MAX_DOUBLINGS);
                self.sends_to_skip = 1 << self.doublings;
                return None;
            }
            State::TriesLeft(left) => match read() {
                Err(error) if is_nothing(&error) => State::TriesLeft(left - 1),
                result => {
                    self.doublings = self.doublings.saturating_sub(1);
                    return Some(Poll::Ready(result));
                }
            },
        };
        cx.waker().wake_by_ref();
        Some(Poll::Pending)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::task::Waker;

    /// The reads made for each of `sends`, on a line whose answers come at read `answer_at`.
    fn reads(eager: &mut EagerReads, sends: usize, answer_at: usize) -> Vec<usize> {
        let one_send = |_| {
            let mut reads = 0;
            let mut read = || {
                reads += 1;
                if reads == answer_at {
                    Ok(1)
                } else {
                    Err(ErrorKind::WouldBlock.into())
                }
            };
            eager.sent();
            while let Some(Poll::Pending) =
                eager.poll(&Context::from_waker(Waker::noop()), &mut read)
            {}
            reads
        };
        (0..sends).map(one_send).collect()
    }

    #[test]
    fn a_slow_line_is_left_alone_and_a_quick_one_is_found_again() {
        let mut eager = EagerReads::default();
        assert_eq!(reads(&mut eager, 100, 3), [3; 100]);
        let wasted: usize = reads(&mut eager, 100_000, usize::MAX).iter().sum();
        assert!(wasted < 5000, "{wasted}");
        assert_eq!(reads(&mut eager, 4200, 3)[4100..], [3; 100]);
    }
}
