//! Lines on their way to a stream that may stall, as a terminal does at Ctrl-S and a pipe whose
//! reader has stopped. Only the queue's own thread ever waits for it.

use bitbus_core::internal::lock;
use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

/// About ten thousand lines.
const MAX_WAITING_BYTES: usize = 1 << 20;
/// The pause before another try at a full stream that some other program has made non-blocking.
const RETRY_PAUSE: Duration = Duration::from_millis(20);

#[derive(Default)]
struct State {
    lines: VecDeque<Vec<u8>>,
    /// The length of all of `lines`, at most [`MAX_WAITING_BYTES`].
    bytes: usize,
    /// The lines that were dropped after the last of `lines`. Once one is dropped, all are until
    /// the gap has been reported, so that there is never more than one gap.
    dropped: u64,
    /// The thread has taken something that it has not finished writing.
    is_writing: bool,
}

impl State {
    fn is_empty(&self) -> bool {
        self.lines.is_empty() && self.dropped == 0
    }
}

/// What the queue's thread writes next.
enum Entry {
    Line(Vec<u8>),
    /// This many lines are missing here.
    Gap(u64),
}

#[derive(Default)]
pub struct LineQueue {
    state: Mutex<State>,
    /// Wakes the thread when there is work, and those who flush when there is none left.
    changed: Condvar,
}

impl LineQueue {
    /// Starts the thread that writes to `stream`. Where lines are missing, it calls `report_gap`
    /// with their count.
    pub fn start(
        mut stream: Box<dyn Write + Send>,
        report_gap: fn(&mut dyn Write, u64),
    ) -> io::Result<Arc<Self>> {
        let queue = Arc::new(Self::default());
        let shared = queue.clone();
        let write_for_ever = move || {
            loop {
                match shared.take() {
                    Entry::Line(line) => write_or_drop(&mut stream, &line),
                    Entry::Gap(count) => report_gap(&mut stream, count),
                }
            }
        };
        std::thread::Builder::new()
            .name("log".into())
            .spawn(write_for_ever)?;
        Ok(queue)
    }

    /// Queues `line`, or drops and counts it. It never waits for the stream.
    pub fn push(&self, line: &[u8]) {
        let mut state = lock(&self.state);
        if state.dropped > 0 || state.bytes + line.len() > MAX_WAITING_BYTES {
            state.dropped += 1;
        } else {
            state.bytes += line.len();
            state.lines.push_back(line.to_owned());
        }
        // A thread that is writing looks again before it sleeps.
        if !state.is_writing {
            self.changed.notify_all();
        }
    }

    /// Waits until all is written, but not past `deadline`.
    pub fn flush(&self, deadline: Instant) {
        let timeout = deadline.saturating_duration_since(Instant::now());
        let is_busy = |state: &mut State| state.is_writing || !state.is_empty();
        let state = lock(&self.state);
        drop(self.changed.wait_timeout_while(state, timeout, is_busy));
    }

    /// Notes that the previous entry is written, and waits for the next.
    fn take(&self) -> Entry {
        let mut state = lock(&self.state);
        state.is_writing = false;
        if state.is_empty() {
            self.changed.notify_all();
        }

        let mut state = self
            .changed
            .wait_while(state, |state| state.is_empty())
            .unwrap_or_else(PoisonError::into_inner);
        state.is_writing = true;
        let Some(line) = state.lines.pop_front() else {
            debug_assert_eq!(state.bytes, 0);
            return Entry::Gap(std::mem::take(&mut state.dropped));
        };
        state.bytes -= line.len();
        Entry::Line(line)
    }
}

/// Writes all of `bytes`, however long that takes, unless the stream is closed. That is no reason
/// to stop the laboratory, and there is nobody to tell.
pub fn write_or_drop(stream: &mut dyn Write, mut bytes: &[u8]) {
    while !bytes.is_empty() {
        match stream.write(bytes) {
            Ok(count @ 1..) => bytes = &bytes[count..],
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                std::thread::sleep(RETRY_PAUSE);
            }
            _ => return,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::{BufRead, BufReader};

    #[test]
    fn each_line_is_written_in_order_or_counted_where_it_is_missing() {
        const COUNT: u64 = 300_000;
        let (reader, writer) = io::pipe().unwrap();
        let queue = LineQueue::start(Box::new(writer), |pipe, count| {
            writeln!(pipe, "-{count}").unwrap();
        });
        let queue = queue.unwrap();
        for number in 0..COUNT {
            queue.push(format!("{number}\n").as_bytes());
        }
        queue.flush(Instant::now() + Duration::from_millis(10));

        let mut lines = BufReader::new(reader).lines().map(Result::unwrap);
        let mut expected = 0;
        let mut dropped = 0;
        while expected < COUNT {
            let line = lines.next().unwrap();
            if let Some(count) = line.strip_prefix('-') {
                dropped += count.parse::<u64>().unwrap();
                expected += count.parse::<u64>().unwrap();
            } else {
                assert_eq!(line, expected.to_string());
                expected += 1;
            }
        }
        assert!(expected == COUNT && dropped > 0, "{expected} {dropped}");
        queue.push(b"again\n");
        assert_eq!(lines.next().unwrap(), "again");
    }
}
