//! Asking and commanding a text instrument: its setup, its errors, and answers that do not fit.

use super::answer::{Unusable, decode, pick, quoted};
use super::channel::Channel;
use super::lines::{ENDING_SILENCE, Lines, UNIT};
use super::sync_query::SyncQuery;
use super::template::Template;
use crate::helpers::bounded;
use crate::instrument::{
    Access, Care, Driver, ExchangeLock, Fault, RETRY_WINDOW, Sample, Tap, Urgency, Wired,
};
use crate::transport::{Connection, Conversation, Endpoint, NoAnswer};
use async_trait::async_trait;
use bitbus::points::Datum;
use rustc_hash::{FxHashMap, FxHashSet};
use std::time::Duration;
use tokio::time::Instant;

/// SCPI's queues hold 10 to 30 errors.
const MAX_OLD_ERRORS: usize = 32;
const DEFAULT_GREETING_TIME: Duration = Duration::from_millis(100);
/// After this many timeouts in a row the instrument may have restarted, which a serial port does
/// not show in any other way.
const RESTART_TIMEOUTS: u32 = 2;

/// How an instrument is asked for its oldest error.
#[derive(Clone)]
struct ErrorQuery {
    question: String,
    /// The answer that means "none", if that is not SCPI's 0.
    no_error: Option<String>,
}

impl ErrorQuery {
    fn means_no_error(&self, answer: &str) -> bool {
        if let Some(pattern) = &self.no_error {
            return matches(pattern, answer);
        }
        let code = answer.split([',', ' ']).next().unwrap_or_default();
        code.parse() == Ok(0.0)
    }
}

/// How far the commands on connecting have come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Setup {
    Needed,
    /// Only those without an answer were sent, since a safety write was waiting.
    Partial,
    Done,
}

/// The driver of an instrument that speaks lines of text.
#[must_use]
pub struct Text {
    conversation: Conversation<Lines>,
    on_connect: Vec<String>,
    greeting_time: Duration,
    /// What it answers to a good command, if it answers commands.
    write_answer: Option<String>,
    error_query: Option<ErrorQuery>,
    sync_query: Option<SyncQuery>,
    setup: Setup,
    /// Timeouts in a row.
    timeouts: u32,
    /// A command has been sent since the last sample, and may draw an answer that nobody expects.
    has_just_written: bool,
    /// By the point's name: when its last write was prepared, if that was urgent.
    last_urgent: FxHashMap<String, Instant>,
    /// Questions whose answer did not fit, even in step. They get no second try.
    misfits: FxHashSet<String>,
}

impl Text {
    /// It ends commands with LF, takes CR, LF or both after answers, and waits 1 s for each.
    pub fn new(endpoint: Endpoint) -> Self {
        let mut lines = Lines::default();
        lines.terminator.push('\n');
        let connection = Connection::new(endpoint, |bytes| format!("{:?}", decode(bytes)));
        Self {
            conversation: Conversation::new(connection, lines),
            on_connect: Vec::new(),
            greeting_time: DEFAULT_GREETING_TIME,
            write_answer: None,
            error_query: None,
            sync_query: None,
            setup: Setup::Needed,
            timeouts: 0,
            has_just_written: false,
            last_urgent: FxHashMap::default(),
            misfits: FxHashSet::default(),
        }
    }

