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

/// The pause before asking again for a reply that has been `awaited` so long: it adds an eighth.
pub(crate) fn pause_after(awaited: Duration) -> Duration {
    match awaited <= MIN_PAUSE {
        true => MIN_PAUSE,
        false => (awaited / 8).clamp(MIN_PAUSE, MAX_PAUSE),
    }
}

/// When one station is asked again for replies that were not ready. A station speaks only when it
/// is asked, and asking without pause would take the line from the others.
pub(crate) struct Pace {
    /// The class of the last turn.
    pub class: Class,
    pub ask_at: Instant,
    /// Whether the last turn brought a message.
    brought_message: bool,
    last_order: Instant,
    empty_asks: u32,
}

impl Pace {
    pub fn new() -> Self {
        let (ask_at, last_order) = Default::default();
        Self {
            class: Class::Normal,
            ask_at,
            brought_message: false,
            last_order,
            empty_asks: 0,
        }
    }

    pub fn begin_turn(&mut self, class: Class) {
        (self.class, self.brought_message) = (class, false);
    }

    pub fn sent_order(&mut self, now: Instant) {
        (self.last_order, self.empty_asks) = (now, 0);
    }

    /// Replies may follow even if the one that came was out of order.
    pub fn heard_message(&mut self) {
        self.brought_message = true;
    }

    pub fn end_turn(&mut self, nothing_to_say: bool, now: Instant) {
        self.empty_asks = self.empty_asks.saturating_add(u32::from(nothing_to_say));
        let eager = nothing_to_say && self.empty_asks <= EAGER_ASKS;
        self.ask_at = if eager {
            now
        } else {
            now + pause_after(now - self.last_order)
        };
        self.brought_message |= !nothing_to_say;
    }

    /// The classes that should have a turn now. `None` if the station has no work at all.
    pub fn due(
        &self,
        sendable: Demand,
        awaited: Demand,
        link: &MasterLink,
        now: Instant,
    ) -> Option<Demand> {
        let all = sendable.with(awaited);
        let best = all.best()?;
        Some(match link.failures() {
            1..=URGENT_RETRIES if best == Class::Urgent => Demand::only(Some(best)),
            // A station that has died must not keep the line from the living.
            1.. => Demand::only(Some(best.max(Class::Normal))),
            0 if link.is_station_busy() => Demand::only((now >= self.ask_at).then_some(best)),
            // More of a long reply may be ready, and it is most likely the least urgent one's.
            0 if now < self.ask_at => sendable.with(Demand::only(
                awaited.worst().filter(|_| self.brought_message),
            )),
            0 => all,
        })
    }
}
