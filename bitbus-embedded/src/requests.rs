//! The station's two requests: for the time, and for its records to be collected.
//!
//! The node has room for one request. It is posted, waits for a poll, and then waits for its
//! response. Only then is the next one chosen.

use crate::application::Trouble;
use bitbus_proto::station::{Clock, RequestState};
use bitbus_proto::{Instant, result, service};
use core::time::Duration;

/// How long the master may keep a request that it has fetched.
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(60);
/// How long the master gets to collect before it is reminded.
const REMINDER_PERIOD: Duration = Duration::from_secs(5);
/// The pause before a master that has no archive is asked again.
const REFUSED_PAUSE: Duration = Duration::from_secs(60);

/// The request under way.
#[derive(Clone, Copy)]
struct Asked {
    function: u8,
    /// When it was last seen waiting for its poll.
    since: Instant,
}

#[derive(Default)]
pub(crate) struct Requests {
    asked: Option<Asked>,
    /// When the time is next asked for.
    next_time: Instant,
    /// When the master may next be told that records wait.
    next_reminder: Instant,
    /// The last request for the time was answered, if only by a refusal.
    has_time_answer: bool,
}

impl Requests {
    pub fn ask_time_soon(&mut self) {
        self.next_time = Instant::START;
    }

    /// Takes in a response, and posts the next request if one is due. Returns the fault that the
    /// response shows, if any.
    pub fn advance(
        &mut self,
        state: &mut RequestState,
        clock: &mut Clock,
        has_records: bool,
        now: Instant,
    ) -> Option<Trouble> {
        let mut fault = None;
        if let Some(asked) = &mut self.asked {
            // An empty response stands for one that will never come.
            let response: &[u8] = match state {
                RequestState::Posted(_) => {
                    asked.since = now;
                    return None;
                }
                RequestState::Fetched(_) if now < asked.since + RESPONSE_TIMEOUT => return None,
                RequestState::Fetched(_) | RequestState::None => &[],
                RequestState::Answered(response) => response,
            };
            let took = now - asked.since;
            fault = match asked.function {
                service::ASK_TIME => self.take_time(response, clock, took, now),
                _ => self.take_reminder_response(response, now),
            };
        }

        // The time goes first, so that records have their true date when they are collected.
        let due = if now >= self.next_time {
            Some(service::ASK_TIME)
        } else if has_records && self.has_time_answer && now >= self.next_reminder {
            Some(service::RECORDS_WAITING)
        } else {
            None
        };
        self.asked = due.map(|function| Asked {
            function,
            since: now,
        });
        *state = due.map_or(RequestState::None, RequestState::Posted);
        fault
    }

    fn take_time(
        &mut self,
        response: &[u8],
        clock: &mut Clock,
        took: Duration,
        now: Instant,
    ) -> Option<Trouble> {
        self.has_time_answer = !response.is_empty();
        self.next_time = now + Clock::pause_after_request(self.has_time_answer, took);
        match response {
            [] => None,
            [result::SUCCESS, grant @ ..] => match clock.set(grant, now) {
                Ok(()) => None,
                Err(_) => Some(Trouble::TimeRefused),
            },
            [result::CLOCK_UNSET, ..] => {
                clock.doubt();
                Some(Trouble::TimeRefused)
            }
            _ => Some(Trouble::TimeRefused),
        }
    }

    fn take_reminder_response(&mut self, response: &[u8], now: Instant) -> Option<Trouble> {
        if matches!(response, [] | [result::SUCCESS, ..]) {
            self.next_reminder = now + REMINDER_PERIOD;
            return None;
        }
        self.next_reminder = now + REFUSED_PAUSE;
        Some(Trouble::RecordsRefused)
    }
}