    /// How long an answer may take.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.conversation.timeout = bounded(timeout);
        self
    }

    /// The least time between an answer or a command and the next command.
    pub fn pause(mut self, pause: Duration) -> Self {
        self.conversation.pause = bounded(pause);
        self
    }

    /// What ends a command. If it has no CR or LF, it ends an answer too. If it is empty, 50 ms of
    /// silence end both.
    pub fn terminator(mut self, terminator: &str) -> Self {
        terminator.clone_into(&mut self.conversation.framing.terminator);
        if terminator.is_empty() {
            self.conversation.pause = self.conversation.pause.max(ENDING_SILENCE);
        }
        let has_its_own = self.conversation.framing.answer_terminator.is_some();
        if has_its_own || terminator.contains(['\r', '\n']) {
            self
        } else {
            self.answer_terminator(terminator)
        }
    }

    /// What ends an answer. If it is empty, 50 ms of silence do.
    pub fn answer_terminator(mut self, terminator: &str) -> Self {
        let lines = &mut self.conversation.framing;
        lines.ends_by_silence = terminator.is_empty();
        lines.answer_terminator = if terminator.is_empty() {
            None
        } else {
            Some(terminator.to_owned())
        };
        self
    }

    /// Adds a line that is never an answer, such as an `OK` after each.
    pub fn ignore(mut self, line: &str) -> Self {
        self.conversation.framing.noise.push(line.trim().to_owned());
        self
    }

    /// The instrument repeats each command. An echo on a line of its own is found out without this,
    /// unless writes have an answer.
    pub fn echo(mut self, echo: bool) -> Self {
        self.conversation.framing.has_echo = echo;
        self
    }

    /// What it shows, at the start of a line, when it is ready for the next command.
    pub fn prompt(mut self, prompt: &str) -> Self {
        let prompt = prompt.trim();
        self.conversation.framing.prompt = if prompt.is_empty() {
            None
        } else {
            Some(prompt.to_owned())
        };
        self
    }

    /// Adds a command to send on connecting, and again when the instrument may have restarted. So
    /// it must be harmless in the middle of a test.
    pub fn on_connect(mut self, command: &str) -> Self {
        self.on_connect.push(command.to_owned());
        self
    }

    /// How long to wait after connecting, ignoring what it says. The default is 100 ms.
    pub fn greeting_time(self, time: Duration) -> Self {
        Self {
            greeting_time: bounded(time),
            ..self
        }
    }

    /// The [`answer`](Channel::answer) of the channels that have none, and of the commands on
    /// connecting.
    pub fn answer(self, answer: &str) -> Self {
        Self {
            write_answer: Some(answer.to_owned()),
            ..self
        }
    }

    /// Asks this after each write, which is refused unless the answer begins with the number 0, or
    /// is `no_error`.
    pub fn error_query(self, query: &str, no_error: Option<&str>) -> Self {
        let error_query = ErrorQuery {
            question: query.to_owned(),
            no_error: no_error.map(str::to_owned),
        };
        Self {
            error_query: Some(error_query),
            ..self
        }
    }

    /// A question whose answer never changes and is like no other, such as `*IDN?`. After a
    /// timeout, it shows for certain where the late answers end.
    pub fn sync_query(self, query: &str) -> Self {
        Self {
            sync_query: Some(SyncQuery::new(query)),
            ..self
        }
    }

    /// Counts a timeout, and says what the user can do about it.
    fn note_no_answer(&mut self, command: &str, no_answer: NoAnswer) -> Fault {
        let heard = match no_answer {
            NoAnswer::TimedOut(heard) => heard,
            NoAnswer::Closed(reason) => return Fault::Unknown(reason),
            NoAnswer::Drowned => {
                let reason = "it keeps sending lines that nobody asked for: \
                              switch that off, or list them in ignore";
                return Fault::Unknown(reason.to_owned());
            }
        };
        self.timeouts += 1;
        if self.timeouts >= RESTART_TIMEOUTS {
            self.setup = Setup::Needed;
        }

        let heard = heard.trim_ascii();
        if !heard.is_empty() {
            let answer = quoted(&decode(heard));
            return Fault::Unknown(format!(
                "the answer {answer} has no end: check answer_terminator and baud"
            ));
        }
        let advice = if self.conversation.recent_lateness().is_zero() {
            ": check the instrument, and the command"
        } else {
            ", and answers have come late: raise timeout"
        };
        let timeout = self.conversation.timeout;
        Fault::Unknown(format!(
            "no answer to {} in {timeout:?}{advice}",
            quoted(command)
        ))
    }

    async fn connect(&mut self) -> Result<(), Fault> {
        // Nothing may be sent until the greeting is over, so this counts as one exchange.
        let _exchange = self.conversation.exchange_lock.hold().await;
        let is_new = self.conversation.connect().await?;
        if !is_new {
            return Ok(());
        }

        self.setup = Setup::Needed;
        if let Some(sync_query) = &mut self.sync_query
            && self.conversation.is_in_step(UNIT)
        {
            // No timeout closed it. It hung up or was unplugged, and this may be another
            // instrument.
            sync_query.forget();
        }
        if let Err(no_answer) = self.conversation.discard(self.greeting_time).await {
            return Err(self.note_no_answer("", no_answer).before_sending());
        }
        Ok(())
    }

    /// Sends the commands on connecting, if they are needed. If it is urgent, it leaves for later
    /// those whose answer it would have to wait for.
    async fn set_up(&mut self, urgency: Urgency) -> Result<(), Fault> {
        match self.setup {
            Setup::Done => return Ok(()),
            Setup::Partial if urgency.is_urgent() => return Ok(()),
            Setup::Partial | Setup::Needed => {}
        }

        let mut has_skipped = false;
        for command in self.on_connect.clone() {
            let expected = if command.contains('?') {
                Some("*".to_owned())
            } else {
                self.write_answer.clone()
            };
            if urgency.is_urgent() && self.must_wait_for(expected.as_deref()) {
                has_skipped = true;
                continue;
            }
            match self
                .command(&command, expected.as_deref(), Urgency::Ordinary)
                .await
            {
                // Its answer could not be told from a late one, but the instrument is there.
                Err(Fault::Unknown(_))
                    if self.conversation.connection.is_open() && self.timeouts == 0 => {}
                outcome => outcome?,
            }
        }

        self.setup = if has_skipped {
            Setup::Partial
        } else if self.timeouts >= RESTART_TIMEOUTS {
            // It may have woken just after them.
            Setup::Needed
        } else {
            Setup::Done
        };
        Ok(())
    }

    /// Whether a command with this `expected` answer is followed by anything, if only a prompt.
    fn must_wait_for(&self, expected: Option<&str>) -> bool {
        expected.is_some() || self.conversation.framing.prompt.is_some()
    }

    /// Sends a command once, and checks its answer if it has one. An urgent one does not wait for
    /// late answers to end.
    async fn command(
        &mut self,
        command: &str,
        expected: Option<&str>,
        urgency: Urgency,
    ) -> Result<(), Fault> {
        let request = self.conversation.framing.request(command);
        self.has_just_written = true;
        if !self.must_wait_for(expected) {
            let sent = self.conversation.tell(&request).await;
            return sent.map_err(|no_answer| self.note_no_answer(command, no_answer));
        }

        self.conversation.framing.may_be_repeated = expected.is_some();
        let was_in_step = self.sync_query.as_ref().is_none_or(SyncQuery::is_in_step);
        if let Some(sync_query) = &mut self.sync_query {
            sync_query.note_asking();
        }
        let answer = match self.conversation.ask_once(UNIT, &request, urgency).await {
            Ok(answer) => decode(&answer),
            Err(no_answer) => return Err(self.note_no_answer(command, no_answer)),
        };
        self.timeouts = 0;
        if !was_in_step || !self.conversation.is_in_step(UNIT) {
            return Err(Fault::Unknown(
                "its answer cannot be told from a late one".to_owned(),
            ));
        }
        if let Some(sync_query) = &mut self.sync_query {
            sync_query.note_answered();
        }

        if !matches(expected.unwrap_or_default(), &answer) {
            self.conversation.note_slip();
            return Err(Fault::Refused(format!(
                "it answered {} to {}",
                quoted(&answer),
                quoted(command)
            )));
        }
        Ok(())
    }

    async fn ask(&mut self, question: &str, care: Care) -> Result<String, Fault> {
        match self.ask_in_step(question, care).await {
            Ok(answer) => {
                self.timeouts = 0;
                Ok(decode(&answer))
            }
            Err(no_answer) => {
                // A sync query that has never been answered kept the question from being asked.
                let unanswered = match &self.sync_query {
                    Some(sync_query) if !sync_query.is_known() => sync_query.question(),
                    _ => question,
                };
                let unanswered = unanswered.to_owned();
                Err(self.note_no_answer(&unanswered, no_answer))
            }
        }
    }

    async fn ask_in_step(&mut self, question: &str, care: Care) -> Result<Vec<u8>, NoAnswer> {
        let conversation = &mut self.conversation;
        let request = conversation.framing.request(question);
        let Some(sync_query) = &mut self.sync_query else {
            return conversation.ask(UNIT, &request, care).await;
        };
        if sync_query.question() == question {
            return sync_query.ask(conversation).await;
        }

        sync_query.catch_up(conversation).await?;
        sync_query.note_asking();
        let answer = conversation.ask(UNIT, &request, care).await?;
        sync_query.note_answered();
        Ok(answer)
    }

    /// The instrument's oldest error, if it has an error query and any error.
    async fn next_error(&mut self) -> Result<Option<String>, Fault> {
        let Some(query) = self.error_query.clone() else {
            return Ok(None);
        };
        let answer = self.ask(&query.question, Care::Proven).await?;
        if query.means_no_error(&answer) {
            return Ok(None);
        }
        Ok(Some(answer))
    }

    /// An older error must not be blamed on the next write.
    async fn drain_errors(&mut self) -> Result<(), Fault> {
        for _ in 0..MAX_OLD_ERRORS {
            let Some(error) = self.next_error().await? else {
                break;
            };
            tracing::debug!("an instrument had the error {}", quoted(&error));
        }
        Ok(())
    }

    /// The points share one question. It is asked again once after a hang-up, and once after an
    /// answer that fits none of them.
    async fn sample(
        &mut self,
        points: &[&Wired<Channel>],
        care: Care,
    ) -> Result<Vec<Sample>, Fault> {
        let Some(question) = points
            .first()
            .and_then(|point| point.channel.read.as_deref())
        else {
            return Ok(Vec::new());
        };
        let mut has_hung_up = false;
        let mut has_misfit = false;
        loop {
            self.connect().await?;
            self.set_up(Urgency::Ordinary).await?;
            let timeouts_before = self.timeouts;
            let follows_write = std::mem::take(&mut self.has_just_written);
            let answer = match self.ask(question, care).await {
                Ok(answer) => answer,
                // It hung up and did not time out, as some do with a connection that has grown old.
                Err(_) if self.timeouts == timeouts_before && !has_hung_up => {
                    has_hung_up = true;
                    continue;
                }
                Err(fault) => return Err(fault),
            };

            let pick_for = |point: &&Wired<Channel>| pick(&answer, &point.info, &point.channel);
            let picked: Vec<_> = points.iter().map(pick_for).collect();
            let fits_none = picked
                .iter()
                .all(|value| matches!(value, Err(Unusable::Misfit(_))));
            if !fits_none {
                self.misfits.remove(question);
            } else if has_misfit {
                self.misfits.insert(question.to_owned());
            } else if follows_write || !self.misfits.contains(question) {
                // It may be an answer that nobody expected, with the right one still to come.
                self.conversation.expect_answer(UNIT);
                self.conversation.has_slipped = true;
                has_misfit = true;
                continue;
            }
            let samples = picked
                .into_iter()
                .map(|value| value.map_err(Unusable::into_reason));
            return Ok(samples.collect());
        }
    }

    /// Notes a write, and says whether it is urgent and follows an urgent one that did not take.
    fn note_write(&mut self, point: &str, urgency: Urgency) -> bool {
        if urgency == Urgency::Ordinary {
            self.last_urgent.remove(point);
            return false;
        }
        let last_try = self.last_urgent.insert(point.to_owned(), Instant::now());
        last_try.is_some_and(|time| time.elapsed() < RETRY_WINDOW)
    }

    fn fill(&self, point: &Wired<Channel>, value: &Datum) -> Result<String, String> {
        let template = Template::parse(point.channel.write.as_deref().unwrap_or_default())?;
        template.fill(
            value,
            &point.info,
            &point.channel,
            &self.conversation.framing.terminator,
        )
    }
}

