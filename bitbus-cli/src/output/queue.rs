//! Lines on their way to a stream that may stall, as a terminal does at Ctrl-S and a pipe whose
//! reader has stopped. Only the queue's own thread ever waits for it.

use bitbus_core::internal::lock;
use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Bytes that may wait: about ten thousand lines.
const MAX_WAITING: usize = 1 << 20;
/// For a stream that another program has made non-blocking.
const RETRY_PAUSE: Duration = Duration::from_millis(20);

#[derive(Default)]
struct Backlog {
    lines: VecDeque<Vec<u8>>,
    bytes: usize,
    /// Since the last of `lines`. Once one is dropped all are, until the gap has been reported.
    dropped: u64,
    is_writing: bool,
}

impl Backlog {
    fn is_empty(&self) -> bool {
        self.lines.is_empty() && self.dropped == 0
    }
}

#[derive(Default)]
pub struct LineQueue {
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

impl LineQueue {
    /// `report_gap` is called on the queue's thread, where lines are missing and with their count.
    pub fn start<W: Write + Send + 'static>(
        mut stream: W,
        report_gap: fn(&mut W, u64),
    ) -> io::Result<Arc<Self>> {
        let queue = Arc::new(Self::default());
        let own = queue.clone();
        std::thread::Builder::new()
            .name("log".into())
            .spawn(move || {
                loop {
                    match own.take() {
                        Next::Line(line) => write_patiently(&mut stream, &line),
                        Next::Gap(count) => report_gap(&mut stream, count),
                    }
                }
            })?;
        Ok(queue)
    }

    /// It never waits for the stream.
    pub fn push(&self, line: &[u8]) {
        let mut backlog = lock(&self.backlog);
        if backlog.dropped > 0 || backlog.bytes + line.len() > MAX_WAITING {
            backlog.dropped += 1;
        } else {
            backlog.bytes += line.len();
            backlog.lines.push_back(line.to_owned());
        }
        if !backlog.is_writing {
            self.changed.notify_all();
        }
    }

    /// Waits until all is written, but not past `deadline`.
    pub fn flush(&self, deadline: Instant) {
        let patience = deadline.saturating_duration_since(Instant::now());
        let is_busy = |backlog: &mut Backlog| backlog.is_writing || !backlog.is_empty();
        drop(
            self.changed
                .wait_timeout_while(lock(&self.backlog), patience, is_busy),
        );
    }

    fn take(&self) -> Next {
        let mut backlog = lock(&self.backlog);
        backlog.is_writing = false;
        if backlog.is_empty() {
            self.changed.notify_all();
        }
        let woken = self
            .changed
            .wait_while(backlog, |backlog| backlog.is_empty());
        let mut backlog = woken.unwrap_or_else(PoisonError::into_inner);
        backlog.is_writing = true;
        match backlog.lines.pop_front() {
            Some(line) => {
                backlog.bytes -= line.len();
                Next::Line(line)
            }
            None => Next::Gap(std::mem::take(&mut backlog.dropped)),
        }
    }
}

enum Next {
    Line(Vec<u8>),
    Gap(u64),
}

/// A stream that is closed is no reason to stop the laboratory, and there is nobody to tell.
pub fn write_patiently(stream: &mut impl Write, mut bytes: &[u8]) {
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
        let queue = LineQueue::start(writer, |pipe, count| writeln!(pipe, "-{count}").unwrap());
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
