//! Questions and answers, where an answer does not name its question. Every call is cancel safe.
//!
//! Instruments answer in order, but an answer may be late or never come. So each question that is
//! sent is a *debt* until an answer arrives, and nothing is believed while an old one is owed:
//!
//! 1. The late answer is waited for, for another timeout, and thrown away.
//! 2. If it has not come, the next question is asked. Should every owed answer then arrive, the last
//!    is the right one.
//! 3. If the instrument falls silent first, what it said may have been the late answer. So that is
//!    thrown away too, the question is asked again, and only its answer cancels the debt.
//!
//! That fails only if a second answer is later than any before it, by just the right time. A
//! question with a known answer needs no such luck: see [`Conversation::ask_until`].
//!
//! A message that nobody asked for leaves no debt to show for it. [`super::proof`] deals with those.

use super::connection::Connection;
use super::proof::{Care, Step};
use crate::instrument::{ExchangeLock, Fault};
use std::collections::BTreeMap;
use std::time::Duration;
use tokio::time::Instant;

/// The silence that ends step 3 is a timeout for each owed answer, up to this many.
const MAX_SILENCE: u32 = 3;
/// It is also as long as answers have lately been seen to take, up to this many timeouts.
const LATEST_ALLOWED_FOR: u32 = 10;
const LATELY: Duration = Duration::from_secs(600);
/// Bytes that are heard in one wait. More mean that the instrument never stops.
const MAX_HEARD: usize = 256 << 10;
/// Bytes of an answer whose time on the wire does not count against its timeout.
const MAX_ALLOWED_FOR: usize = 512;

/// Times that a question is asked while other messages follow its answer. If as many follow each
/// time, they are a part of it.
const MAX_TRIES: usize = 3;
/// Messages that may follow an answer. More mean that the instrument talks all the time.
const MAX_FOLLOWERS: usize = 64;

/// Cuts what is heard into messages.
pub(crate) trait Framing: Send {
    /// Takes the first whole message, with the unit that sent it.
    fn take(&mut self, buffer: &mut Vec<u8>) -> Option<(u8, Vec<u8>)>;

    /// A request is about to be sent.
    fn sending(&mut self, request: &[u8], buffer: &mut Vec<u8>);

    /// The silence that ends a message, if nothing else does.
    fn ending_silence(&self) -> Option<Duration> {
        None
    }

    /// A message has ended in that way.
    fn end(&mut self, _buffer: &mut Vec<u8>) {}

    /// Whether `take` gives only the answer to the last request, so that nothing is ever owed.
    fn is_numbered(&self) -> bool {
        false
    }
}

/// Why there is no answer.
pub(crate) enum Silence {
    /// Time ran out, after these bytes that made no message.
    TimedOut(Vec<u8>),
    Closed(String),
    /// It cannot be told from what the unit says unasked.
    Drowned,
}

#[derive(Clone, Copy)]
struct Debt {
    answers: u32,
    since: Instant,
    /// When step 1 ends.
    awaited_until: Instant,
}

pub(crate) struct Conversation<F> {
    pub connection: Connection,
    pub framing: F,
    pub timeout: Duration,
    /// The least time between any traffic and the next request.
    pub pause: Duration,
    pub exchange_lock: ExchangeLock,
    /// Something has come unasked since this was last cleared.
    pub has_slipped: bool,
    step: Step,
    /// How long the last exchange's answer took.
    answer_time: Duration,
    /// By unit.
    debts: BTreeMap<u8, Debt>,
    /// The longest that a late answer took, and when one last came.
    lateness: Option<(Duration, Instant)>,
}

impl<F: Framing> Conversation<F> {
    pub fn new(connection: Connection, framing: F) -> Self {
        Self {
            connection,
            framing,
            timeout: Duration::from_secs(1),
            pause: Duration::ZERO,
            exchange_lock: ExchangeLock::default(),
            has_slipped: false,
            step: Step::new(),
            answer_time: Duration::ZERO,
            debts: BTreeMap::new(),
            lateness: None,
        }
    }

    /// Opens the connection if it is closed or has just been, and says whether it did.
    pub async fn connect(&mut self) -> Result<bool, Fault> {
        if self.connection.is_open() && self.listen(Instant::now(), |_| false).await.is_ok() {
            return Ok(false);
        }
        self.connection
            .open()
            .await
            .map(|()| true)
            .map_err(Fault::NeverSent)
    }

    pub fn is_in_step(&self, unit: u8) -> bool {
        !self.debts.contains_key(&unit)
    }

    /// The last message may not have been the answer that it was taken for.
    pub fn doubt(&mut self, unit: u8) {
        if !self.framing.is_numbered() {
            let now = Instant::now();
            let debt = self.debts.entry(unit).or_insert(Debt {
                answers: 0,
                since: now,
                awaited_until: now,
            });
            (debt.answers, debt.awaited_until) =
                (debt.answers.saturating_add(1), now + self.timeout);
        }
    }

    /// Whether it is time to prove that no answer at all is on its way.
    pub fn needs_proof(&self) -> bool {
        self.step.is_doubted || self.step.is_routine_due()
    }