/// In either case, with one `*` for any text.
fn matches(pattern: &str, text: &str) -> bool {
    let pattern = pattern.trim().to_lowercase();
    let text = text.to_lowercase();
    match pattern.split_once('*') {
        Some((start, end)) => text
            .strip_prefix(start)
            .is_some_and(|rest| rest.ends_with(end)),
        None => pattern == text,
    }
}

#[async_trait]
impl Driver for Text {
    type Channel = Channel;

    fn check(&self, point: &Wired<Channel>) -> Result<Access, String> {
        point.channel.check(&point.info)
    }

    fn check_value(&self, point: &Wired<Channel>, value: &Datum) -> Result<(), String> {
        self.fill(point, value).map(drop)
    }

    async fn read(&mut self, points: &[&Wired<Channel>]) -> Result<Vec<Sample>, Fault> {
        self.sample(points, Care::Usual).await
    }

    async fn read_proven(&mut self, points: &[&Wired<Channel>]) -> Result<Vec<Sample>, Fault> {
        self.sample(points, Care::Proven).await
    }

    async fn prepare(&mut self, point: &Wired<Channel>, is_urgent: bool) -> Result<(), Fault> {
        let urgency = Urgency::of(is_urgent);
        let is_retry = self.note_write(&point.info.name, urgency);
        if is_retry {
            // The last try did not take. The instrument may have gone back to its front panel.
            self.setup = Setup::Needed;
        }
        self.connect().await?;

        // Only a read-back would show that a write had not taken for want of the setup.
        let may_cut_setup = is_urgent && !is_retry && point.channel.read.is_some();
        match self.set_up(Urgency::of(may_cut_setup)).await {
            Err(_) if is_urgent && self.conversation.connection.is_open() => {}
            // A timeout has closed the socket. The write must still be tried.
            Err(_) if is_urgent => self.connect().await?,
            outcome => outcome?,
        }

        if !is_urgent {
            self.drain_errors().await?;
        }
        let settled = self.conversation.settle(UNIT, urgency).await;
        settled.map_err(|no_answer| self.note_no_answer("", no_answer))
    }

