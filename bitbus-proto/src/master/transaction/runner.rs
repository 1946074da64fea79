//! Runs the transactions: submits their orders, keeps their timers, and limits how many there are.
//!
//! A transaction is taken out of the table while it is worked on, and is stored again if it then
//! waits for an order or a timer.

use super::stages::{Goal, Next, Stage, Transaction};
use crate::error::{Cause, Error};
use crate::extension::Priority;
use crate::instant::{Instant, earliest};
use crate::master::by_address::ByAddress;
use crate::master::call::{CallId, Done, Event, LinkId, Request};
use crate::master::context::Context;
use crate::master::primary::Primary;
use crate::master::secondary::{Payload, QueueLimit};
use crate::master::waiter::{Delivery, MAX_QUEUED};
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};

/// Transactions that share a limit, so that no kind can use up a station's objects.
#[derive(Clone, Copy, PartialEq, Eq)]
enum LaneKind {
    /// Commands and new segments.
    Calls(Priority),
    /// The station's own requests. They are never queued.
    Requests,
}

impl LaneKind {
    /// `None` for those that are limited by their callers, or by the queue of orders.
    fn of(transaction: &Transaction) -> Option<Self> {
        match transaction.goal {
            Goal::OpenLoop | Goal::ClosedLoop | Goal::Create { .. } => {
                Some(Self::Calls(transaction.options.priority))
            }
            Goal::Request { .. } => Some(Self::Requests),
            Goal::Response { .. }
            | Goal::Download { .. }
            | Goal::Upload { .. }
            | Goal::Delete { .. } => None,
        }
    }

    /// How many may hold objects on one station at once.
    fn max_running(self) -> usize {
        match self {
            Self::Calls(Priority::Urgent | Priority::Bulk) => 8,
            Self::Calls(Priority::Normal) => 48,
            Self::Requests => 128,
        }
    }
}

/// The transactions of one kind on one station.
#[derive(Default)]
struct Lane {
    /// How many have a place. Others are queued only while that is the limit.
    running: usize,
    queued: VecDeque<CallId>,
}

/// One station's lanes.
#[derive(Default)]
struct Lanes {
    calls: [Lane; Priority::ALL.len()],
    requests: Lane,
}

impl Lanes {
    fn of_kind(&mut self, kind: LaneKind) -> &mut Lane {
        match kind {
            LaneKind::Calls(priority) => &mut self.calls[priority as usize],
            LaneKind::Requests => &mut self.requests,
        }
    }
}

struct Stored {
    transaction: Transaction,
    /// The time of its entry in `timers`, if it has one.
    timer: Option<Instant>,
}

#[derive(Default)]
pub(crate) struct Transactions {
    by_call: BTreeMap<CallId, Stored>,
    /// When each next needs attention: at the end of its pause, or of its caller's time.
    timers: BTreeSet<(Instant, CallId)>,
    lanes: ByAddress<Lanes>,
    /// Those that have been given a place in their lane, and have yet to begin.
    admitted: VecDeque<CallId>,
}

impl Transactions {
    pub fn is_empty(&self) -> bool {
        self.by_call.is_empty()
    }

    /// Begins a transaction, or queues it if its lane is full.
    pub fn start(
        &mut self,
        call: CallId,
        mut transaction: Transaction,
        primary: &mut Primary,
    ) -> Result<(), Error> {
        if let Some(kind) = LaneKind::of(&transaction) {
            let lane = self.lanes.get_mut(transaction.station).of_kind(kind);
            if lane.running == kind.max_running() {
                if kind == LaneKind::Requests || lane.queued.len() >= MAX_QUEUED {
                    return Err(Error::NeverSent(Cause::QueueFull));
                }
                lane.queued.push_back(call);
                self.store(call, transaction);
                return Ok(());
            }
            debug_assert!(lane.queued.is_empty());
            lane.running += 1;
        }
        let first = transaction.begin();
        self.proceed(call, transaction, first, primary);
        Ok(())
    }

