//! The line as a whole: whose turn it is, and how the turn ends.
//!
//! The line carries one thing at a time, so the primary is always in one of these states:
//!
//! | State | Until |
//! | --- | --- |
//! | Free | a beacon, a broadcast or a turn is due, in that order |
//! | In a turn | the station's last frame, or the timeout |
//! | Quiet, while a beacon or a broadcast is on the wire | that has left |
//! | Down, or another master's | the driver or the election says otherwise |
//!
//! Say that station 3 has a file to move, and a command comes for station 5. The command waits for
//! the turn in progress. [`Primary::transmit`] then surveys the stations with work, and finds bulk
//! demand at 3 and normal demand at 5. [`Fairness`] chooses the class, and the first station in the
//! queue that wants it gets the turn. If 5 answers without the reply, its secondary wants no turn
//! for a moment, so 3 has the line meanwhile.
//!
//! The primary knows nothing of orders and replies, which are the secondaries' business.
//!
//! | File | Job |
//! | --- | --- |
//! | `stations.rs` | The table of secondaries, and their queue for turns |
//! | `turn.rs` | The turn in progress, and its timeout |
//! | `late.rs` | Answers that may come after their timeout |
//! | `health.rs` | The likely cause of the line's faults |

mod health;
mod late;
mod stations;
mod turn;

use super::call::{CallId, Done, Event, LinkId, Options};
use super::class::{Class, Fairness};
use super::context::Context;
use super::election::{BEAT, Election, FIRST_TAKEOVER, Heard};
use super::poller::{PollState, Poller};
use super::schedule::{LineUse, Outcome, Polling};
use super::secondary::{Payload, Purpose, QueueLimit, Secondary, Timeout};
use super::settings::Settings;
use super::status::{Duty, LineFaultKind, LineStatus};
use super::waiter::Waiter;
use crate::error::{Cause, Error};
use crate::instant::{Instant, earliest};
use crate::message::Header;
use alloc::string::String;
use alloc::vec::Vec;
use bitbus_link::beacon::{Beacon, BeaconKind};
use bitbus_link::link::LinkChange;
use bitbus_link::{Address, Damaged, Frame, FrameKind, MAX_INFO, Timing};
use core::time::Duration;
use health::Health;
use late::LateAnswers;
use stations::Stations;
use turn::{Turn, Turns};

/// How long a caller waits for a line that is down, or is another master's.
const WAIT_FOR_LINE: Duration = Duration::from_secs(3);

/// A broadcast that waits for the line to be free.
struct PendingBroadcast {
    call: CallId,
    frame: Frame,
}

pub(super) struct Primary {
    pub cx: Context,
    pub stations: Stations,
    poller: Poller,
    fairness: Fairness,
    timing: Timing,
    turns: Turns,
    late_answers: LateAnswers,
    broadcast: Option<PendingBroadcast>,
    /// Nothing is sent before this, since a broadcast or a beacon is on the wire.
    quiet_until: Instant,
    /// No caller's time runs out before this. It may be earlier than need be.
    next_expiry: Option<Instant>,
    /// All but the diagnosis, which `health` has.
    line: LineStatus,
    /// When the line last went down.
    down_since: Instant,
    health: Health,
    /// `None` if this master takes the line to be its own.
    election: Option<Election>,
    /// The time up to which the election's timers have been counted down.
    election_time: Instant,
    is_stopped: bool,
}

/// What callers ask of it.
impl Primary {
    pub fn new(mut settings: Settings, timing: Timing) -> Self {
        settings.window = window_for_polling(&settings, timing);

        // The longest that one turn can leave the line silent.
        let allowance = timing.latency() + timing.turnaround() + timing.longest_time(MAX_INFO);
        let polls_often = matches!(settings.polling, Polling::Every(period) if period <= BEAT);
        let is_often_silent = settings.extensions && !polls_often;
        let election = settings
            .rank
            .map(|rank| Election::new(rank, settings.seed, allowance, is_often_silent));

        Self {
            cx: Context {
                max_repeat_time: election.is_some().then_some(FIRST_TAKEOVER + allowance),
                has_other_makes: settings.has_other_makes,
                ..Context::default()
            },
            stations: Stations::new(settings),
            poller: Poller::new(settings.polling),
            fairness: Fairness::new(),
            timing,
            turns: Turns::new(timing),
            late_answers: LateAnswers::default(),
            broadcast: None,
            quiet_until: Instant::START,
            next_expiry: None,
            line: LineStatus {
                duty: match election {
                    Some(_) => Duty::Listening,
                    None => Duty::AtWork,
                },
                rank: settings.rank.unwrap_or(0),
                ..LineStatus::default()
            },
            down_since: Instant::START,
            health: Health::new(),
            election,
            election_time: Instant::START,
            is_stopped: false,
        }
    }