    async fn write(
        &mut self,
        point: &Wired<Channel>,
        value: &Datum,
        is_urgent: bool,
    ) -> Result<(), Fault> {
        let command = self.fill(point, value).map_err(Fault::Refused)?;
        let expected = point.channel.answer.clone().or(self.write_answer.clone());
        if is_urgent && point.channel.read.is_some() {
            // The read-back judges it, and the trip's next write must not wait.
            return self
                .command(&command, expected.as_deref(), Urgency::Urgent)
                .await;
        }

        self.command(&command, expected.as_deref(), Urgency::Ordinary)
            .await?;
        match self.next_error().await {
            Ok(None) => Ok(()),
            Ok(Some(error)) => Err(Fault::Refused(format!(
                "{} drew the error {error}",
                quoted(&command)
            ))),
            Err(fault) => Err(Fault::Unknown(format!("it was sent, but {fault}"))),
        }
    }

    fn groups(&self, points: &[&Wired<Channel>]) -> Vec<Vec<usize>> {
        let mut groups = Vec::<Vec<usize>>::new();
        let mut group_by_question = FxHashMap::default();
        for (index, point) in points.iter().enumerate() {
            let group = *group_by_question
                .entry(&point.channel.read)
                .or_insert(groups.len());
            if group == groups.len() {
                groups.push(Vec::new());
            }
            groups[group].push(index);
        }
        groups
    }

    fn interruptible_after(&self) -> Option<Duration> {
        Some(self.conversation.timeout + self.conversation.pause + self.greeting_time)
    }

    fn exchange_lock(&self) -> Option<ExchangeLock> {
        Some(self.conversation.exchange_lock.clone())
    }

    fn take_slip(&mut self) -> bool {
        std::mem::take(&mut self.conversation.has_slipped)
    }

    async fn finish(&mut self) {
        self.conversation.finish().await;
    }

    fn tap(&mut self, tap: Tap) {
        self.conversation.connection.tap = Some(tap);
    }
}
