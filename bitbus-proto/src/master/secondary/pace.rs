//! When a station is asked again for replies that were not ready.
//!
//! A station speaks only when it is asked, and asking without pause would take the line from the
//! others. So a reply is asked for twice at once, and then after pauses that grow with its age.

use super::link_state::Workload;
use crate::instant::Instant;
use crate::master::class::{Class, Demand};
use bitbus_link::link::MasterLink;
use core::time::Duration;

/// Times that a reply is asked for at once, before pauses begin.
const EAGER_ASKS: u32 = 2;
const MIN_PAUSE: Duration = Duration::from_millis(1);
const MAX_PAUSE: Duration = Duration::from_millis(20);
/// Unanswered turns after which urgent work takes its turn with the rest.
const URGENT_RETRIES: u8 = 2;

/// The pause before asking again for a reply that has been `awaited` so long. It is an eighth of
/// that time, so the pause makes a reply at most an eighth later.
pub(crate) fn pause_after(awaited: Duration) -> Duration {
    // Most replies are quick, and this spares them a division.
    if awaited <= MIN_PAUSE {
        return MIN_PAUSE;
    }
    (awaited / 8).clamp(MIN_PAUSE, MAX_PAUSE)
}

/// The pace of one station's turns.
pub(super) struct Pace {
    /// The class of the last turn.
    class: Class,
    /// When the station may next be asked for a reply.
    ask_at: Instant,
    /// Whether the last turn brought a message.
    brought_message: bool,
    /// When an order was last sent.
    last_order: Instant,
    /// The answers with nothing to say since then.
    empty_answers: u32,
}

impl Pace {
    pub fn new() -> Self {
        Self {
            class: Class::Normal,
            ask_at: Instant::START,
            brought_message: false,
            last_order: Instant::START,
            empty_answers: 0,
        }
    }

    pub fn class(&self) -> Class {
        self.class
    }

    pub fn ask_at(&self) -> Instant {
        self.ask_at
    }

    pub fn begin_turn(&mut self, class: Class) {
        self.class = class;
        self.brought_message = false;
    }

    pub fn sent_order(&mut self, now: Instant) {
        self.last_order = now;
        self.empty_answers = 0;
    }

    pub fn heard_message(&mut self) {
        self.brought_message = true;
    }

    /// The answer has ended in information. Replies may follow even if that was out of order.
    pub fn end_turn_with_message(&mut self, now: Instant) {
        self.brought_message = true;
        self.pause(now);
    }

    /// The answer has ended in RR or RNR.
    pub fn end_empty_turn(&mut self, now: Instant) {
        self.empty_answers = self.empty_answers.saturating_add(1);
        if self.empty_answers <= EAGER_ASKS {
            self.ask_at = now;
        } else {
            self.pause(now);
        }
    }

    fn pause(&mut self, now: Instant) {
        self.ask_at = now + pause_after(now - self.last_order);
    }

    /// The classes that should have a turn now. `None` if the station has no work at all.
    pub fn due(&self, workload: Workload, link: &MasterLink, now: Instant) -> Option<Demand> {
        let best = workload.all().best()?;
        let is_pausing = now < self.ask_at;

        if link.failures() > 0 {
            // A station that has died must not keep the line from the others.
            let stays_urgent = best == Class::Urgent && link.failures() <= URGENT_RETRIES;
            let class = if stays_urgent {
                best
            } else {
                best.max(Class::Normal)
            };
            return Some(Demand::only(class));
        }
        if link.is_station_busy() {
            // Nothing can be sent, so a turn only asks whether it still is.
            return Some(if is_pausing {
                Demand::default()
            } else {
                Demand::only(best)
            });
        }
        if !is_pausing {
            return Some(workload.all());
        }

        // More of a long reply may be ready, and it is most likely the least urgent one's.
        let mut due = workload.sendable;
        if self.brought_message
            && let Some(class) = workload.awaited.worst()
        {
            due.add(class);
        }
        Some(due)
    }
}
