use super::answer::{Unusable, decode, pick, quoted};
use super::channel::Channel;
use super::lines::{ENDING_SILENCE, Lines};
use super::sync_query::{Marker, UNIT};
use super::template::Template;
use crate::instrument::{Access, Driver, ExchangeLock, Fault, RETRY_WINDOW, Sample, Tap, Wired};
use crate::transport::{Care, Connection, Conversation, Endpoint, Silence};
use async_trait::async_trait;
use bitbus::points::{Class, Datum, Kind};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use tokio::time::Instant;

/// SCPI's queues hold 10 to 30 errors.
const MAX_OLD_ERRORS: usize = 32;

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
    write_answer: Option<String>,
    /// The question, and the answer that means "none" if that is not SCPI's 0.
    error_query: Option<(String, Option<String>)>,
    marker: Option<Marker>,
    setup: Setup,
    /// Timeouts in a row.
    silences: u32,
    has_just_written: bool,
    /// By the point's name.
    last_urgent: BTreeMap<String, Instant>,
    /// Questions whose answer did not fit, even in step.
    misfits: BTreeSet<String>,
}

impl Text {
    /// It ends commands with LF, takes CR, LF or both after answers, and waits 1 s for each.
    pub fn new(endpoint: Endpoint) -> Self {
        let mut lines = Lines::default();
        lines.terminator.push('\n');
        let connection = Connection::new(endpoint, |bytes| format!("{:?}", decode(bytes)));
        let (on_connect, write_answer, error_query, marker, misfits) = Default::default();
        Self {
            conversation: Conversation::new(connection, lines),
            greeting_time: Duration::from_millis(100),
            setup: Setup::Needed,
            silences: 0,
            has_just_written: false,
            last_urgent: BTreeMap::new(),
            on_connect,
            write_answer,
            error_query,
            marker,
            misfits,
        }
    }