    pub fn line_status(&self) -> LineStatus {
        LineStatus {
            diagnosis: self.health.diagnosis(),
            ..self.line.clone()
        }
    }

    pub fn is_in_turn(&self) -> bool {
        self.turns.station().is_some()
    }

    pub fn next_expiry(&self) -> Option<Instant> {
        self.next_expiry
    }

    pub fn listed(&self) -> &[Address] {
        self.poller.listed()
    }

    pub fn add_station(&mut self, address: Address) -> bool {
        self.stations.get(address).set_listed(&mut self.cx);
        self.poller.add(address)
    }

    pub fn remove_station(&mut self, address: Address) -> bool {
        let presence = &mut self.stations.get(address).presence;
        self.poller.remove(address, presence, &mut self.cx)
    }

    pub fn wake(&mut self, address: Address) {
        let presence = &mut self.stations.get(address).presence;
        self.poller.wake(address, presence, &mut self.cx);
    }

    pub fn set_foreign(&mut self, address: Address, is_foreign: bool) {
        let station = self.stations.get(address);
        station.set_foreign(is_foreign, &mut self.cx);
        if is_foreign {
            self.cx.has_other_makes = true;
            self.update_election(Election::keep_quiet);
        }
    }

    pub fn open(
        &mut self,
        call: CallId,
        address: Address,
        options: Options,
        purpose: Purpose,
    ) -> Result<(), Error> {
        let waiter = self.admit(call, address, options)?;
        if self.why_unavailable().is_some() {
            self.expire_by(self.cx.now + WAIT_FOR_LINE);
        }
        let station = self.stations.get(address);
        station.open(waiter, purpose, &mut self.cx)
    }

    /// Queues an order on `link` and no other.
    pub fn submit(
        &mut self,
        call: CallId,
        link: LinkId,
        payload: Payload,
        options: Options,
        limit: QueueLimit,
    ) -> Result<(), Error> {
        let waiter = self.admit(call, link.station, options)?;
        let station = self.stations.get(link.station);
        station.submit(link.id, payload, waiter, limit)
    }

    pub fn broadcast(&mut self, call: CallId, frame: Frame) -> Result<(), Error> {
        if self.is_stopped {
            return Err(Error::NeverSent(Cause::Stopped));
        }
        if let Some(reason) = &self.line.down {
            return Err(Error::NeverSent(Cause::LineDown(reason.clone())));
        }
        if !self.may_send() {
            return Err(Error::NeverSent(Cause::AnotherMaster));
        }
        if self.broadcast.is_some() {
            return Err(Error::NeverSent(Cause::QueueFull));
        }
        self.broadcast = Some(PendingBroadcast { call, frame });
        Ok(())
    }

    /// Makes sure that no station acts on an order, and returns whether it was in time.
    pub fn withdraw(&mut self, call: CallId) -> bool {
        if let Some(address) = call.station() {
            return self.stations.get(address).withdraw(call);
        }
        let withdrawn = self.broadcast.take_if(|pending| pending.call == call);
        withdrawn.is_some()
    }

    pub fn stop(&mut self) {
        self.is_stopped = true;
        self.fail_broadcast(Cause::Stopped);
        for station in self.stations.iter_mut() {
            station.give_up(&Cause::Stopped, &mut self.cx);
        }
    }

    /// Starts a caller's timeout, and puts its station in the queue for turns.
    fn admit(&mut self, call: CallId, address: Address, options: Options) -> Result<Waiter, Error> {
        if self.is_stopped {
            return Err(Error::NeverSent(Cause::Stopped));
        }
        let waiter = Waiter::new(call, options, self.cx.now);
        self.next_expiry = earliest(self.next_expiry, waiter.expiry());
        self.stations.enqueue(address);
        Ok(waiter)
    }

