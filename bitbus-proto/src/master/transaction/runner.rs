//! Runs the procedures: submits their orders, keeps their timers, and limits how many there are.

use crate::error::{Cause, Error};
use crate::instant::Instant;
use crate::master::call::{CallId, Done, Event, Options, Request};
use crate::master::primary::{Primary, earliest};
use crate::master::transaction::stages::{Goal, Next, Procedure, Stage};
use crate::master::waiter::{MAX_QUEUED, outcome};
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use bitbus_link::Address;

/// Urgent, normal and bulk commands, and requests, that may hold objects on one station at once.
const MAX_RUNNING: [usize; 4] = [8, 48, 8, 128];
const REQUESTS: usize = 3;

/// The procedures of one kind on one station.
#[derive(Default)]
struct Lane {
    running: usize,
    queued: VecDeque<CallId>,
}

#[derive(Default)]
pub(crate) struct Procedures {
    /// Each with the time that it has in `timers`.
    by_call: BTreeMap<CallId, (Procedure, Option<Instant>)>,
    timers: BTreeSet<(Instant, CallId)>,
    lanes: BTreeMap<(Address, usize), Lane>,
    /// Those that have been given a place in their lane, and have yet to begin.
    admitted: VecDeque<CallId>,
}

/// The others are limited by their callers, or by the queue of orders.
fn lane_of(procedure: &Procedure) -> Option<(Address, usize)> {
    match procedure.goal {
        Goal::Response { .. } | Goal::CallersSegment => None,
        Goal::Request { .. } => Some((procedure.station, REQUESTS)),
        _ => Some((procedure.station, procedure.options.priority as usize)),
    }
}

impl Procedures {
    pub fn is_empty(&self) -> bool {
        self.by_call.is_empty()
    }