    /// The caller has proved that, and it took this long.
    pub fn note_proof(&mut self, length: Duration) {
        self.step.is_doubted = false;
        self.step.note_routine(length);
    }

    /// The last message may have been an unasked one.
    pub fn suspect(&mut self) {
        self.step.is_doubted = true;
        self.has_slipped = true;
    }

    /// The caller knows that nothing is owed.
    pub fn cancel_debts(&mut self, unit: u8) {
        self.debts.remove(&unit);
    }

    /// Throws away all that is heard for this long. That pays no debt, as it may be a greeting.
    pub async fn discard(&mut self, time: Duration) -> Result<(), Silence> {
        let until = Instant::now() + time;
        while self.connection.fill(until).await.map_err(Silence::Closed)? > 0 {
            self.connection.buffer.clear();
            if Instant::now() >= until {
                break;
            }
        }
        Ok(())
    }

    /// Waits until the next request can be sent at once: step 1, unless it `is_urgent`, and the pause.
    pub async fn settle(&mut self, unit: u8, is_urgent: bool) -> Result<(), Silence> {
        while let Some(debt) = self.debts.get(&unit).copied().filter(|_| !is_urgent)
            && self
                .listen(debt.awaited_until, |from| from == unit)
                .await?
                .is_some()
        {}
        let end = (self.connection.last_traffic + self.pause).max(Instant::now());
        // Without a pause, the port's own queue keeps requests apart.
        self.listen(
            if self.pause.is_zero() {
                Instant::now()
            } else {
                end
            },
            |_| false,
        )
        .await
        .map(drop)
    }

    /// Waits up to two timeouts for the answers that are owed, and closes the connection.
    pub async fn finish(&mut self) {
        let until = Instant::now() + 2 * self.timeout;
        // A device server passes a late answer to the next connection, so this must be that one.
        if !self.debts.is_empty() && !self.connection.is_open() {
            let _ = tokio::time::timeout_at(until, self.connection.open()).await;
        }
        while !self.debts.is_empty() && matches!(self.listen(until, |_| true).await, Ok(Some(_))) {}
        self.connection.close();
    }

    /// Sends a request that has no answer.
    pub async fn tell(&mut self, unit: u8, request: &[u8]) -> Result<(), Silence> {
        self.settle(unit, true).await?;
        let _exchange = self.exchange_lock.hold().await;
        self.send(request).await
    }

    async fn send(&mut self, request: &[u8]) -> Result<(), Silence> {
        self.framing.sending(request, &mut self.connection.buffer);
        self.connection.send(request).await.map_err(Silence::Closed)
    }

    /// For a request that may be sent several times.
    pub async fn ask(&mut self, unit: u8, request: &[u8], care: Care) -> Result<Vec<u8>, Silence> {
        if self.framing.is_numbered() {
            return self.exchange(unit, request).await;
        }
        let mut counts = Vec::new();
        while counts.len() < MAX_TRIES {
            let answer = self.ask_past_debts(unit, request).await?;
            let took = self.answer_time;
            let had_slipped = self.has_slipped;
            let followers = self.count_followers(unit, request, care).await?;
            counts.push(followers);
            let is_habit = counts == [followers; MAX_TRIES] && followers < MAX_FOLLOWERS;
            if followers <= self.step.trailers(request) || is_habit {
                self.step.note_answer(request, took, followers, care);
                self.step.is_doubted = false;
                self.has_slipped = had_slipped;
                return Ok(answer);
            }
        }
        Err(Silence::Drowned)
    }