    /// How long an answer may take.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.conversation.timeout = crate::helpers::bounded(timeout);
        self
    }

    /// The least time between an answer or a command and the next command.
    pub fn pause(mut self, pause: Duration) -> Self {
        self.conversation.pause = crate::helpers::bounded(pause);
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
        lines.answer_terminator = Some(terminator.to_owned()).filter(|it| !it.is_empty());
        lines.ends_by_silence = terminator.is_empty();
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
        self.conversation.framing.prompt =
            Some(prompt.to_owned()).filter(|it| !it.trim().is_empty());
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
            greeting_time: crate::helpers::bounded(time),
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
        Self {
            error_query: Some((query.to_owned(), no_error.map(str::to_owned))),
            ..self
        }
    }

    /// A question whose answer never changes and is like no other, such as `*IDN?`. After a timeout,
    /// it shows for certain where the late answers end.
    pub fn sync_query(self, query: &str) -> Self {
        Self {
            marker: Some(Marker::new(query)),
            ..self
        }
    }

    fn request(&self, command: &str) -> Vec<u8> {
        [command, &self.conversation.framing.terminator]
            .concat()
            .into_bytes()
    }

    fn fault(&mut self, command: &str, silence: Silence) -> Fault {
        let heard = match silence {
            Silence::TimedOut(heard) => heard,
            Silence::Closed(reason) => return Fault::Unknown(reason),
            Silence::Drowned => {
                let reason = "it keeps sending lines that nobody asked for: switch that off, or list them in ignore";
                return Fault::Unknown(reason.to_owned());
            }
        };
        self.silences += 1;
        // A serial port stays open while its instrument restarts.
        if self.silences >= 2 {
            self.setup = Setup::Needed;
        }
        let (command, timeout) = (quoted(command), self.conversation.timeout);
        Fault::Unknown(match heard.trim_ascii() {
            [] if !self.conversation.recent_lateness().is_zero() => {
                format!(
                    "no answer to {command} in {timeout:?}, and answers have come late: raise timeout"
                )
            }
            [] => format!(
                "no answer to {command} in {timeout:?}: check the instrument, and the command"
            ),
            heard => format!(
                "the answer {} has no end: check answer_terminator and baud",
                quoted(&decode(heard))
            ),
        })
    }

    async fn connect(&mut self) -> Result<(), Fault> {
        // Nothing may be sent until the greeting is over, so this counts as one exchange.
        let _exchange = self.conversation.exchange_lock.hold().await;
        if self.conversation.connect().await? {
            self.setup = Setup::Needed;
            if let Some(marker) = &mut self.marker
                && self.conversation.is_in_step(UNIT)
            {
                // It hung up or was unplugged, and this may be another.
                *marker = Marker::new(&marker.query);
            }
            let greeted = self.conversation.discard(self.greeting_time).await;
            greeted.map_err(|silence| Fault::NeverSent(self.fault("", silence).to_string()))?;
        }
        Ok(())
    }

    /// Sends the commands on connecting, if they are needed. In haste, it leaves for later those
    /// whose answer it would have to wait for.
    async fn set_up(&mut self, is_in_haste: bool) -> Result<(), Fault> {
        if self.setup == Setup::Done || is_in_haste && self.setup == Setup::Partial {
            return Ok(());
        }
        let mut has_skipped = false;
        for command in self.on_connect.clone() {
            let answer = if command.contains('?') {
                Some("*")
            } else {
                self.write_answer.as_deref()
            };
            if is_in_haste && (answer.is_some() || self.conversation.framing.prompt.is_some()) {
                has_skipped = true;
                continue;
            }
            match self
                .command(&command, answer.map(str::to_owned), false)
                .await
            {
                // Its answer could not be told from a late one, but the instrument is there.
                Err(Fault::Unknown(_))
                    if self.conversation.connection.is_open() && self.silences == 0 => {}
                outcome => outcome?,
            }
        }
        self.setup = if has_skipped {
            Setup::Partial
        } else if self.silences >= 2 {
            // It may have woken just after them.
            Setup::Needed
        } else {
            Setup::Done
        };
        Ok(())
    }

    /// Sends a command once, and checks its answer if it has one. In haste, it does not wait for
    /// late answers to end.
    async fn command(
        &mut self,
        command: &str,
        expected: Option<String>,
        is_in_haste: bool,
    ) -> Result<(), Fault> {
        let request = self.request(command);
        self.has_just_written = true;
        if expected.is_none() && self.conversation.framing.prompt.is_none() {
            return self
                .conversation
                .tell(UNIT, &request)
                .await
                .map_err(|it| self.fault(command, it));
        }
        self.conversation.framing.may_be_repeated = expected.is_some();
        let was_in_step = self.marker.as_ref().is_none_or(Marker::is_in_step);
        self.marker.iter_mut().for_each(Marker::asking);
        let answer = if is_in_haste {
            self.conversation.exchange(UNIT, &request).await
        } else {
            self.conversation.order(UNIT, &request).await
        };
        let answer = answer.map_err(|silence| self.fault(command, silence))?;
        self.silences = 0;
        let answer = decode(&answer);
        if !was_in_step || !self.conversation.is_in_step(UNIT) {
            return Err(Fault::Unknown(
                "its answer cannot be told from a late one".to_owned(),
            ));
        }
        self.marker.iter_mut().for_each(Marker::answered);
        if matches(expected.as_deref().unwrap_or_default(), &answer) {
            Ok(())
        } else {
            self.conversation.suspect();
            Err(Fault::Refused(format!(
                "it answered {} to {}",
                quoted(&answer),
                quoted(command)
            )))
        }
    }

    async fn ask(&mut self, question: &str, care: Care) -> Result<String, Fault> {
        let answer = self.ask_in_step(question, care).await.map_err(|silence| {
            let unheard = self.marker.as_ref().filter(|marker| !marker.is_known());
            let command = unheard.map_or(question, |marker| &marker.query).to_owned();
            self.fault(&command, silence)
        })?;
        self.silences = 0;
        Ok(decode(&answer))
    }

    async fn ask_in_step(&mut self, question: &str, care: Care) -> Result<Vec<u8>, Silence> {
        let (request, conversation) = (self.request(question), &mut self.conversation);
        let Some(marker) = &mut self.marker else {
            return conversation.ask(UNIT, &request, care).await;
        };
        if marker.query == question {
            return marker.ask(conversation).await;
        }
        marker.catch_up(conversation).await?;
        marker.asking();
        conversation
            .ask(UNIT, &request, care)
            .await
            .inspect(|_| marker.answered())
    }

    /// The instrument's oldest error, if it has an error query and any error.
    async fn next_error(&mut self) -> Result<Option<String>, Fault> {
        let Some((query, no_error)) = self.error_query.clone() else {
            return Ok(None);
        };
        let answer = self.ask(&query, Care::Proven).await?;
        let code = answer
            .split([',', ' '])
            .next()
            .and_then(|code| code.parse::<f64>().ok());
        let is_none = no_error.map_or(code == Some(0.0), |it| matches(&it, &answer));
        Ok(Some(answer).filter(|_| !is_none))
    }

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
        let mut may_retry = true;
        let mut is_second_try = false;
        loop {
            self.connect().await?;
            self.set_up(false).await?;
            let silences = self.silences;
            let has_written = std::mem::take(&mut self.has_just_written);
            let answer = match self.ask(question, care).await {
                // It hung up and did not time out, as some do with a connection that has grown old.
                Err(_) if self.silences == silences && std::mem::take(&mut may_retry) => continue,
                answer => answer?,
            };
            let picked: Vec<_> = points
                .iter()
                .map(|point| pick(&answer, &point.info, &point.channel))
                .collect();
            if !picked
                .iter()
                .all(|value| matches!(value, Err(Unusable::Misfit(_))))
            {
                self.misfits.remove(question);
            } else if is_second_try {
                self.misfits.insert(question.to_owned());
            } else if has_written || !self.misfits.contains(question) {
                // It may be an answer that nobody expected, with the right one still to come.
                self.conversation.doubt(UNIT);
                self.conversation.has_slipped = true;
                is_second_try = true;
                continue;
            }
            let samples = picked
                .into_iter()
                .map(|value| value.or_else(Unusable::into_sample));
            return Ok(samples.collect());
        }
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
    let (pattern, text) = (pattern.trim().to_lowercase(), text.to_lowercase());
    pattern
        .split_once('*')
        .map_or(pattern == text, |(start, end)| {
            text.strip_prefix(start)
                .is_some_and(|rest| rest.ends_with(end))
        })
}

