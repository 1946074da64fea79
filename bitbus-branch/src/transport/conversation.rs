//! Questions and answers, where an answer does not name its question. Every call is cancel safe.
//!
//! Instruments answer in order, but an answer may be late or never come. One that is taken for the
//! next question's makes a wrong number, which is worse than none. So each question that is sent
//! leaves a *pending answer* until a message arrives, and a unit is in one of two states:
//!
//! - *In step*: nothing is pending, so the message that follows a question is its answer.
//! - *Out of step*: an old answer is pending, and nothing is believed until it is accounted for.
//!
//! A unit gets back in step in up to three stages:
//!
//! 1. The late answer is waited for, for another timeout, and thrown away.
//! 2. If it has not come, the next question is asked. Should every pending answer then arrive, the
//!    last is the right one.
//! 3. If the instrument falls silent first, what it said may have been the late answer. So that is
//!    thrown away too, the question is asked again, and its answer clears all that is pending.
//!
//! That fails only if a second answer is later than any before it, by just the right time. A
//! question with a known answer needs no such luck: see [`Conversation::ask_until`].
//!
//! A message that nobody asked for, a *slip*, was never pending. [`super::proof`] deals with those.
//!
//! # A worked case
//!
//! The timeout is 1 s. A supply takes 2.5 s over `VOLT?`, and the next point's question is `CURR?`.
//!
//! | Time | What happens | Pending |
//! | --- | --- | --- |
//! | 0 s | `VOLT?` is sent | 1 |
//! | 1 s | It times out, and its point fails. Stage 1 begins | 1 |
//! | 2 s | Nothing has come. Stage 2: `CURR?` is sent | 2 |
//! | 2.5 s | `12.0` comes, and is not believed | 1 |
//! | 2.6 s | `0.5` comes, and is the current | 0 |
//!
//! Had the supply never heard `VOLT?`, then `0.5` would have come at 2.1 s and left one answer
//! pending. After a silence, stage 3 would have asked `CURR?` again.

use super::connection::Connection;
use super::framing::Framing;
use super::pending::PendingAnswers;
use super::proof::Prover;
use crate::instrument::{Care, ExchangeLock, Fault, Urgency};
use std::time::Duration;
use tokio::time::{Instant, timeout_at};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);
/// The silence that ends stage 2 is a timeout for each pending answer, up to this many.
const MAX_SILENT_TIMEOUTS: u32 = 3;
/// It is also as long as answers have lately been seen to take, up to this many timeouts.
const MAX_LATE_TIMEOUTS: u32 = 10;
/// Bytes that are heard in one wait. More mean that the instrument never stops.
const MAX_HEARD_BYTES: usize = 256 << 10;
/// Bytes of an answer whose time on the wire does not count against its timeout.
const MAX_EXCUSED_BYTES: usize = 512;

/// Times that a question is asked while other messages follow its answer. If as many follow each
/// time, they are a part of it.
const MAX_TRIES: usize = 3;
/// Messages that may follow an answer. More mean that the instrument talks all the time.
const MAX_FOLLOWERS: usize = 64;

/// Why there is no answer.
pub(crate) enum NoAnswer {
    /// Time ran out, after these bytes that made no message.
    TimedOut(Vec<u8>),
    /// The connection has ended, for this reason.
    Closed(String),
    /// It cannot be told from what the unit says unasked.
    Drowned,
}

/// What a wait is for. Other messages are counted and thrown away.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Awaited {
    Nothing,
    /// This unit's answer to the question that was just sent. Any other message is late or unasked.
    Answer(u8),
    /// This unit's next message.
    Unit(u8),
    AnyUnit,
}

impl Awaited {
    fn includes(self, sender: u8) -> bool {
        match self {
            Self::Nothing => false,
            Self::Answer(unit) | Self::Unit(unit) => unit == sender,
            Self::AnyUnit => true,
        }
    }
}

pub(crate) struct Conversation<F> {
    pub connection: Connection,
    pub framing: F,
    /// How long an answer may take.
    pub timeout: Duration,
    /// The least time between any traffic and the next request.
    pub pause: Duration,
    /// Is held from a request's sending to its answer.
    pub exchange_lock: ExchangeLock,
    /// Something has come unasked since the owner last cleared this.
    pub has_slipped: bool,
    /// Always empty if the framing is numbered.
    pending: PendingAnswers,
    prover: Prover,
    /// How long the last exchange's answer took.
    answer_time: Duration,
}

