use crate::instrument::{InvalidMarks, Scaling};
use bitbus::points::{Kind, PointInfo};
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

    /// The answer is a whole number in this base, 2, 8, 10 or 16, even without a prefix such as `0x`.
    /// The default is 16 if the command writes hex.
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

    pub(super) fn given_base(&self) -> Option<u32> {
        let writes_hex = |command: &String| command.contains("x}") || command.contains("X}");
        self.base
            .or(self.write.as_ref().is_some_and(writes_hex).then_some(16))
    }

    /// Each of the instrument's words, with the state that it stands for.
    pub(super) fn states<'a>(
        &'a self,
        info: &'a PointInfo,
    ) -> impl Iterator<Item = (i64, &'a str)> {
        let number = |place: usize| match info.labels.get(place) {
            Some((number, _)) if info.kind == Kind::Integer => *number,
            _ => place as i64,
        };
        self.words
            .iter()
            .enumerate()
            .map(move |(place, word)| (number(place), word.as_str()))
    }
}
