//! Cuts what a text instrument says into answers.

use crate::transport::Framing;
use std::collections::VecDeque;
use std::time::Duration;

/// Commands whose echo is still looked for.
const MAX_ECHOES: usize = 64;

/// Ends an answer, and a command, where no terminator does.
pub(super) const ENDING_SILENCE: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Lines {
    /// What ends a command.
    pub terminator: String,
    /// What ends an answer. `None` takes CR, LF or both.
    pub answer_terminator: Option<String>,
    /// With one, an answer is all that comes before it, and every command has one.
    pub prompt: Option<String>,
    /// An answer that has none of those ends when the instrument falls silent.
    pub ends_by_silence: bool,
    /// Without this, a line is an echo only if it is just the command.
    pub has_echo: bool,
    /// The next command's answer may be its own text.
    pub may_be_repeated: bool,
    /// Lines that mean nothing.
    pub noise: Vec<String>,
    /// An answer that is no news, however often it comes.
    pub ignored: Option<Vec<u8>>,
    echoes: VecDeque<Vec<u8>>,
}

fn find(bytes: &[u8], part: &[u8]) -> Option<usize> {
    bytes
        .windows(part.len().max(1))
        .position(|window| window == part)
}

impl Lines {
    /// The length of the first line, and of what ends it.
    fn first_line(&self, bytes: &[u8]) -> Option<(usize, usize)> {
        match &self.answer_terminator {
            Some(terminator) => Some((find(bytes, terminator.as_bytes())?, terminator.len())),
            None => Some((
                bytes
                    .iter()
                    .position(|byte| matches!(byte, b'\r' | b'\n'))?,
                1,
            )),
        }
    }

    /// The line, unless it is empty or an echo. An echo may run straight into its answer.
    fn news<'a>(&mut self, line: &'a [u8]) -> Option<&'a [u8]> {
        let mut line = line.trim_ascii();
        if let Some(place) = self
            .echoes
            .iter()
            .position(|echo| line == echo || self.has_echo && line.starts_with(echo))
        {
            let after = &line[self.echoes[place].len()..];
            line = after
                .strip_prefix(self.terminator.as_bytes())
                .unwrap_or(after)
                .trim_ascii();
            self.echoes.drain(..=place);
        }
        Some(line)
            .filter(|line| !line.is_empty() && !self.noise.iter().any(|it| it.as_bytes() == *line))
    }

    fn take_line(&mut self, buffer: &mut Vec<u8>) -> Option<Option<Vec<u8>>> {
        let (length, end) = self.first_line(buffer)?;
        let line: Vec<u8> = buffer.drain(..length + end).take(length).collect();
        Some(self.news(&line).map(<[u8]>::to_vec))
    }

    /// A prompt counts only at the start of a line. Several lines are joined by spaces.
    fn take_prompted(&mut self, buffer: &mut Vec<u8>, prompt: &[u8]) -> Option<Vec<u8>> {
        let mut start = 0;
        while !buffer[start..].trim_ascii_start().starts_with(prompt) {
            start += self
                .first_line(&buffer[start..])
                .map(|(length, end)| length + end)?;
        }
        let end = start + find(&buffer[start..], prompt)? + prompt.len();
        let mut before: Vec<u8> = buffer.drain(..end).take(start).collect();
        let lines: Vec<_> = std::iter::from_fn(|| self.take_line(&mut before))
            .flatten()
            .collect();
        Some(lines.join(&b' '))
    }
}

impl Framing for Lines {
    fn take(&mut self, buffer: &mut Vec<u8>) -> Option<(u8, Vec<u8>)> {
        loop {
            let answer = match self.prompt.clone() {
                Some(prompt) => Some(self.take_prompted(buffer, prompt.trim().as_bytes())?),
                None => self.take_line(buffer)?,
            };
            if let Some(answer) = answer.filter(|answer| self.ignored.as_ref() != Some(answer)) {
                return Some((0, answer));
            }
        }
    }

    fn ending_silence(&self) -> Option<Duration> {
        (self.ends_by_silence && self.prompt.is_none()).then_some(ENDING_SILENCE)
    }

    fn end(&mut self, buffer: &mut Vec<u8>) {
        buffer.extend_from_slice(self.answer_terminator.as_deref().unwrap_or("\n").as_bytes());
    }

    fn sending(&mut self, request: &[u8], buffer: &mut Vec<u8>) {
        // What else is left stays: without its start, the rest of a line could pass for an answer.
        if buffer
            .iter()
            .all(|byte| byte.is_ascii_whitespace() || matches!(byte, 0 | 0xff))
        {
            buffer.clear();
        }
        let command = request
            .strip_suffix(self.terminator.as_bytes())
            .unwrap_or(request)
            .trim_ascii();
        let is_repeated = std::mem::take(&mut self.may_be_repeated);
        if (self.has_echo || !is_repeated) && !command.is_empty() {
            self.echoes
                .drain(..self.echoes.len().saturating_sub(MAX_ECHOES - 1));
            self.echoes.push_back(command.to_vec());
        }
    }
}
