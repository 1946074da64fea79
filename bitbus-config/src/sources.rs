//! The files that were read, so that a mistake can be shown with its line.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// A line with one of these may hold a secret, and is never shown. A web hook's URL is one.
const SECRET_WORDS: [&str; 7] = [
    "token",
    "password",
    "authorization",
    "headers",
    "key",
    "http://",
    "https://",
];
/// Word processors put these in the place of TOML's quotes.
const CURLY_QUOTES: [char; 4] = ['“', '”', '‘', '’'];
const MAX_SHOWN_CHARACTERS: usize = 120;

/// What is wrong with a file, or only worth a warning, and where. [`Sources::describe`] shows it.
#[derive(Debug)]
pub struct Mistake {
    /// In bytes, counted through all the files in the order that they were added.
    offset: Option<usize>,
    message: String,
}

impl Mistake {
    pub(crate) fn new(offset: Option<usize>, message: &dyn Display) -> Self {
        Self {
            offset,
            message: message.to_string(),
        }
    }

    /// A mistake of the first file as a whole, such as a missing table.
    pub fn anywhere(message: impl Display) -> Self {
        Self::new(None, &message)
    }
}

/// The text of a file and of those that it includes.
///
/// The files are thought of as laid end to end, so that one number tells a place in any of them. A
/// table can then inherit entries from another file, and each keeps its own line.
#[derive(Default)]
pub struct Sources {
    files: Vec<SourceFile>,
}

pub(crate) struct SourceFile {
    path: PathBuf,
    pub text: String,
    /// The offset of its first byte.
    pub start: usize,
}

impl Sources {
    pub(crate) fn add(&mut self, path: &Path, text: &str) -> &SourceFile {
        // A mistake may be just past a file's last byte, so that offset is the file's too.
        let start = match self.files.last() {
            Some(last) => last.start + last.text.len() + 1,
            None => 0,
        };
        self.files.push(SourceFile {
            path: path.to_owned(),
            // Text copied from a web page is indented with no-break spaces.
            text: text.replace('\u{a0}', " "),
            start,
        });
        &self.files[self.files.len() - 1]
    }

    /// The files' paths, in the order that they were read.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.files.iter().map(|file| file.path.as_path())
    }

    /// The message for a user: the file, the line's number, what is wrong, and the line itself.
    pub fn describe(&self, mistake: Mistake) -> String {
        let Mistake { offset, message } = mistake;
        for file in &self.files {
            let Some(offset) = offset else {
                return format!("{}: {message}", file.path.display());
            };
            if let Some(index) = file.line_index_of(offset) {
                return file.describe(index, &message);
            }
        }
        message
    }
}

impl SourceFile {
    /// Counts from 0. `None` if `offset` is in another file.
    fn line_index_of(&self, offset: usize) -> Option<usize> {
        let length = offset.checked_sub(self.start)?;
        let text_before = self.text.get(..length)?;
        Some(text_before.matches('\n').count())
    }

    fn describe(&self, line_index: usize, message: &str) -> String {
        let line = self.text.lines().nth(line_index).unwrap_or_default().trim();
        let hint = if line.contains(CURLY_QUOTES) {
            ": use straight quotes"
        } else {
            ""
        };
        let shown = if may_hold_secret(line) {
            "(a secret)".to_owned()
        } else {
            line.chars().take(MAX_SHOWN_CHARACTERS).collect()
        };

        let path = self.path.display();
        let number = line_index + 1;
        format!("{path}, line {number}: {message}{hint}\n    {shown}")
    }
}

fn may_hold_secret(line: &str) -> bool {
    let line = line.to_lowercase();
    SECRET_WORDS.iter().any(|word| line.contains(word))
}