    /// Makes sure that callers' timeouts are looked at by `time`.
    fn expire_by(&mut self, time: Instant) {
        self.next_expiry = earliest(self.next_expiry, Some(time));
    }

    fn fail_broadcast(&mut self, cause: Cause) {
        if let Some(pending) = self.broadcast.take() {
            self.cx.finish(pending.call, Err(Error::NeverSent(cause)));
        }
    }

    /// Why no link can be had, if the line is down or is another master's.
    fn why_unavailable(&self) -> Option<Cause> {
        if let Some(reason) = &self.line.down {
            return Some(Cause::LineDown(reason.clone()));
        }
        (self.line.duty == Duty::StandingBy).then_some(Cause::AnotherMaster)
    }
}

/// Timeouts.
impl Primary {
    /// Ends a turn that has timed out, and tells callers whose time has run out.
    pub fn handle_time(&mut self) {
        if let Some(turn) = self.turns.take_timed_out(self.cx.now) {
            self.handle_timeout(&turn);
        }
        if self.next_expiry.is_some_and(|expiry| self.cx.now >= expiry) {
            self.expire_callers();
        }
        if let Some(diagnosis) = self.health.review(self.cx.now) {
            self.cx.announce(Event::Trouble(diagnosis));
        }
    }

    fn handle_timeout(&mut self, turn: &Turn) {
        let address = turn.address;
        if self.health.was_last_turn_answered() {
            // The line has worked since this station's earlier timeouts, so those answers are lost.
            self.late_answers.forget(address);
        }
        self.late_answers.expect(address, self.turns.sent_by());

        let timeout = if turn.damaged == 0 {
            self.health.note_silent_turn();
            Timeout::Silence
        } else {
            self.health.note_garbled_turn(address);
            Timeout::Garbage
        };

        // The silence of a station that is simply absent is no fault of the line.
        let station = self.stations.get(address);
        if station.has_answered() {
            self.cx
                .announce(Event::Fault(Some(address), LineFaultKind::Timeout));
        }
        station.handle_timeout(timeout, &mut self.cx);

        self.fairness
            .turn_took(turn.class, self.cx.now - turn.began);
        self.collect_poll(address);
    }

    fn expire_callers(&mut self) {
        let unavailable = self.why_unavailable();
        let mut next_expiry = None;
        for place in 0..self.stations.queue_len() {
            let station = self.stations.queued(place);
            if let Some(cause) = &unavailable {
                let deadline_of =
                    |waiter: &Waiter| waiter.last_progress.max(self.down_since) + WAIT_FOR_LINE;
                let next = station.openers.fail_after(deadline_of, cause, &mut self.cx);
                next_expiry = earliest(next_expiry, next);
            }
            let next = station.expire(&mut self.cx);
            next_expiry = earliest(next_expiry, next);
        }
        self.next_expiry = next_expiry;
    }
}

/// What is sent.
impl Primary {
    /// Appends whatever is due if the line is free, and returns when to come back.
    ///
    /// With `delays_handover`, the engine has work between two orders, so the line is not handed
    /// to another master yet.
    pub fn transmit(&mut self, delays_handover: bool, frames: &mut Vec<Frame>) -> Option<Instant> {
        let next_beacon = self.send_beacon(delays_handover, frames);
        self.start_due_polls(LineUse::Busy);

        if self.is_between_turns()
            && let Some(broadcast) = self.broadcast.take()
        {
            self.send_to_all(broadcast.frame, frames);
            self.cx.finish(broadcast.call, Ok(Done::Body(Vec::new())));
            // Where the rate is unknown that is now, and a turn may follow at once.
            return self.deadline(Some(self.quiet_until), next_beacon);
        }
        if self.cx.now < self.quiet_until {
            return self.deadline(Some(self.quiet_until), next_beacon);
        }

        let mut next_turn = None;
        if self.is_free() {
            next_turn = self.begin_turn(frames);
            if !self.is_in_turn() {
                // Nothing wants the line, so the schedule may poll early.
                let started_poll = self.start_due_polls(LineUse::Idle);
                if started_poll {
                    next_turn = self.begin_turn(frames);
                }
            }
        }
        self.deadline(next_turn, next_beacon)
    }

