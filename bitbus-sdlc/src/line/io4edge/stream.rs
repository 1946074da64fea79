//! Turns the device's stream into a line's events.

use super::messages::{Sample, StreamData, flag};
use crate::line::LineEvent;
use crate::{Damage, Damaged, Frame};
use std::time::{Duration, SystemTime};

const LOST: &str = "the adapter has lost frames in its receiver";
const OVERRUN: &str = "the adapter has lost frames, since they were not fetched in time: check the network and this computer's load";
const SKIPPED: &str = "the adapter has left out a part of its stream";

pub struct Stamped {
    pub event: LineEvent,
    /// Only a frame has it.
    pub on_wire_at: Option<SystemTime>,
}

impl Stamped {
    pub fn untimed(event: LineEvent) -> Self {
        Self {
            event,
            on_wire_at: None,
        }
    }
}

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
            events.push(Stamped::untimed(LineEvent::Missed(SKIPPED)));
        }
        if self.started.is_none() {
            self.started = now.checked_sub(Duration::from_micros(data.delivered));
        }

        for sample in data.into_samples()? {
            if sample.flags & flag::FRAMES_LOST != 0 {
                events.push(Stamped::untimed(LineEvent::Missed(LOST)));
            }
            if sample.flags & flag::OVERRUN != 0 {
                events.push(Stamped::untimed(LineEvent::Missed(OVERRUN)));
            }
            let uptime = Duration::from_micros(sample.timestamp);
            events.push(Stamped {
                event: event_of(&sample),
                on_wire_at: self.started.and_then(|started| started.checked_add(uptime)),
            });
        }
        Some(events)
    }
}

fn event_of(sample: &Sample) -> LineEvent {
    let damaged = |damage| LineEvent::Damaged(Damaged::new(damage, &sample.frame));
    if sample.flags & flag::BAD_CRC != 0 {
        return damaged(Damage::Reported);
    }
    let [address, control, info @ ..] = &sample.frame[..] else {
        return damaged(Damage::TooShort);
    };
    match Frame::new(*address, *control, info) {
        Ok(frame) => LineEvent::Frame(frame),
        Err(_) => damaged(Damage::TooLong),
    }
}
