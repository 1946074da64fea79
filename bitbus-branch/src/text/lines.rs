//! Cuts what a text instrument says into answers.

use crate::transport::{Framing, Message};
use std::collections::VecDeque;
use std::time::Duration;

/// A text instrument is alone on its port.
pub(super) const UNIT: u8 = 0;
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
    /// With one, an answer is all that comes before it, and every command has one. It is trimmed.
    pub prompt: Option<String>,
    /// An answer that has none of those ends when the instrument falls silent.
    pub ends_by_silence: bool,
    /// Without this, a line is an echo only if it is just the command.
    pub has_echo: bool,
    /// The next command's answer may be its own text.
    pub may_be_repeated: bool,
    /// Lines that mean nothing.
    pub noise: Vec<String>,
    /// An answer that means nothing however often it comes: that of the sync query.
    pub ignored: Option<Vec<u8>>,
    /// The commands whose echo may still come, oldest first.
    echoes: VecDeque<Vec<u8>>,
}

/// Where a line ends.
struct LineEnd {
    /// Of the line itself.
    length: usize,
    /// Past its terminator.
    next_start: usize,
}

fn find(bytes: &[u8], part: &[u8]) -> Option<usize> {
    bytes
        .windows(part.len().max(1))
        .position(|window| window == part)
}

impl Lines {
    /// A command or a question as it is sent.
    pub fn request(&self, command: &str) -> Vec<u8> {
        [command, &self.terminator].concat().into_bytes()
    }

    fn first_line_end(&self, bytes: &[u8]) -> Option<LineEnd> {
        match &self.answer_terminator {
            Some(terminator) => {
                let length = find(bytes, terminator.as_bytes())?;
                Some(LineEnd {
                    length,
                    next_start: length + terminator.len(),
                })
            }
            None => {
                // After CR, an LF makes an empty line, which is skipped.
                let length = bytes
                    .iter()
                    .position(|byte| matches!(byte, b'\r' | b'\n'))?;
                Some(LineEnd {
                    length,
                    next_start: length + 1,
                })
            }
        }
    }

    /// Takes the next line that is not empty, an echo or noise.
    fn take_line(&mut self, buffer: &mut Vec<u8>) -> Option<Vec<u8>> {
        loop {
            let end = self.first_line_end(buffer)?;
            let line = self.strip_echo(buffer[..end.length].trim_ascii()).to_vec();
            buffer.drain(..end.next_start);

            let is_noise = self.noise.iter().any(|noise| noise.as_bytes() == line);
            if !line.is_empty() && !is_noise {
                return Some(line);
            }
        }
    }

    /// An echo may run straight into its answer, which is then what is left.
    fn strip_echo<'a>(&mut self, line: &'a [u8]) -> &'a [u8] {
        let is_echoed =
            |command: &Vec<u8>| line == command || (self.has_echo && line.starts_with(command));
        let Some(index) = self.echoes.iter().position(is_echoed) else {
            return line;
        };
        let rest = &line[self.echoes[index].len()..];
        // Echoes come in order, so the earlier ones never will.
        self.echoes.drain(..=index);
        rest.strip_prefix(self.terminator.as_bytes())
            .unwrap_or(rest)
            .trim_ascii()
    }

    /// A prompt counts only at the start of a line. Several lines before it are joined by spaces.
    fn take_prompted(&mut self, buffer: &mut Vec<u8>) -> Option<Vec<u8>> {
        let prompt = self.prompt.as_ref()?.as_bytes();
        let mut line_start = 0;
        while !buffer[line_start..].trim_ascii_start().starts_with(prompt) {
            line_start += self.first_line_end(&buffer[line_start..])?.next_start;
        }
        let prompt_end = line_start + find(&buffer[line_start..], prompt)? + prompt.len();
        let mut before_prompt = buffer[..line_start].to_vec();
        buffer.drain(..prompt_end);

        let mut lines = Vec::new();
        while let Some(line) = self.take_line(&mut before_prompt) {
            lines.push(line);
        }
        Some(lines.join(&b' '))
    }
}

impl Framing for Lines {
    fn take(&mut self, buffer: &mut Vec<u8>) -> Option<Message> {
        loop {
            let bytes = if self.prompt.is_some() {
                self.take_prompted(buffer)?
            } else {
                self.take_line(buffer)?
            };
            if self.ignored.as_ref() != Some(&bytes) {
                return Some(Message { unit: UNIT, bytes });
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
        // Anything else stays: without its start, the rest of a line could pass for an answer.
        let is_filler = |byte: &u8| byte.is_ascii_whitespace() || matches!(byte, 0 | 0xff);
        if buffer.iter().all(is_filler) {
            buffer.clear();
        }

        let command = request
            .strip_suffix(self.terminator.as_bytes())
            .unwrap_or(request)
            .trim_ascii();
        let may_be_its_answer = std::mem::take(&mut self.may_be_repeated);
        if command.is_empty() || (may_be_its_answer && !self.has_echo) {
            return;
        }
        if self.echoes.len() == MAX_ECHOES {
            self.echoes.pop_front();
        }
        self.echoes.push_back(command.to_vec());
    }
}