    /// The first of all the times at which there is something to do.
    fn deadline(
        &self,
        next_turn: Option<Instant>,
        next_beacon: Option<Instant>,
    ) -> Option<Instant> {
        let mut deadline = earliest(next_turn, self.turns.deadline());
        if self.is_between_turns() {
            deadline = earliest(deadline, next_beacon);
        }
        if self.may_poll() {
            let line = if self.is_free() {
                LineUse::Idle
            } else {
                LineUse::Busy
            };
            deadline = earliest(deadline, self.poller.schedule.deadline(line));
        }
        earliest(deadline, self.next_expiry)
    }

    /// Whether nothing of this master's is on the wire, or awaits its answer.
    fn is_between_turns(&self) -> bool {
        !self.is_in_turn() && self.cx.now >= self.quiet_until
    }

    /// Whether a turn may begin.
    fn is_free(&self) -> bool {
        self.is_between_turns() && self.line.down.is_none() && self.may_send()
    }

    /// While the line is down the schedule still runs, and each poll counts as silent.
    fn may_poll(&self) -> bool {
        (self.may_send() && !self.is_draining()) || self.line.down.is_some()
    }

    /// Makes the stations that are due want a poll, and returns whether there were any. An idle
    /// line gets at most one that is not due yet.
    fn start_due_polls(&mut self, mut line: LineUse) -> bool {
        let now = self.cx.now;
        let mut started_any = false;
        while self.may_poll() {
            let Some(address) = self.poller.schedule.next(now, line) else {
                break;
            };
            let station = self.stations.get(address);
            if self.line.down.is_some() {
                let schedule = &mut self.poller.schedule;
                schedule.note_outcome(address, Outcome::Silent, now);
            } else if !station.presence.is_polling() {
                station.presence.poll = PollState::Wanted;
                station.counters.polls += 1;
                self.stations.enqueue(address);
                started_any = true;
                line = LineUse::Busy;
            }
        }
        started_any
    }

    /// Starts a turn if any station wants one. Otherwise returns when one will.
    fn begin_turn(&mut self, frames: &mut Vec<Frame>) -> Option<Instant> {
        let survey = self.stations.survey(&mut self.cx);
        if survey.demand.is_empty() {
            return survey.next_ask;
        }
        let class = self.fairness.choose(survey.demand)?;
        let address = survey.first_for(class)?;
        // A poll does not cost a station its place in the queue for other work.
        if class != Class::Poll {
            self.stations.move_to_back(address);
        }

        let first = frames.len();
        let station = self.stations.get(address);
        station.begin_turn(class, &self.cx, frames);
        let sent = &frames[first..];
        debug_assert!(sent.last().is_some_and(Frame::ends_turn));
        let turn = Turn::new(address, class, self.cx.now);
        self.turns.begin(turn, sent, station.answer_bytes());

        self.update_election(Election::note_turn);
        for frame in sent {
            self.line.frames_sent += 1;
            self.line.busy += self.timing.usual_time(frame.info().len());
        }
        None
    }

    /// Sends a frame that no station answers, and keeps the line quiet until it has left.
    fn send_to_all(&mut self, frame: Frame, frames: &mut Vec<Frame>) {
        self.quiet_until = self.cx.now + self.timing.time_of(&frame);
        self.line.frames_sent += 1;
        frames.push(frame);
    }
}

/// What the line brings.
impl Primary {
    /// Returns whether the frame ended a turn.
    pub fn handle_frame(&mut self, frame: &Frame) -> bool {
        self.line.frames_received += 1;
        self.line.busy += self.timing.usual_time(frame.info().len());
        let is_for_links = self.show_to_election(frame);
        if !is_for_links {
            return false;
        }
        let in_turn = self.turns.station();
        let Some(address) = in_turn.filter(|address| address.get() == frame.address()) else {
            self.handle_stray(frame);
            return false;
        };

        let answer = self.stations.get(address).handle_frame(frame, &mut self.cx);
        if matches!(answer.change, Some(LinkChange::Lost(_))) {
            self.cx
                .announce(Event::Fault(Some(address), LineFaultKind::LinkLost));
        }
        if answer.stray {
            self.handle_stray(frame);
            return false;
        }

        let now = self.cx.now;
        self.turns.heard_answer(now);
        if !answer.turn_over {
            self.turns.extend(now);
        } else if let Some(turn) = self.turns.end() {
            self.health.note_answer(address);
            self.fairness.turn_took(turn.class, now - turn.began);
        }
        self.collect_poll(address);
        answer.turn_over
    }