impl<F: Framing> Conversation<F> {
    pub fn new(connection: Connection, framing: F) -> Self {
        Self {
            connection,
            framing,
            timeout: DEFAULT_TIMEOUT,
            pause: Duration::ZERO,
            exchange_lock: ExchangeLock::default(),
            has_slipped: false,
            pending: PendingAnswers::default(),
            prover: Prover::new(),
            answer_time: Duration::ZERO,
        }
    }

    /// Opens the connection if it is closed, and says whether it did.
    pub async fn connect(&mut self) -> Result<bool, Fault> {
        if self.connection.is_open() {
            // Only a read shows that the other end has hung up.
            let heard = self.listen(Instant::now(), Awaited::Nothing).await;
            if heard.is_ok() {
                return Ok(false);
            }
        }
        self.connection.open().await.map_err(Fault::NeverSent)?;
        Ok(true)
    }

    pub fn is_in_step(&self, unit: u8) -> bool {
        self.pending.of(unit).is_none()
    }

    /// One more answer is to come: a question was sent, or the last message was not its answer.
    pub fn expect_answer(&mut self, unit: u8) {
        if !self.framing.is_numbered() {
            self.pending.add(unit, Instant::now() + self.timeout);
        }
    }

    /// The caller knows that no answer is to come.
    pub fn clear_pending(&mut self, unit: u8) {
        self.pending.clear(unit);
    }

    /// The longest that a late answer has taken, or zero if none has come lately.
    pub fn recent_lateness(&self) -> Duration {
        self.pending.recent_lateness()
    }

    /// Whether it is time to prove that no answer at all is on its way.
    pub fn needs_proof(&self) -> bool {
        self.prover.needs_full_proof || self.prover.is_routine_due()
    }

    /// The caller has proved that, and it took this long.
    pub fn note_proof(&mut self, length: Duration) {
        self.prover.needs_full_proof = false;
        self.prover.note_routine(length);
    }

    /// The last message may have been an unasked one.
    pub fn note_slip(&mut self) {
        self.prover.needs_full_proof = true;
        self.has_slipped = true;
    }

    /// Throws away all that is heard for this long. It may be a greeting, so it counts as no
    /// answer.
    pub async fn discard(&mut self, time: Duration) -> Result<(), NoAnswer> {
        let until = Instant::now() + time;
        while self
            .connection
            .fill(until)
            .await
            .map_err(NoAnswer::Closed)?
            > 0
        {
            self.connection.buffer.clear();
            if Instant::now() >= until {
                break;
            }
        }
        Ok(())
    }

    /// Waits until the next request can be sent at once: stage 1, unless it is urgent, and the
    /// pause.
    pub async fn settle(&mut self, unit: u8, urgency: Urgency) -> Result<(), NoAnswer> {
        if urgency == Urgency::Ordinary {
            while let Some(pending) = self.pending.of(unit) {
                let late_answer = self
                    .listen(pending.awaited_until, Awaited::Unit(unit))
                    .await?;
                if late_answer.is_none() {
                    break;
                }
            }
        }
        self.wait_out_pause().await
    }

    /// This also takes what has come meanwhile, which must not pass for the next answer.
    async fn wait_out_pause(&mut self) -> Result<(), NoAnswer> {
        let mut end = Instant::now();
        // Without a pause, the port's own queue keeps requests apart.
        if !self.pause.is_zero() {
            end = end.max(self.connection.last_traffic + self.pause);
        }
        self.listen(end, Awaited::Nothing).await?;
        Ok(())
    }

    /// Waits up to two timeouts for the pending answers, and closes the connection.
    pub async fn finish(&mut self) {
        let until = Instant::now() + 2 * self.timeout;
        // A device server passes a late answer to the next connection, so this must be that one.
        if !self.pending.is_empty() && !self.connection.is_open() {
            // If it cannot be opened, the wait below ends at once.
            let _ = timeout_at(until, self.connection.open()).await;
        }
        while !self.pending.is_empty() {
            let Ok(Some(_)) = self.listen(until, Awaited::AnyUnit).await else {
                break;
            };
        }
        self.connection.close();
    }

