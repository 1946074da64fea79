//! The files that were read, so that a mistake can be shown with its line.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use toml::Spanned;

pub struct Mistake {
    /// Counted through all the files, in the order that they were added.
    pub(crate) offset: Option<usize>,
    pub(crate) message: String,
}

impl Mistake {
    pub fn at<T>(place: &Spanned<T>, message: impl Display) -> Self {
        Self {
            offset: Some(place.span().start),
            message: message.to_string(),
        }
    }

    pub fn anywhere(message: &str) -> Self {
        Self {
            offset: None,
            message: message.to_owned(),
        }
    }
}

#[derive(Default)]
pub struct Sources(Vec<(PathBuf, String)>);

impl Sources {
    /// Returns the text to parse, and the offset of its start.
    pub(crate) fn add(&mut self, path: &Path, text: &str) -> (String, usize) {
        // Text copied from a web page is indented with no-break spaces.
        let text = text.replace('\u{a0}', " ");
        let start = self.0.iter().map(|(_, text)| text.len() + 1).sum();
        self.0.push((path.to_owned(), text.clone()));
        (text, start)
    }

    /// In the order that they were read.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.0.iter().map(|(path, _)| path.as_path())
    }

    /// A mistake with no place is the first file's.
    pub fn describe(&self, Mistake { offset, message }: Mistake) -> String {
        let mut start = 0;
        for (path, text) in &self.0 {
            let Some(offset) = offset else {
                return format!("{}: {message}", path.display());
            };
            let Some(before) = offset.checked_sub(start).and_then(|end| text.get(..end)) else {
                start += text.len() + 1;
                continue;
            };
            let number = before.matches('\n').count();
            let line = text.lines().nth(number).unwrap_or_default().trim();
            let quotes = if line.contains(['“', '”', '‘', '’']) {
                ": use straight quotes"
            } else {
                ""
            };
            let is_secret = [
                "token",
                "password",
                "authorization",
                "headers",
                "key",
                "http://",
                "https://",
            ]
            .iter()
            .any(|word| line.to_lowercase().contains(word));
            // serde quotes a text that stands where it does not belong.
            let message = match message
                .split_once("string \"")
                .zip(message.rsplit_once('"'))
            {
                Some(((start, _), (_, end))) if is_secret => format!("{start}text{end}"),
                _ => message,
            };
            let shown: String = if is_secret {
                "(a secret)".to_owned()
            } else {
                line.chars().take(120).collect()
            };
            return format!(
                "{}, line {}: {message}{quotes}\n    {shown}",
                path.display(),
                number + 1
            );
        }
        message
    }
}
