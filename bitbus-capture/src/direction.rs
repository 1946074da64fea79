//! Works out who sent each frame. Both directions carry the station's address, so nothing says.

use crate::event::CapturedFrame;
use bitbus::wire::message::Header;
use bitbus::wire::{BROADCAST, Decoded, Frame, FrameKind, describe_message};
use serde::Serialize;

/// A frame this many times later than answers usually come is the master trying again.
const LATE: f64 = 10.0;

/// Who sent a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    /// The master did.
    ToStation,
    /// The station did.
    FromStation,
}

impl Direction {
    fn opposite(self) -> Self {
        if self == Self::ToStation {
            Self::FromStation
        } else {
            Self::ToStation
        }
    }
}

/// What can be told about a frame from those before it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Annotation {
    /// Next to a lost frame it can be wrong.
    pub direction: Direction,
    /// It repeats what its sender has sent before.
    pub is_retry: bool,
    /// For the first frame of an answer: the seconds since the poll.
    pub response_time: Option<f64>,
    /// The station whose poll this frame shows to have gone unanswered.
    pub unanswered: Option<u8>,
}

/// One end's sequence numbers, as far as they have been seen.
#[derive(Clone, Copy, Default)]
struct Sequence {
    nr: Option<u8>,
    /// The number after its newest I-frame.
    next_ns: Option<u8>,
}

struct Previous {
    address: Option<u8>,
    control: Option<u8>,
    direction: Direction,
    ends_turn: bool,
    end: f64,
}

pub struct TurnTracker {
    previous: Option<Previous>,
    /// By address and direction.
    numbers: Vec<[Sequence; 2]>,
    usual_response: Option<f64>,
}

/// What the frame itself says about its sender.
fn evident_direction(frame: &Frame) -> Option<Direction> {
    match frame.kind() {
        FrameKind::Disc | FrameKind::Snrm | FrameKind::Ui => Some(Direction::ToStation),
        FrameKind::Ua | FrameKind::Frmr => Some(Direction::FromStation),
        _ => {
            let (header, _) = describe_message(frame).and(Header::parse(frame.info()).ok())?;
            Some(if header.is_reply() {
                Direction::FromStation
            } else {
                Direction::ToStation
            })
        }
    }
}

fn ns_and_nr(frame: &Frame) -> Option<(Option<u8>, u8)> {
    match frame.kind() {
        FrameKind::Information { ns, nr } => Some((Some(ns), nr)),
        FrameKind::Rr { nr } | FrameKind::Rnr { nr } => Some((None, nr)),
        _ => None,
    }
}

impl TurnTracker {
    pub fn new() -> Self {
        Self {
            previous: None,
            numbers: vec![Default::default(); 256],
            usual_response: None,
        }
    }

    pub fn annotate(&mut self, captured: &CapturedFrame) -> Annotation {
        let frame = if let Decoded::Frame(frame) = &captured.decoded {
            Some(frame)
        } else {
            None
        };
        let (address, control) = (frame.map(Frame::address), frame.map(Frame::control));
        let previous = self.previous.take();
        let gap = previous
            .as_ref()
            .map_or(0.0, |previous| (captured.time - previous.end).max(0.0));
        let same_station = previous.as_ref().filter(|previous| {
            address.is_none() || previous.address.is_none_or(|it| Some(it) == address)
        });
        let was_polled =
            |previous: &&Previous| previous.direction == Direction::ToStation && previous.ends_turn;
        let is_late = self.usual_response.is_some_and(|usual| gap > LATE * usual);

        // An RR can be answered by its twin, but an I-frame cannot.
        let is_information = control.is_some_and(|control| control & 1 == 0);
        let by_turn = match same_station {
            None => Direction::ToStation,
            Some(previous) if !previous.ends_turn => previous.direction,
            Some(poll)
                if was_polled(&poll) && (is_late || is_information) && poll.control == control =>
            {
                Direction::ToStation
            }
            Some(previous) => previous.direction.opposite(),
        };
        let direction = frame.map_or(by_turn, |frame| {
            let contradicted = !self.fits(frame, by_turn) && self.fits(frame, by_turn.opposite());
            evident_direction(frame).unwrap_or(if contradicted {
                by_turn.opposite()
            } else {
                by_turn
            })
        });

        let answers = direction == Direction::FromStation;
        let response_time = same_station
            .filter(was_polled)
            .filter(|_| answers)
            .map(|_| gap);
        if let Some(time) = response_time {
            self.usual_response = Some(
                self.usual_response
                    .map_or(time, |usual| usual + (time - usual) / 8.0),
            );
        }
        let unanswered = previous
            .as_ref()
            .filter(was_polled)
            .filter(|_| !answers)
            .and_then(|poll| poll.address);
        let repeats_poll =
            unanswered.is_some() && same_station.is_some_and(|poll| poll.control == control);
        let is_retry = frame.is_some_and(|frame| self.count(frame, direction) || repeats_poll);
        let ends_turn = frame.is_none_or(|frame| frame.ends_turn() && frame.address() != BROADCAST);
        self.previous = Some(Previous {
            address,
            control,
            direction,
            ends_turn,
            end: captured.time + captured.duration.unwrap_or(0.0),
        });
        Annotation {
            direction,
            is_retry,
            response_time,
            unanswered,
        }
    }

    /// Whether its numbers are what that end would send: it expects what it did, or the other's next.
    fn fits(&self, frame: &Frame, direction: Direction) -> bool {
        let ends = self.numbers[usize::from(frame.address())];
        let (own, other) = (
            ends[direction as usize],
            ends[direction.opposite() as usize],
        );
        ns_and_nr(frame)
            .is_none_or(|(_, nr)| own.nr.is_none_or(|last| last == nr) || other.next_ns == Some(nr))
    }

    /// Notes its numbers, and says whether it is an I-frame that has been sent before.
    fn count(&mut self, frame: &Frame, direction: Direction) -> bool {
        let ends = &mut self.numbers[usize::from(frame.address())];
        let Some((ns, nr)) = ns_and_nr(frame) else {
            if frame.kind() == FrameKind::Snrm {
                *ends = [Sequence {
                    nr: Some(0),
                    next_ns: Some(0),
                }; 2];
            }
            return false;
        };
        let oldest = ends[direction.opposite() as usize].nr;
        let own = &mut ends[direction as usize];
        own.nr = Some(nr);
        let (Some(ns), next) = (ns, own.next_ns) else {
            return false;
        };
        // A repeat lies between the oldest unacknowledged number and the next new one.
        let is_repeat = next.is_some_and(|next| {
            let oldest = oldest.unwrap_or(next.wrapping_sub(1));
            ns.wrapping_sub(oldest) & 7 < next.wrapping_sub(oldest) & 7
        });
        own.next_ns = if is_repeat { next } else { Some((ns + 1) & 7) };
        is_repeat
    }
}