    /// Sends a request that has no answer.
    pub async fn tell(&mut self, request: &[u8]) -> Result<(), NoAnswer> {
        self.wait_out_pause().await?;
        let _exchange = self.exchange_lock.hold().await;
        self.send(request).await
    }

    /// For a request that may be sent several times. Its answer is the right one.
    pub async fn ask(&mut self, unit: u8, request: &[u8], care: Care) -> Result<Vec<u8>, NoAnswer> {
        if self.framing.is_numbered() {
            return self.exchange(unit, request).await;
        }
        let mut follower_counts = Vec::new();
        for _ in 0..MAX_TRIES {
            let answer = self.ask_in_step(unit, request).await?;
            let had_slipped = self.has_slipped;
            let followers = self.count_followers(unit, request, care).await?;
            follower_counts.push(followers);

            let is_expected = followers <= self.prover.trailers(request);
            let is_habit = follower_counts == [followers; MAX_TRIES] && followers < MAX_FOLLOWERS;
            if is_expected || is_habit {
                self.prover
                    .note_answer(request, self.answer_time, followers, care);
                // Those followers were counted as slips, and are none.
                self.has_slipped = had_slipped;
                return Ok(answer);
            }
        }
        Err(NoAnswer::Drowned)
    }

    /// Stages 1 to 3.
    async fn ask_in_step(&mut self, unit: u8, request: &[u8]) -> Result<Vec<u8>, NoAnswer> {
        self.settle(unit, Urgency::Ordinary).await?;
        let mut answer = self.ask_once(unit, request, Urgency::Ordinary).await?;
        if !self.is_in_step(unit) {
            answer = self.exchange(unit, request).await?;
            self.pending.clear(unit);
        }
        Ok(answer)
    }

    /// Listens for the silence that proves the answer which has just come, and counts the messages
    /// that come before that silence.
    async fn count_followers(
        &mut self,
        unit: u8,
        request: &[u8],
        care: Care,
    ) -> Result<usize, NoAnswer> {
        let mut proof = self.prover.proof_for(request, self.answer_time, care);
        // If this is dropped, the next answer must be proved instead.
        self.prover.needs_full_proof = true;

        let mut followers = 0;
        while followers < MAX_FOLLOWERS {
            proof.silence = proof.silence.min(self.timeout);
            let until = Instant::now() + proof.silence;
            match self.listen(until, Awaited::Unit(unit)).await {
                Ok(Some(_)) => followers += 1,
                // Some hang up after each answer, and then nothing more can come.
                Ok(None) | Err(NoAnswer::Closed(_)) => break,
                Err(no_answer) => return Err(no_answer),
            }
            if followers > self.prover.trailers(request) {
                proof = self.prover.proof_for(request, self.answer_time, care);
            }
        }
        if proof.is_routine {
            self.prover.note_routine(proof.silence);
        }
        Ok(followers)
    }

    /// For a request that must be sent only once. Its answer is certain only if the unit is then in
    /// step. This is stage 2, for which an urgent request does not wait.
    pub async fn ask_once(
        &mut self,
        unit: u8,
        request: &[u8],
        urgency: Urgency,
    ) -> Result<Vec<u8>, NoAnswer> {
        let mut answer = self.exchange(unit, request).await?;
        if urgency == Urgency::Urgent {
            return Ok(answer);
        }
        while let Some(pending) = self.pending.of(unit) {
            let for_count = self.timeout * pending.count.min(MAX_SILENT_TIMEOUTS);
            let for_lateness = self.timeout + self.recent_lateness();
            let until = Instant::now() + for_count.max(for_lateness);
            match self.listen(until, Awaited::Unit(unit)).await? {
                Some(later) => answer = later,
                None => break,
            }
        }
        Ok(answer)
    }

    /// The unit's next message, if one comes within the timeout.
    pub async fn overhear(&mut self, unit: u8) -> Result<Option<Vec<u8>>, NoAnswer> {
        self.listen(Instant::now() + self.timeout, Awaited::Unit(unit))
            .await
    }

