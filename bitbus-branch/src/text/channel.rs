//! One point's question and command.

use super::template::Template;
use crate::instrument::{Access, InvalidMarks, Scaling};
use bitbus::points::{Class, Kind, PointInfo};
use regex_lite::Regex;

/// How a text instrument is asked for a point's value, and told a new one.
///
/// ```
/// # use bitbus_branch::text::Channel;
/// let output = Channel::new().read("OUTP?").write("OUTP {}").words(["OFF", "ON"]);
/// let current = Channel::new().read("MEAS:ALL?").field(2);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Channel {
    pub(super) read: Option<String>,
    pub(super) write: Option<String>,
    pub(super) answer: Option<String>,
    pub(super) pattern: Option<Result<Regex, regex_lite::Error>>,
    pub(super) field: Option<usize>,
    pub(super) separator: Option<String>,
    pub(super) words: Vec<String>,
    base: Option<u32>,
    pub(super) scaling: Scaling,
    pub(super) invalid: InvalidMarks,
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            read: None,
            write: None,
            answer: None,
            pattern: None,
            field: None,
            separator: None,
            words: Vec::new(),
            base: None,
            scaling: Scaling::NONE,
            invalid: InvalidMarks::default(),
        }
    }
}

impl Channel {
    /// One that is neither read nor written yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The question. Points with the same question and period share one answer.
    pub fn read(self, question: &str) -> Self {
        Self {
            read: Some(question.to_owned()),
            ..self
        }
    }

    /// The command, with `{}` for the value, or a form such as `{:.3}`, `{:04}` or `{:02X}`.
    /// Without either, a boolean's command is sent when `true` is written.
    pub fn write(self, command: &str) -> Self {
        Self {
            write: Some(command.to_owned()),
            ..self
        }
    }

    /// What the instrument answers to a good write, in which `*` stands for any text. By default it
    /// answers nothing.
    pub fn answer(self, answer: &str) -> Self {
        Self {
            answer: Some(answer.to_owned()),
            ..self
        }
    }

    /// Takes from the answer what this regular expression matches, or its first group.
    pub fn pattern(self, pattern: &str) -> Self {
        Self {
            pattern: Some(Regex::new(pattern)),
            ..self
        }
    }

    /// Takes one field of the answer, counting from 1. Commas and semicolons part the fields, or
    /// spaces if it has neither.
    pub fn field(self, number: usize) -> Self {
        Self {
            field: Some(number),
            ..self
        }
    }

    /// What parts the fields instead.
    pub fn separator(self, separator: &str) -> Self {
        Self {
            separator: Some(separator.to_owned()),
            ..self
        }
    }

    /// The instrument's words for false and true, or for each named state in order.
    pub fn words<'a>(self, words: impl IntoIterator<Item = &'a str>) -> Self {
        Self {
            words: words.into_iter().map(str::to_owned).collect(),
            ..self
        }
    }

    /// The answer is a whole number in this base, 2, 8, 10 or 16, even without a prefix such as
    /// `0x`. The default is 16 if the command writes hex.
    pub fn base(self, base: u32) -> Self {
        Self {
            base: Some(base),
            ..self
        }
    }

    /// The point's value is the instrument's number times `scale`, plus `offset`.
    pub fn scale(self, scale: f64, offset: f64) -> Self {
        Self {
            scaling: Scaling { scale, offset },
            ..self
        }
    }

    /// Adds a number that means "no reading", and makes the point fail: as the instrument gives it,
    /// or as the point would show it. There may be eight.
    pub fn invalid(self, number: f64) -> Self {
        Self {
            invalid: self.invalid.with(number),
            ..self
        }
    }

    /// How it is written, or else how it is read. That is stored, so these words must not change.
    #[cfg(feature = "config")]
    pub(crate) fn wiring(&self) -> String {
        let mut wiring = match (&self.write, &self.read) {
            (Some(command), _) => format!("write {command}"),
            (None, question) => format!("read {}", question.as_deref().unwrap_or_default()),
        };
        if self.write.is_none() {
            if let Some(Ok(pattern)) = &self.pattern {
                wiring += &format!(" pattern {pattern}");
            }
            if let Some(field) = self.field {
                wiring += &format!(" field {field}");
            }
        }
        if !self.words.is_empty() {
            wiring += &format!(" words {}", self.words.join(","));
        }
        wiring + &self.scaling.wiring()
    }

    /// What can be done with a point on this channel, or why nothing can.
    pub(super) fn check(&self, info: &PointInfo) -> Result<Access, String> {
        self.scaling.check(info.kind)?;
        self.invalid.check()?;
        let template = self.write.as_deref().map(Template::parse).transpose()?;
        if let Some(Err(error)) = &self.pattern {
            return Err(format!("its pattern is no regular expression: {error}"));
        }
        for command in self.read.iter().chain(&self.write) {
            if command.trim().is_empty() || command.contains(['\r', '\n']) {
                return Err("a command must be one line, without its terminator".to_owned());
            }
        }
        if template.is_some_and(|template| !template.has_value()) && info.kind != Kind::Boolean {
            return Err("its command needs {} where the value goes".to_owned());
        }
        if !matches!(self.given_base(), None | Some(2 | 8 | 10 | 16)) {
            return Err("its base must be 2, 8, 10 or 16".to_owned());
        }
        if !self.invalid.is_empty() && info.class == Class::Text {
            return Err("a text has no invalid numbers".to_owned());
        }
        if self.field == Some(0) || self.separator.as_deref() == Some("") {
            return Err("fields count from 1, and their separator cannot be empty".to_owned());
        }
        if !self.words.is_empty() && !self.words_suit(info) {
            return Err("give two words for a boolean, or one for each named state".to_owned());
        }

        match (&self.read, &self.write) {
            (Some(_), Some(_)) => Ok(Access::ReadAndWrite),
            (Some(_), None) => Ok(Access::Read),
            (None, Some(_)) => Ok(Access::Write),
            (None, None) => Err("give it a question to read, or a command to write".to_owned()),
        }
    }

    fn words_suit(&self, info: &PointInfo) -> bool {
        match info.kind {
            _ if info.class == Class::Text => false,
            Kind::Boolean => self.words.len() == 2,
            Kind::Integer => info.labels.is_empty() || self.words.len() == info.labels.len(),
            _ => false,
        }
    }

    /// The base that was set, or that its command implies.
    pub(super) fn given_base(&self) -> Option<u32> {
        let command = self.write.as_deref().unwrap_or_default();
        let writes_hex = command.contains("x}") || command.contains("X}");
        self.base.or(writes_hex.then_some(16))
    }

    /// The state for which the instrument has this word.
    pub(super) fn state_of(&self, word: &str, info: &PointInfo) -> Option<i64> {
        let index = self
            .words
            .iter()
            .position(|known| known.eq_ignore_ascii_case(word))?;
        Some(state_at(index, info))
    }

    /// The instrument's word for this state.
    pub(super) fn word_for(&self, state: i64, info: &PointInfo) -> Option<&str> {
        let index = (0..self.words.len()).find(|&index| state_at(index, info) == state)?;
        Some(&self.words[index])
    }
}

/// Words go with the named states in their order, and otherwise count from 0.
fn state_at(index: usize, info: &PointInfo) -> i64 {
    match info.labels.get(index) {
        Some((state, _)) if info.kind == Kind::Integer => *state,
        _ => index as i64,
    }
}
