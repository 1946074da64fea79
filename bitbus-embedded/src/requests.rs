//! The station's two requests: for the time, and for its records to be collected.

use crate::application::Trouble;
use bitbus_proto::station::{Clock, RequestState};
use bitbus_proto::{Instant, result, service};
use core::time::Duration;

/// How long the master may keep a request that it has fetched.
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(60);
/// How long the master gets to collect before it is reminded.
const REMINDER_PERIOD: Duration = Duration::from_secs(5);
/// How long a master that keeps no archive is left in peace.
const REFUSED_PAUSE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Requests {
    /// The function of the request under way, and when it was last seen waiting for its poll.
    asked: Option<(u8, Instant)>,
    next_time: Instant,
    next_reminder: Instant,
    /// The last request for the time was answered, if only by a refusal.
    has_time_answer: bool,
}

impl Requests {
    pub fn ask_time_soon(&mut self) {
        self.next_time = Instant::START;
    }

    /// Takes in a response, and posts the next request if one is due. The time goes first, so that
    /// records have their true date when they are collected.
    pub fn advance(
        &mut self,
        state: &mut RequestState,
        clock: &mut Clock,
        has_records: bool,
        now: Instant,
    ) -> Option<Trouble> {
        let mut trouble = None;
        if let Some((function, since)) = self.asked {
            let response = match &*state {
                RequestState::Posted(_) => {
                    self.asked = Some((function, now));
                    return None;
                }
                RequestState::Fetched(_) if now < since + RESPONSE_TIMEOUT => return None,
                RequestState::Answered(response) => response.split_first(),
                RequestState::Fetched(_) | RequestState::None => None,
            };
            trouble = match function {
                service::ASK_TIME => self.take_time(response, clock, now - since, now),
                _ => self.take_reminder(response.map(|(code, _)| *code), now),
            };
        }
        let due = if now >= self.next_time {
            Some(service::ASK_TIME)
        } else {
            (has_records && self.has_time_answer && now >= self.next_reminder)
                .then_some(service::RECORDS_WAITING)
        };
        self.asked = due.map(|function| (function, now));
        *state = due.map_or(RequestState::None, RequestState::Posted);
        trouble
    }

    fn take_time(
        &mut self,
        response: Option<(&u8, &[u8])>,
        clock: &mut Clock,
        took: Duration,
        now: Instant,
    ) -> Option<Trouble> {
        self.has_time_answer = response.is_some();
        self.next_time = now + Clock::pause_after_request(response.is_some(), took);
        match response? {
            (&result::SUCCESS, grant) if clock.set(grant, now).is_ok() => return None,
            (&result::CLOCK_UNSET, _) => clock.doubt(),
            _ => {}
        }
        Some(Trouble::TimeRefused)
    }

    fn take_reminder(&mut self, code: Option<u8>, now: Instant) -> Option<Trouble> {
        let is_refused = code.is_some_and(|code| code != result::SUCCESS);
        self.next_reminder = now
            + if is_refused {
                REFUSED_PAUSE
            } else {
                REMINDER_PERIOD
            };
        is_refused.then_some(Trouble::RecordsRefused)
    }
}