    pub fn handle_damage(&mut self, damaged: &Damaged) {
        self.line.damaged += 1;
        if !self.may_send() {
            self.update_election(Election::hear_noise);
            return;
        }
        let fault = LineFaultKind::Damaged(damaged.damage());
        self.cx.announce(Event::Fault(self.turns.station(), fault));

        let address_byte = damaged.bytes().first().copied();
        match self.turns.heard_damage(address_byte, self.cx.now) {
            Some(address) => self.stations.get(address).counters.damaged += 1,
            None => self.health.note_unasked(),
        }
    }

    pub fn handle_missed(&mut self) {
        self.cx.announce(Event::Fault(None, LineFaultKind::Missed));
    }

    pub fn handle_partial(&mut self, address: Option<u8>) {
        self.turns.heard_part(address, self.cx.now);
    }

    /// `None` means that the line works. Either way, whoever was at the other end may be gone.
    pub fn set_line(&mut self, down: Option<String>) {
        self.end_links(down.clone().map(Cause::LineDown));
        match down {
            Some(_) => self.update_election(Election::line_down),
            None => self.update_election(Election::line_up),
        };

        match (&self.line.down, &down) {
            (None, Some(reason)) => {
                self.down_since = self.cx.now;
                self.line.outages += 1;
                self.expire_by(self.cx.now + WAIT_FOR_LINE);
                self.cx.announce(Event::LineDown(reason.clone()));
                self.cx.announce(Event::Fault(None, LineFaultKind::Down));
            }
            (Some(_), None) => self.cx.announce(Event::LineUp),
            _ => {}
        }
        self.line.down = down;
    }

    /// Counts a frame that does not answer the turn in progress.
    fn handle_stray(&mut self, frame: &Frame) {
        self.line.strays += 1;
        let address = Address::new(frame.address()).ok();
        self.cx
            .announce(Event::Fault(address, LineFaultKind::Stray));

        let Some(station) = address.and_then(|address| self.stations.find_mut(address)) else {
            self.health.note_unasked();
            return;
        };
        station.counters.strays += 1;
        let address = station.address();

        let Some(owed_since) = self.late_answers.owed_since(address) else {
            self.health.note_extra_frame(address);
            return;
        };
        if frame.ends_turn() {
            // The line is slower than was allowed for.
            self.late_answers.note_arrival(address);
            self.turns.observe(self.cx.now - owed_since);
        }
    }

    /// Ends the turn and every link. If there is an `outage`, the stations count as asleep too.
    fn end_links(&mut self, outage: Option<Cause>) {
        self.turns.end();
        self.fail_broadcast(Cause::LinkReset);
        for address in Address::all() {
            let Some(station) = self.stations.find_mut(address) else {
                continue;
            };
            let presence = &station.presence;
            let is_in_use = station.has_answered() || presence.is_polling() || presence.is_awake();
            if is_in_use && let Some(cause) = &outage {
                station.end_link(cause, &mut self.cx);
                station.presence.poll = PollState::Ended(Outcome::Silent);
            } else {
                station.end_link(&Cause::LinkReset, &mut self.cx);
            }
            self.collect_poll(address);
        }
    }

    /// Tells the poller of a station's poll, if that has ended.
    fn collect_poll(&mut self, address: Address) {
        let presence = &mut self.stations.get(address).presence;
        let was_late = self.poller.collect(address, presence, &mut self.cx);
        if was_late {
            self.line.late_polls += 1;
            self.health.note_late_poll();
        }
    }
}

/// Carrying out what the election decides.
impl Primary {
    /// The line is about to be handed over, so nothing new may begin.
    pub fn is_draining(&self) -> bool {
        self.election.as_ref().is_some_and(Election::is_draining)
    }

    fn may_send(&self) -> bool {
        self.election.as_ref().is_none_or(Election::may_send)
    }

