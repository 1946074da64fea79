use crate::report::{FrameReport, timestamp};
use crate::sync::lock;
use bitbus::line::{Line, Tap, Traffic};
use bitbus::wire::{Decoded, describe_frame};
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

const FRAMES_KEPT: usize = 256;

struct LoggedFrame {
    time: SystemTime,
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
        let ring = self.0.clone();
        Tap::new(line, move |traffic| {
            let (sent, decoded) = match traffic {
                Traffic::Sent(frame) => (true, Decoded::Frame(frame.clone())),
                Traffic::Received(frame) => (false, Decoded::Frame(frame.clone())),
                Traffic::Damaged(bytes) => (false, Decoded::Damaged(bytes.clone())),
            };
            let mut ring = lock(&ring);
            ring.truncate(FRAMES_KEPT - 1);
            ring.push_front(LoggedFrame {
                time: SystemTime::now(),
                sent,
                decoded,
            });
        })
    }

    /// Newest first.
    pub(crate) fn recent(&self, line: &str) -> Vec<FrameReport> {
        // Copied first, so that the line never waits for the words.
        let seen: Vec<_> = lock(&self.0)
            .iter()
            .map(|seen| (seen.time, seen.sent, seen.decoded.clone()))
            .collect();
        let report = |(time, sent, decoded): (SystemTime, bool, Decoded)| {
            let (station, text) = match &decoded {
                Decoded::Frame(frame) => (Some(frame.address()), describe_frame(frame)),
                Decoded::Damaged(bytes) => (
                    None,
                    format!(
                        "damaged ({}) {}",
                        bytes.damage(),
                        hex::encode(bytes.bytes())
                    ),
                ),
            };
            FrameReport {
                line: line.to_owned(),
                time: timestamp(time),
                sent,
                station,
                text,
            }
        };
        seen.into_iter().map(report).collect()
    }
}