#[async_trait]
impl Driver for Text {
    type Channel = Channel;

    fn check(&self, Wired { info, channel }: &Wired<Channel>) -> Result<Access, String> {
        channel.scaling.check(info.kind)?;
        channel.invalid.check()?;
        let template = channel.write.as_deref().map(Template::parse).transpose()?;
        let states = match info.kind {
            Kind::Boolean => 2,
            Kind::Integer if info.labels.is_empty() => channel.words.len(),
            Kind::Integer => info.labels.len(),
            _ => 0,
        };
        let is_one_line =
            |command: &String| !command.trim().is_empty() && !command.contains(['\r', '\n']);
        let problem = if let Some(Err(error)) = &channel.pattern {
            format!("its pattern is no regular expression: {error}")
        } else if !channel.read.iter().chain(&channel.write).all(is_one_line) {
            "a command must be one line, without its terminator".to_owned()
        } else if template.is_some_and(|it| !it.has_value()) && info.kind != Kind::Boolean {
            "its command needs {} where the value goes".to_owned()
        } else if channel
            .given_base()
            .is_some_and(|base| ![2, 8, 10, 16].contains(&base))
        {
            "its base must be 2, 8, 10 or 16".to_owned()
        } else if !channel.invalid.is_empty() && info.class == Class::Text {
            "a text has no invalid numbers".to_owned()
        } else if channel.field == Some(0) || channel.separator.as_deref() == Some("") {
            "fields count from 1, and their separator cannot be empty".to_owned()
        } else if !channel.words.is_empty()
            && (channel.words.len() != states || info.class == Class::Text)
        {
            "give two words for a boolean, or one for each named state".to_owned()
        } else {
            return match (&channel.read, &channel.write) {
                (Some(_), Some(_)) => Ok(Access::ReadAndWrite),
                (Some(_), None) => Ok(Access::Read),
                (None, Some(_)) => Ok(Access::Write),
                (None, None) => Err("give it a question to read, or a command to write".to_owned()),
            };
        };
        Err(problem)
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
        let last_try = self.last_urgent.remove(&point.info.name);
        let is_retry = is_urgent && last_try.is_some_and(|last| last.elapsed() < RETRY_WINDOW);
        if is_urgent {
            self.last_urgent
                .insert(point.info.name.clone(), Instant::now());
        }
        if is_retry {
            // The last try did not take. The instrument may have gone back to its front panel.
            self.setup = Setup::Needed;
        }
        self.connect().await?;
        // Only a read-back would show that a write had not taken for want of the setup.
        let is_in_haste = is_urgent && !is_retry && point.channel.read.is_some();
        match self.set_up(is_in_haste).await {
            Err(_) if is_urgent && self.conversation.connection.is_open() => {}
            // A timeout has closed the socket. The write must still be tried.
            Err(_) if is_urgent => self.connect().await?,
            outcome => outcome?,
        }
        // An older error must not be blamed on this write.
        for _ in (0..MAX_OLD_ERRORS).filter(|_| !is_urgent) {
            let Some(error) = self.next_error().await? else {
                break;
            };
            tracing::debug!("an instrument had the error {}", quoted(&error));
        }
        self.conversation
            .settle(UNIT, is_urgent)
            .await
            .map_err(|it| self.fault("", it))
    }

    async fn write(
        &mut self,
        point: &Wired<Channel>,
        value: &Datum,
        is_urgent: bool,
    ) -> Result<(), Fault> {
        let command = self.fill(point, value).map_err(Fault::Refused)?;
        let expected = point.channel.answer.clone().or(self.write_answer.clone());
        // The read-back judges it, and the trip's next write must not wait.
        let is_in_haste = is_urgent && point.channel.read.is_some();
        self.command(&command, expected, is_in_haste).await?;
        if is_in_haste {
            return Ok(());
        }
        let error = self
            .next_error()
            .await
            .map_err(|it| Fault::Unknown(format!("it was sent, but {it}")))?;
        error.map_or(Ok(()), |error| {
            Err(Fault::Refused(format!(
                "{} drew the error {error}",
                quoted(&command)
            )))
        })
    }

    fn groups(&self, points: &[&Wired<Channel>]) -> Vec<Vec<usize>> {
        let mut by_question = BTreeMap::<_, Vec<usize>>::new();
        for (place, point) in points.iter().enumerate() {
            by_question
                .entry(&point.channel.read)
                .or_default()
                .push(place);
        }
        let mut groups: Vec<_> = by_question.into_values().collect();
        groups.sort();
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
