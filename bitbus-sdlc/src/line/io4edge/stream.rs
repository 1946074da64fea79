//! Turns the device's stream into a line's events.

use super::messages::{Sample, StreamData, flag};
use crate::line::LineEvent;
use crate::{Damage, Damaged, Frame};
use std::time::{Duration, SystemTime};

const LOST: &str = "the adapter has lost frames in its receiver";
const OVERRUN: &str = "the adapter has lost frames, since they were not fetched in time: check the network and this computer's load";
const SKIPPED: &str = "the adapter has left out a part of its stream";

/// With the time on the wire, for a frame.
pub type Stamped = (LineEvent, Option<SystemTime>);

#[derive(Default)]
pub struct Stream {
    next_sequence: Option<u32>,
    /// When the device started, by this computer's clock. It stays, so that intervals are exact.
    started: Option<SystemTime>,
}

impl Stream {
    /// `None` if the data is not a `bitbusSniffer`'s.
    pub fn events(&mut self, data: StreamData, now: SystemTime) -> Option<Vec<Stamped>> {
        let expected = self.next_sequence.replace(data.sequence.wrapping_add(1));
        let mut events = Vec::new();
        if expected.is_some_and(|expected| expected != data.sequence) {
            events.push((LineEvent::Missed(SKIPPED), None));
        }
        self.started = self
            .started
            .or(now.checked_sub(Duration::from_micros(data.delivered)));
        for sample in data.into_samples()? {
            let losses = [(flag::FRAMES_LOST, LOST), (flag::OVERRUN, OVERRUN)].into_iter();
            let losses = losses.filter(|(flag, _)| sample.flags & flag != 0);
            events.extend(losses.map(|(_, reason)| (LineEvent::Missed(reason), None)));
            let stamp = self
                .started
                .and_then(|it| it.checked_add(Duration::from_micros(sample.timestamp)));
            events.push((frame(&sample), stamp));
        }
        Some(events)
    }
}

fn frame(
    Sample {
        flags,
        frame: bytes,
        ..
    }: &Sample,
) -> LineEvent {
    let frame = match &bytes[..] {
        _ if flags & flag::BAD_CRC != 0 => Err(Damage::Reported),
        [address, control, info @ ..] => {
            Frame::new(*address, *control, info).map_err(|_| Damage::TooLong)
        }
        _ => Err(Damage::TooShort),
    };
    frame.map_or_else(
        |damage| LineEvent::Damaged(Damaged::new(damage, bytes)),
        LineEvent::Frame,
    )
}