    /// When `handle_time` next has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(time, _)| *time)
    }

    /// Moves on those whose order has finished, or that have been given a place.
    pub fn settle(&mut self, primary: &mut Primary) {
        loop {
            if let Some((call, result)) = primary.cx.finished_steps.pop_front() {
                if let Some(mut transaction) = self.take(call) {
                    let next = transaction.after(result, primary.cx.now);
                    self.proceed(call, transaction, next, primary);
                }
            } else if let Some(call) = self.admitted.pop_front() {
                if let Some(mut transaction) = self.take(call) {
                    let first = transaction.begin();
                    self.proceed(call, transaction, first, primary);
                }
            } else {
                return;
            }
        }
    }

    /// Ends pauses, and tells callers whose time has run out.
    pub fn handle_time(&mut self, primary: &mut Primary) {
        let now = primary.cx.now;
        while let Some(&(time, call)) = self.timers.first()
            && time <= now
        {
            let Some(transaction) = self.take(call) else {
                break;
            };
            let has_expired = transaction.expiry().is_some_and(|expiry| expiry <= now);
            match transaction.stage {
                Stage::Pause { command, .. } if !has_expired => {
                    let next = Next::Stage(Stage::Fetch(command));
                    self.proceed(call, transaction, next, primary);
                }
                _ => self.abandon(call, transaction, Some(Cause::TimedOut), primary),
            }
            self.settle(primary);
        }
    }

    /// Returns false if `call` is no transaction.
    pub fn cancel(&mut self, call: CallId, primary: &mut Primary) -> bool {
        let Some(transaction) = self.take(call) else {
            return false;
        };
        self.abandon(call, transaction, None, primary);
        true
    }

    /// Ends those that are left once every order has failed, which are those that wait.
    pub fn stop(&mut self, primary: &mut Primary) {
        self.settle(primary);
        for (call, mut stored) in core::mem::take(self).by_call {
            let delivery = match stored.transaction.stage {
                Stage::Queued { .. } => Delivery::Impossible,
                _ => Delivery::Possible,
            };
            let result = Err(delivery.error(Cause::Stopped));
            report(call, &mut stored.transaction, result, &mut primary.cx);
        }
    }

    /// Withdraws what the station has not got, and goes on only to clean up. With a `cause`, the
    /// caller is told.
    fn abandon(
        &mut self,
        call: CallId,
        mut transaction: Transaction,
        cause: Option<Cause>,
        primary: &mut Primary,
    ) {
        let is_withdrawn = match transaction.stage {
            // These orders free something on the station, so they must still go.
            Stage::Fetch(_) | Stage::Delete { .. } => false,
            _ => primary.withdraw(call.step()),
        };

        // One that is only deleting its segment has its result already.
        let known_result = match &mut transaction.stage {
            Stage::Delete { then, .. } => then.take(),
            _ => None,
        };
        if let Some(cause) = cause {
            let error = delivery_of(&transaction, is_withdrawn).error(cause);
            let result = known_result.unwrap_or(Err(error));
            report(call, &mut transaction, result, &mut primary.cx);
        }
        transaction.is_awaited = false;

        if matches!(transaction.stage, Stage::Queued { .. }) {
            if let Some(lane) = self.lane_of(&transaction) {
                lane.queued.retain(|queued| *queued != call);
            }
        } else if is_withdrawn {
            let unsent = Err(Error::NeverSent(Cause::TimedOut));
            let next = transaction.after(unsent, primary.cx.now);
            self.proceed(call, transaction, next, primary);
        } else {
            self.store(call, transaction);
        }
    }

    /// Goes on from `next` until the transaction waits or ends.
    fn proceed(
        &mut self,
        call: CallId,
        mut transaction: Transaction,
        mut next: Next,
        primary: &mut Primary,
    ) {
        loop {
            match next {
                Next::Stage(stage) => transaction.stage = stage,
                Next::End(result) => {
                    report(call, &mut transaction, result, &mut primary.cx);
                    self.free_place(&transaction);
                    return;
                }
            }
            let Some(order) = transaction.order() else {
                break;
            };
            match submit(call, &transaction, order, primary) {
                Ok(()) => break,
                Err(error) => next = transaction.after(Err(error), primary.cx.now),
            }
        }
        self.store(call, transaction);
    }

    /// Gives the place of a transaction that has ended to the next in its lane.
    fn free_place(&mut self, transaction: &Transaction) {
        let Some(lane) = self.lane_of(transaction) else {
            return;
        };
        match lane.queued.pop_front() {
            Some(queued) => self.admitted.push_back(queued),
            None => lane.running -= 1,
        }
    }

    fn lane_of(&mut self, transaction: &Transaction) -> Option<&mut Lane> {
        let kind = LaneKind::of(transaction)?;
        Some(self.lanes.get_mut(transaction.station).of_kind(kind))
    }

    fn store(&mut self, call: CallId, transaction: Transaction) {
        let end_of_pause = match transaction.stage {
            Stage::Pause { until, .. } => Some(until),
            _ => None,
        };
        let timer = earliest(end_of_pause, transaction.expiry());
        if let Some(time) = timer {
            self.timers.insert((time, call));
        }
        self.by_call.insert(call, Stored { transaction, timer });
        debug_assert!(self.timers.len() <= self.by_call.len());
    }

    fn take(&mut self, call: CallId) -> Option<Transaction> {
        let stored = self.by_call.remove(&call)?;
        if let Some(time) = stored.timer {
            self.timers.remove(&(time, call));
        }
        Some(stored.transaction)
    }
}

