//! A line's most recent frames, for the page and the API.

use crate::report::{FrameReport, timestamp};
use bitbus::line::{Line, Tap, Traffic};
use bitbus::wire::{Decoded, describe_frame};
use bitbus_core::internal::lock;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

const MAX_FRAMES: usize = 256;

#[derive(Clone)]
struct LoggedFrame {
    time: SystemTime,
    /// The master sent it.
    sent: bool,
    decoded: Decoded,
}

/// A line's most recent frames, for [`ServedLine::frames`](crate::ServedLine::frames). They are put
/// into words only when someone looks.
#[derive(Clone, Default)]
pub struct FrameLog(Arc<Mutex<VecDeque<LoggedFrame>>>);

impl FrameLog {
    /// An empty log. Its clones share its frames.
    pub fn new() -> Self {
        Self::default()
    }

    /// Wraps a line, so that its frames are logged here. Start the master on the result.
    pub fn tap<L: Line>(&self, line: L) -> impl Line + use<L> {
        let frames = self.0.clone();
        Tap::new(line, move |traffic| {
            let sent = matches!(traffic, Traffic::Sent(_));
            let decoded = match traffic {
                Traffic::Sent(frame) | Traffic::Received(frame) => Decoded::Frame(frame.clone()),
                Traffic::Damaged(bytes) => Decoded::Damaged(bytes.clone()),
            };
            let mut frames = lock(&frames);
            frames.truncate(MAX_FRAMES - 1);
            frames.push_front(LoggedFrame {
                time: SystemTime::now(),
                sent,
                decoded,
            });
        })
    }

    /// Newest first.
    pub(crate) fn recent(&self, line: &str) -> Vec<FrameReport> {
        // They are copied first, so that the line never waits while they are put into words.
        let frames = lock(&self.0).clone();
        frames.iter().map(|frame| frame.report(line)).collect()
    }
}

impl LoggedFrame {
    fn report(&self, line: &str) -> FrameReport {
        let (station, text) = match &self.decoded {
            Decoded::Frame(frame) => (Some(frame.address()), describe_frame(frame)),
            Decoded::Damaged(damaged) => {
                let bytes = hex::encode(damaged.bytes());
                (None, format!("damaged ({}) {bytes}", damaged.damage()))
            }
        };
        FrameReport {
            line: line.to_owned(),
            time: timestamp(self.time),
            sent: self.sent,
            station,
            text,
        }
    }
}