    /// Lets the election hear a frame, and returns whether the links should have it too.
    fn show_to_election(&mut self, frame: &Frame) -> bool {
        if self.election.is_none() {
            return true;
        }
        let heard = match Beacon::parse(frame) {
            Some(beacon) => Heard::Beacon(beacon),
            None if self.is_from_a_master(frame) => Heard::Order,
            None => Heard::Other,
        };

        let could_send = self.may_send();
        self.update_election(|election| election.hear(heard));
        if could_send && !self.may_send() {
            // The other master may have used any link, so none can be trusted.
            self.line.meetings += 1;
            self.cx.announce(Event::Meeting);
            self.end_links(None);
        }
        heard == Heard::Other && self.may_send()
    }

    /// Whether no station would send this frame.
    fn is_from_a_master(&self, frame: &Frame) -> bool {
        match frame.kind() {
            FrameKind::Disc | FrameKind::Snrm => true,
            FrameKind::Information { .. } => {
                let message = Header::parse(frame.info());
                let is_order = message.is_ok_and(|(header, _)| !header.is_reply());
                // A foreign station's information may look like anything.
                is_order && !self.is_of_another_make(frame.address())
            }
            _ => false,
        }
    }

    fn is_of_another_make(&self, address: u8) -> bool {
        let Ok(address) = Address::new(address) else {
            return false;
        };
        let station = self.stations.find(address);
        station.is_some_and(Secondary::is_of_another_make)
    }

    /// Appends a beacon if one is due, and returns when to come back for the next.
    fn send_beacon(&mut self, delays_handover: bool, frames: &mut Vec<Frame>) -> Option<Instant> {
        if self.election.is_none() || !self.is_between_turns() {
            return None;
        }
        let is_drained = self.is_draining()
            && !delays_handover
            && self.broadcast.is_none()
            && self.stations.are_idle();

        if let Some(beacon) = self.update_election(|election| election.act(is_drained))? {
            self.send_to_all(beacon.frame(), frames);
            // On a wire, a claim needs a pause in which to be heard. It is as long as this beacon.
            let beacon_time = self.quiet_until - self.cx.now;
            if matches!(beacon.kind, BeaconKind::Inviting(_)) && !beacon_time.is_zero() {
                self.quiet_until += beacon_time + self.timing.latency() + self.timing.turnaround();
            }
        }

        let next_action = self.election.as_ref()?.next_action()?;
        Some(self.cx.now + next_action)
    }

    /// Brings the election up to the present, changes it, and acts on any change of duty. `None` if
    /// there is no election.
    fn update_election<T>(&mut self, change: impl FnOnce(&mut Election) -> T) -> Option<T> {
        let election = self.election.as_mut()?;
        election.pass(self.cx.now - self.election_time);
        self.election_time = self.cx.now;

        let result = change(election);
        if let Some(duty) = election.duty()
            && duty != self.line.duty
        {
            self.change_duty(duty);
        }
        Some(result)
    }

    fn change_duty(&mut self, duty: Duty) {
        let before = self.line.duty;
        self.line.duty = duty;
        self.cx.announce(Event::Duty { before, now: duty });
        match (before, duty) {
            (_, Duty::StandingBy) => {
                self.end_links(Some(Cause::AnotherMaster));
                self.expire_by(self.cx.now);
            }
            (_, Duty::TakenOver) | (Duty::StandingBy, Duty::AtWork) => self.poll_everyone(),
            (_, Duty::AtWork | Duty::Listening) => {}
        }
    }

    /// The stations have been without a master, and must not wait for a round of polls each.
    fn poll_everyone(&mut self) {
        for &address in self.poller.listed() {
            self.stations.get(address).presence.poll = PollState::Wanted;
            self.stations.enqueue(address);
        }
    }
}

/// The window, cut so that no burst uses over a quarter of adaptive polling's longest wait. A poll
/// cannot interrupt a turn.
fn window_for_polling(settings: &Settings, timing: Timing) -> u8 {
    let frame_time = timing.usual_time(settings.buffer.info_bytes());
    match settings.polling.longest_wait() {
        Some(wait) if !frame_time.is_zero() => {
            let frames = (wait.div_duration_f64(frame_time) / 4.0) as u8;
            settings.window.min(frames).max(1)
        }
        _ => settings.window,
    }
}
