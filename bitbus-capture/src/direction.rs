//! Works out who sent each frame. Both directions carry the station's address, so nothing says.
//!
//! There are three kinds of evidence, the strongest first:
//!
//! 1. The frame itself. Only a master sends SNRM, only a station UA, and a message says whether it is
//!    a reply.
//! 2. Its N(R), if that fits one end's numbering and not the other's.
//! 3. The turn: a frame for a new address is the master's, and after the last frame of a turn the other
//!    end speaks. But a poll that comes again unchanged, and late, is the master trying again.

use crate::event::CapturedFrame;
use bitbus::wire::message::Header;
use bitbus::wire::{BROADCAST, Decoded, Frame, FrameKind, describe_message};
use serde::Serialize;

/// A frame this many times later than answers usually come is the master trying again.
const LATE: f64 = 10.0;
/// About how many answers the usual response time is a mean of.
const SMOOTHING: f64 = 8.0;
/// Sequence numbers count modulo 8.
const SEQUENCE_MASK: u8 = 7;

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
        match self {
            Self::ToStation => Self::FromStation,
            Self::FromStation => Self::ToStation,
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
    /// The number that it expects next.
    nr: Option<u8>,
    /// The number after its newest I-frame.
    next_ns: Option<u8>,
}

/// The frame before the present one.
struct Previous {
    /// Both are `None` if it was damaged.
    address: Option<u8>,
    control: Option<u8>,
    direction: Direction,
    ends_turn: bool,
    end: f64,
}

impl Previous {
    fn is_poll(&self) -> bool {
        self.direction == Direction::ToStation && self.ends_turn
    }

    /// A damaged frame may be any station's.
    fn may_share_station_with(&self, frame: Option<&Frame>) -> bool {
        match (self.address, frame) {
            (Some(address), Some(frame)) => address == frame.address(),
            _ => true,
        }
    }
}

pub struct TurnTracker {
    previous: Option<Previous>,
    /// By address and direction.
    numbers: Vec<[Sequence; 2]>,
    /// A running mean of the response times.
    usual_response: Option<f64>,
}

/// What the frame itself says about its sender.
fn evident_direction(frame: &Frame) -> Option<Direction> {
    match frame.kind() {
        FrameKind::Disc | FrameKind::Snrm | FrameKind::Ui => Some(Direction::ToStation),
        FrameKind::Ua | FrameKind::Frmr => Some(Direction::FromStation),
        _ => {
            // Not every information field is a message.
            describe_message(frame)?;
            let (header, _) = Header::parse(frame.info()).ok()?;
            Some(if header.is_reply() {
                Direction::FromStation
            } else {
                Direction::ToStation
            })
        }
    }
}

fn nr_of(frame: &Frame) -> Option<u8> {
    match frame.kind() {
        FrameKind::Information { nr, .. } | FrameKind::Rr { nr } | FrameKind::Rnr { nr } => {
            Some(nr)
        }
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
        let frame = match &captured.decoded {
            Decoded::Frame(frame) => Some(frame),
            Decoded::Damaged(_) => None,
        };
        let control = frame.map(Frame::control);
        let previous = self.previous.take();
        let gap = match &previous {
            Some(previous) => (captured.time - previous.end).max(0.0),
            None => 0.0,
        };

        let by_turn = match &previous {
            Some(previous) if previous.may_share_station_with(frame) => {
                self.direction_by_turn(previous, control, gap)
            }
            _ => Direction::ToStation,
        };
        let direction = match frame {
            Some(frame) => self.direction_of(frame, by_turn),
            None => by_turn,
        };

        let mut annotation = Annotation {
            direction,
            is_retry: false,
            response_time: None,
            unanswered: None,
        };
        if let Some(poll) = previous.filter(Previous::is_poll) {
            let is_same_station = poll.may_share_station_with(frame);
            if direction == Direction::ToStation {
                annotation.unanswered = poll.address;
                annotation.is_retry = frame.is_some() && is_same_station && poll.control == control;
            } else if is_same_station {
                annotation.response_time = Some(gap);
                self.note_response_time(gap);
            }
        }
        if let Some(frame) = frame {
            let is_repeat = self.note_numbers(frame, direction);
            annotation.is_retry |= is_repeat;
        }

        self.previous = Some(Previous {
            address: frame.map(Frame::address),
            control,
            direction,
            ends_turn: frame.is_none_or(|frame| frame.ends_turn() && frame.address() != BROADCAST),
            end: captured.end(),
        });
        annotation
    }

    /// Whose turn it is, `gap` seconds after a frame of the same station.
    fn direction_by_turn(&self, previous: &Previous, control: Option<u8>, gap: f64) -> Direction {
        if !previous.ends_turn {
            return previous.direction;
        }
        let is_late = self.usual_response.is_some_and(|usual| gap > LATE * usual);
        // An RR can be answered by an equal RR, but an I-frame cannot by its like.
        let is_information = control.is_some_and(|control| control & 1 == 0);
        if previous.is_poll() && previous.control == control && (is_late || is_information) {
            return Direction::ToStation;
        }
        previous.direction.opposite()
    }

    fn direction_of(&self, frame: &Frame, by_turn: Direction) -> Direction {
        if let Some(direction) = evident_direction(frame) {
            return direction;
        }
        if !self.fits(frame, by_turn) && self.fits(frame, by_turn.opposite()) {
            return by_turn.opposite();
        }
        by_turn
    }

    fn note_response_time(&mut self, time: f64) {
        self.usual_response = Some(match self.usual_response {
            Some(usual) => usual + (time - usual) / SMOOTHING,
            None => time,
        });
    }

    /// Whether its numbers are what that end would send: it expects what it did, or the other's next.
    fn fits(&self, frame: &Frame, direction: Direction) -> bool {
        let Some(nr) = nr_of(frame) else {
            return true;
        };
        let ends = self.numbers[usize::from(frame.address())];
        let own = ends[direction as usize];
        let other = ends[direction.opposite() as usize];
        own.nr.is_none_or(|last| last == nr) || other.next_ns == Some(nr)
    }

    /// Notes its numbers, and says whether it is an I-frame that has been sent before.
    fn note_numbers(&mut self, frame: &Frame, direction: Direction) -> bool {
        let ends = &mut self.numbers[usize::from(frame.address())];
        if frame.kind() == FrameKind::Snrm {
            let reset = Sequence {
                nr: Some(0),
                next_ns: Some(0),
            };
            *ends = [reset; 2];
        }
        let acknowledged = ends[direction.opposite() as usize].nr;
        let own = &mut ends[direction as usize];
        if let Some(nr) = nr_of(frame) {
            own.nr = Some(nr);
        }
        let FrameKind::Information { ns, .. } = frame.kind() else {
            return false;
        };

        // A repeat lies between the oldest unacknowledged number and the next new one.
        if let Some(next) = own.next_ns {
            let oldest = acknowledged.unwrap_or(next.wrapping_sub(1));
            let distance = |number: u8| number.wrapping_sub(oldest) & SEQUENCE_MASK;
            if distance(ns) < distance(next) {
                return true;
            }
        }
        own.next_ns = Some((ns + 1) & SEQUENCE_MASK);
        false
    }
}