    /// Starts a procedure at `first`, or queues it if its lane is full.
    pub fn start(
        &mut self,
        call: CallId,
        procedure: Procedure,
        first: Next,
        primary: &mut Primary,
    ) -> Result<(), Error> {
        let mut next = first;
        if let Some(key @ (_, kind)) = lane_of(&procedure) {
            let lane = self.lanes.entry(key).or_default();
            if lane.running < MAX_RUNNING[kind] {
                lane.running += 1;
            } else if kind != REQUESTS && lane.queued.len() < MAX_QUEUED {
                lane.queued.push_back(call);
                next = Next::Stage(Stage::Queued {
                    since: primary.cx.now,
                });
            } else {
                return Err(Error::NeverSent(Cause::QueueFull));
            }
        }
        self.proceed(call, procedure, next, primary);
        Ok(())
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(time, _)| *time)
    }

    /// Moves on those whose order has finished, or whose turn to begin has come.
    pub fn settle(&mut self, primary: &mut Primary) {
        loop {
            if let Some((call, answer)) = primary.cx.finished_steps.pop_front() {
                let Some(mut procedure) = self.take(call) else {
                    continue;
                };
                let next = procedure.after(answer, primary.cx.now);
                self.proceed(call, procedure, next, primary);
            } else if let Some(call) = self.admitted.pop_front() {
                let Some(procedure) = self.take(call) else {
                    continue;
                };
                let first = procedure.begin();
                self.proceed(call, procedure, first, primary);
            } else {
                return;
            }
        }
    }

    /// Ends pauses, and tells callers whose time has run out.
    pub fn handle_time(&mut self, primary: &mut Primary) {
        let now = primary.cx.now;
        while let Some(&(_, call)) = self.timers.first().filter(|(time, _)| *time <= now) {
            let Some(procedure) = self.take(call) else {
                break;
            };
            match procedure.stage {
                Stage::Pause {
                    mailbox, accepted, ..
                } if procedure.expiry().is_none_or(|it| it > now) => {
                    self.proceed(
                        call,
                        procedure,
                        Next::Stage(Stage::Fetch { mailbox, accepted }),
                        primary,
                    );
                }
                _ => self.abandon(call, procedure, Some(Cause::TimedOut), primary),
            }
            self.settle(primary);
        }
    }

    /// Returns false if `call` is no procedure.
    pub fn cancel(&mut self, call: CallId, primary: &mut Primary) -> bool {
        self.take(call)
            .map(|procedure| self.abandon(call, procedure, None, primary))
            .is_some()
    }

    /// Ends those that are left once every order has failed, which are those that pause.
    pub fn stop(&mut self, primary: &mut Primary) {
        self.settle(primary);
        while let Some((call, (mut procedure, _))) = self.by_call.pop_first() {
            let was_sent = !matches!(procedure.stage, Stage::Queued { .. });
            tell(
                call,
                &mut procedure,
                Err(outcome(Cause::Stopped, was_sent)),
                primary,
            );
        }
        *self = Self::default();
    }

    /// Withdraws what the station has not got, and goes on only to tidy up. With a `cause`, the
    /// caller is told.
    fn abandon(
        &mut self,
        call: CallId,
        mut procedure: Procedure,
        cause: Option<Cause>,
        primary: &mut Primary,
    ) {
        let tidies = matches!(procedure.stage, Stage::Fetch { .. } | Stage::Delete { .. });
        let is_withdrawn = !tidies && primary.withdraw(call.step());
        let was_sent = match procedure.stage {
            Stage::Queued { .. } | Stage::Download { .. } => false,
            Stage::Create => !is_withdrawn && matches!(procedure.goal, Goal::NewSegment { .. }),
            Stage::HandOver { .. } => !is_withdrawn,
            _ => true,
        };
        let known = if let Stage::Delete { then, .. } = &mut procedure.stage {
            then.take()
        } else {
            None
        };
        if let Some(cause) = cause {
            tell(
                call,
                &mut procedure,
                known.unwrap_or(Err(outcome(cause, was_sent))),
                primary,
            );
        }
        procedure.is_awaited = false;
        if matches!(procedure.stage, Stage::Queued { .. }) {
            if let Some(lane) = lane_of(&procedure).and_then(|key| self.lanes.get_mut(&key)) {
                lane.queued.retain(|queued| *queued != call);
            }
        } else if is_withdrawn {
            let next = procedure.after(Err(Error::NeverSent(Cause::TimedOut)), primary.cx.now);
            self.proceed(call, procedure, next, primary);
        } else {
            self.keep(call, procedure);
        }
    }

    /// Goes on until the procedure waits or ends.
    fn proceed(
        &mut self,
        call: CallId,
        mut procedure: Procedure,
        mut next: Next,
        primary: &mut Primary,
    ) {
        let result = loop {
            match next {
                Next::End(result) => break result,
                Next::Stage(stage) => procedure.stage = stage,
            }
            // An order that prepares or tidies is never too many, or a full queue would leak objects.
            let is_callers = procedure.goal == Goal::CallersSegment;
            let is_limited = is_callers && !matches!(procedure.stage, Stage::Delete { .. });
            let deadline = procedure.options.deadline.filter(|_| is_callers);
            let options = Options {
                deadline,
                ..procedure.options
            };
            let link = (procedure.station, procedure.link.id);
            match procedure
                .order()
                .map(|it| primary.submit(call.step(), link, it, options, is_limited))
            {
                Some(Err(error)) => next = procedure.after(Err(error), primary.cx.now),
                _ => return self.keep(call, procedure),
            }
        };
        tell(call, &mut procedure, result, primary);
        if let Some(lane) = lane_of(&procedure).and_then(|key| self.lanes.get_mut(&key)) {
            match lane.queued.pop_front() {
                Some(queued) => self.admitted.push_back(queued),
                None => lane.running -= 1,
            }
        }
    }

    fn keep(&mut self, call: CallId, procedure: Procedure) {
        let pause = if let Stage::Pause { until, .. } = procedure.stage {
            Some(until)
        } else {
            None
        };
        let time = earliest(pause, procedure.expiry());
        self.timers.extend(time.map(|time| (time, call)));
        self.by_call.insert(call, (procedure, time));
    }

    fn take(&mut self, call: CallId) -> Option<Procedure> {
        let (procedure, time) = self.by_call.remove(&call)?;
        time.inspect(|time| _ = self.timers.remove(&(*time, call)));
        Some(procedure)
    }
}

/// Only the first result counts. A request that could not be brought in is lost, as with its link.
fn tell(
    call: CallId,
    procedure: &mut Procedure,
    result: Result<Done, Error>,
    primary: &mut Primary,
) {
    let Procedure {
        station,
        link,
        goal,
        ..
    } = *procedure;
    match (core::mem::take(&mut procedure.is_awaited), goal, result) {
        (true, Goal::Request { service }, Ok(Done::Body(call))) => {
            primary.cx.announce(Event::Request(Request {
                station,
                link,
                call,
                service,
            }));
        }
        (false, ..) | (_, Goal::Request { .. }, _) => {}
        (true, _, result) => primary.cx.finish(call, result),
    }
}