    /// Asks a question whose answer is known, and throws away all that comes before that.
    /// `heard_other` is set if anything does, whether or not the known answer follows.
    pub async fn ask_until(
        &mut self,
        unit: u8,
        request: &[u8],
        known: &[u8],
        heard_other: &mut bool,
    ) -> Result<(), NoAnswer> {
        let mut answer = self.exchange(unit, request).await?;
        let until = Instant::now() + self.timeout * MAX_SILENT_TIMEOUTS;
        while answer != known {
            *heard_other = true;
            self.expect_answer(unit);
            answer = match self.listen(until, Awaited::Unit(unit)).await? {
                // One that never stops talking always has a message ready.
                Some(next) if Instant::now() < until => next,
                _ => return Err(self.time_out()),
            };
        }
        Ok(())
    }

    /// Sends a request once, and returns the unit's next message.
    async fn exchange(&mut self, unit: u8, request: &[u8]) -> Result<Vec<u8>, NoAnswer> {
        self.wait_out_pause().await?;
        let _exchange = self.exchange_lock.hold().await;
        self.send(request).await?;
        self.expect_answer(unit);

        // On a slow line a long answer outlasts the timeout, so each byte that comes extends it.
        let sent = self.connection.last_traffic;
        let character_time = self.connection.endpoint.character_time();
        let mut excused_bytes = 0;
        loop {
            let until = sent + self.timeout + character_time * excused_bytes as u32;
            self.pending.await_until(unit, until + self.timeout);
            match self.listen(until, Awaited::Answer(unit)).await {
                Ok(Some(answer)) => {
                    self.answer_time = sent.elapsed();
                    return Ok(answer);
                }
                Ok(None) => {}
                Err(closed) => {
                    // It will not answer this. A device server may still bring older answers.
                    self.count_message(unit);
                    return Err(closed);
                }
            }

            let bytes_so_far = self.connection.buffer.len().min(MAX_EXCUSED_BYTES);
            if bytes_so_far <= excused_bytes {
                return Err(self.time_out());
            }
            excused_bytes = bytes_so_far;
        }
    }

    async fn send(&mut self, request: &[u8]) -> Result<(), NoAnswer> {
        self.framing.sending(request, &mut self.connection.buffer);
        self.connection
            .send(request)
            .await
            .map_err(NoAnswer::Closed)
    }

    /// Returns the first message that is awaited, or `None` once the time is up.
    async fn listen(
        &mut self,
        until: Instant,
        awaited: Awaited,
    ) -> Result<Option<Vec<u8>>, NoAnswer> {
        let mut heard_bytes = 0;
        loop {
            if let Some(message) = self.take_awaited(awaited) {
                return Ok(Some(message));
            }

            // A message that has begun, and that only silence ends, is heard out.
            let mut message_end = None;
            if let Some(silence) = self.framing.ending_silence()
                && !self.connection.buffer.is_empty()
            {
                message_end = Some(self.connection.last_traffic + silence);
            }
            let filled = self.connection.fill(message_end.unwrap_or(until)).await;
            match filled.map_err(NoAnswer::Closed)? {
                0 if message_end.is_some() => self.framing.end(&mut self.connection.buffer),
                0 => return Ok(None),
                count => heard_bytes += count,
            }

            if heard_bytes > MAX_HEARD_BYTES {
                self.connection.close();
                return Err(NoAnswer::Closed("it never stops sending".to_owned()));
            }
        }
    }

    /// Goes through the messages that have come, up to the first that is awaited.
    fn take_awaited(&mut self, awaited: Awaited) -> Option<Vec<u8>> {
        while let Some(message) = self.framing.take(&mut self.connection.buffer) {
            if awaited != Awaited::Answer(message.unit) {
                self.pending
                    .note_late(message.unit, self.timeout * MAX_LATE_TIMEOUTS);
            }
            self.count_message(message.unit);
            if awaited.includes(message.unit) {
                return Some(message.bytes);
            }
        }
        None
    }

    /// A message is one of its unit's pending answers, or else a slip.
    fn count_message(&mut self, unit: u8) {
        if !self.is_in_step(unit) {
            self.pending.remove_one(unit);
        } else if !self.framing.is_numbered() {
            self.note_slip();
        }
    }

    /// The answers stay pending, since a device server would pass a late one to the next
    /// connection.
    fn time_out(&mut self) -> NoAnswer {
        let heard = self.connection.buffer.clone();
        if self.connection.endpoint.is_tcp() {
            // Only a new connection reaches an instrument that has restarted or is stuck on this
            // one.
            self.connection.abort();
        }
        NoAnswer::TimedOut(heard)
    }
}