/// Submits the order of a transaction's present stage.
fn submit(
    call: CallId,
    transaction: &Transaction,
    order: Payload,
    primary: &mut Primary,
) -> Result<(), Error> {
    let uses_callers_segment = transaction.goal.uses_callers_segment();
    let is_deletion = matches!(transaction.stage, Stage::Delete { .. });
    // An order that prepares or cleans up is never too many, or a full queue would leak objects.
    let limit = if uses_callers_segment && !is_deletion {
        QueueLimit::Applies
    } else {
        QueueLimit::Waived
    };

    // A command's orders outlast its deadline, since their results are needed to clean up.
    let mut options = transaction.options;
    if !uses_callers_segment {
        options.deadline = None;
    }

    let link = LinkId {
        station: transaction.station,
        id: transaction.link.id,
    };
    primary.submit(call.step(), link, order, options, limit)
}

/// Whether the station may act on a transaction that is abandoned in its present stage.
fn delivery_of(transaction: &Transaction, is_withdrawn: bool) -> Delivery {
    let may_act = match transaction.stage {
        Stage::Queued { .. } | Stage::Download(_) => false,
        Stage::Create => !is_withdrawn && matches!(transaction.goal, Goal::Create { .. }),
        Stage::HandOver { .. } => !is_withdrawn,
        Stage::Fetch(_) | Stage::Pause { .. } | Stage::Upload(_) | Stage::Delete { .. } => true,
    };
    if may_act {
        Delivery::Possible
    } else {
        Delivery::Impossible
    }
}

/// Gives out a transaction's result. Only the first counts.
fn report(
    call: CallId,
    transaction: &mut Transaction,
    result: Result<Done, Error>,
    cx: &mut Context,
) {
    if !transaction.is_awaited {
        return;
    }
    transaction.is_awaited = false;

    let Goal::Request { service, .. } = transaction.goal else {
        cx.finish(call, result);
        return;
    };
    // A request that could not be uploaded is lost, as it would be with its link. Its station
    // reports that when no response comes.
    if let Ok(Done::Body(bytes)) = result {
        cx.announce(Event::Request(Request {
            station: transaction.station,
            link: transaction.link,
            call: bytes,
            service,
        }));
    }
}