    async fn ask_past_debts(&mut self, unit: u8, request: &[u8]) -> Result<Vec<u8>, Silence> {
        self.settle(unit, false).await?;
        let mut answer = self.order(unit, request).await?;
        if !self.is_in_step(unit) {
            answer = self.exchange(unit, request).await?;
            self.debts.remove(&unit);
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
    ) -> Result<usize, Silence> {
        let mut proof = self.step.proof_for(request, self.answer_time, care);
        // If this is dropped, the next answer must be proved instead.
        self.step.is_doubted = true;
        let mut followers = 0;
        while followers < MAX_FOLLOWERS {
            proof.silence = proof.silence.min(self.timeout);
            match self
                .listen(Instant::now() + proof.silence, |from| from == unit)
                .await
            {
                Ok(Some(_)) => followers += 1,
                // Some hang up after each answer, and then nothing more can come.
                Ok(None) | Err(Silence::Closed(_)) => break,
                Err(silence) => return Err(silence),
            }
            if followers > self.step.trailers(request) {
                proof = self.step.proof_for(request, self.answer_time, care);
            }
        }
        if proof.is_routine {
            self.step.note_routine(proof.silence);
        }
        Ok(followers)
    }

    /// For a request that must be sent only once. Its answer is certain only if the unit is then in
    /// step.
    pub async fn order(&mut self, unit: u8, request: &[u8]) -> Result<Vec<u8>, Silence> {
        let mut answer = self.exchange(unit, request).await?;
        while let Some(debt) = self.debts.get(&unit) {
            let silence = self.timeout * debt.answers.min(MAX_SILENCE);
            let until = Instant::now() + silence.max(self.recent_lateness() + self.timeout);
            let Some(later) = self.listen(until, |from| from == unit).await? else {
                break;
            };
            answer = later;
        }
        Ok(answer)
    }

    /// The unit's next message, if one comes within the timeout.
    pub async fn overhear(&mut self, unit: u8) -> Result<Option<Vec<u8>>, Silence> {
        self.listen(Instant::now() + self.timeout, |from| from == unit)
            .await
    }

    /// Asks a question whose answer is known, and throws away all that comes before that.
    /// `heard_other` is set if anything does.
    pub async fn ask_until(
        &mut self,
        unit: u8,
        request: &[u8],
        known: &[u8],
        heard_other: &mut bool,
    ) -> Result<(), Silence> {
        let mut answer = self.exchange(unit, request).await?;
        let until = Instant::now() + self.timeout * MAX_SILENCE;
        while answer != known {
            *heard_other = true;
            self.doubt(unit);
            let next = self.listen(until, |from| from == unit).await?;
            answer = next
                .filter(|_| Instant::now() < until)
                .ok_or_else(|| self.timed_out())?;
        }
        Ok(())
    }

    pub fn recent_lateness(&self) -> Duration {
        self.lateness
            .filter(|(_, seen)| seen.elapsed() < LATELY)
            .map_or(Duration::ZERO, |it| it.0)
    }

    fn pay(&mut self, unit: u8, is_late: bool) {
        let Some(debt) = self.debts.remove(&unit) else {
            if !self.framing.is_numbered() {
                self.suspect();
            }
            return;
        };
        if is_late {
            let took = debt.since.elapsed().min(self.timeout * LATEST_ALLOWED_FOR);
            self.lateness = Some((took.max(self.recent_lateness()), Instant::now()));
        }
        if debt.answers > 1 {
            self.debts.insert(
                unit,
                Debt {
                    answers: debt.answers - 1,
                    ..debt
                },
            );
        }
    }

    /// Sends a request once, and returns the next message. That is its answer only if the unit is
    /// then in step.
    pub async fn exchange(&mut self, unit: u8, request: &[u8]) -> Result<Vec<u8>, Silence> {
        self.settle(unit, true).await?;
        let _exchange = self.exchange_lock.hold().await;
        self.send(request).await?;
        self.doubt(unit);
        let (sent, character) = (
            self.connection.last_traffic,
            self.connection.endpoint.character_time(),
        );
        let mut allowed_for = 0;
        loop {
            let until = sent + self.timeout + character * allowed_for as u32;
            self.debts
                .entry(unit)
                .and_modify(|debt| debt.awaited_until = until + self.timeout);
            let heard = self.hear(until, |from| from == unit, true).await;
            // One that hangs up will not answer this. A device server may still bring older answers.
            if let Some(answer) = heard.inspect_err(|_| self.pay(unit, false))? {
                self.answer_time = sent.elapsed();
                return Ok(answer);
            }
            let so_far = self.connection.buffer.len().min(MAX_ALLOWED_FOR);
            if so_far <= std::mem::replace(&mut allowed_for, so_far) {
                return Err(self.timed_out());
            }
        }
    }

    /// Like [`hear`](Self::hear), when nothing was just asked.
    async fn listen(
        &mut self,
        until: Instant,
        is_wanted: impl Fn(u8) -> bool,
    ) -> Result<Option<Vec<u8>>, Silence> {
        self.hear(until, is_wanted, false).await
    }

    /// Returns the first message of a wanted unit. Each that comes pays one of its unit's debts.
    async fn hear(
        &mut self,
        until: Instant,
        is_wanted: impl Fn(u8) -> bool,
        has_just_asked: bool,
    ) -> Result<Option<Vec<u8>>, Silence> {
        let mut heard = 0;
        loop {
            while let Some((unit, message)) = self.framing.take(&mut self.connection.buffer) {
                self.pay(unit, !(has_just_asked && is_wanted(unit)));
                if is_wanted(unit) {
                    return Ok(Some(message));
                }
            }
            let silence = self
                .framing
                .ending_silence()
                .filter(|_| !self.connection.buffer.is_empty());
            let until = silence.map_or(until, |silence| self.connection.last_traffic + silence);
            match self.connection.fill(until).await.map_err(Silence::Closed)? {
                0 if silence.is_some() => self.framing.end(&mut self.connection.buffer),
                0 => return Ok(None),
                count => heard += count,
            }
            if heard > MAX_HEARD {
                self.connection.close();
                return Err(Silence::Closed("it never stops sending".to_owned()));
            }
        }
    }

    /// The debts stay, since a device server would pass a late answer to the next connection.
    fn timed_out(&mut self) -> Silence {
        let heard = self.connection.buffer.clone();
        if self.connection.endpoint.is_tcp() {
            // Only a new connection reaches an instrument that has restarted or is stuck on this one.
            self.connection.abort();
        }
        Silence::TimedOut(heard)
    }
}
