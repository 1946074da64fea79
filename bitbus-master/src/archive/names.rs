//! The names of a station's files in the archive.
//!
//! The first record of a name has that name. Each later one has the next number, as in
//! `run~000002.csv`, so that they sort in the order in which they were written.

use bitbus_core::internal::system::storable_name;
use bitbus_core::internal::{MAX_NAME, RawStore, fit_name};
use bitbus_sdlc::Address;
use std::io::{self, ErrorKind};

/// One station's folder in the archive.
#[derive(Clone, Copy)]
pub(super) struct Folder<'a> {
    pub store: RawStore<'a>,
    pub station: Address,
}

impl Folder<'_> {
    pub fn path(self, name: &str) -> String {
        format!("{}/{name}", self.station)
    }

    pub fn numbered(self, name: &str, number: u64) -> String {
        let mark = if number > 1 {
            format!("~{number:06}")
        } else {
            String::new()
        };
        fit_name(&storable_name(name), &mark, MAX_NAME - self.path("").len())
    }

    /// Whether `copy` is one of the names that a record called `name` can get.
    pub fn is_named_for(self, copy: &str, name: &str) -> bool {
        let number = unnumbered(copy).map(|(_, number)| number);
        [Some(1), number]
            .into_iter()
            .flatten()
            .any(|number| self.numbered(name, number) == copy)
    }

    /// The size of a regular file, or `None` if there is none of that name.
    pub async fn size(self, name: &str) -> io::Result<Option<u64>> {
        use ErrorKind::{InvalidInput, NotADirectory, NotFound};
        match self.store.storage().size(&self.path(name)).await {
            Err(error) if matches!(error.kind(), NotFound | InvalidInput | NotADirectory) => {
                Ok(None)
            }
            size => size.map(Some),
        }
    }

    /// The last of the numbers that are used from `used` on. It takes a few looks however many there are.
    pub async fn last_number(self, name: &str, mut used: u64) -> io::Result<u64> {
        let (first, mut free) = (used, used + 1);
        while free < 1 << 40 && self.is_used(name, free).await? {
            (used, free) = (free, free + (free - first));
        }
        while free - used > 1 {
            let middle = used + (free - used) / 2;
            if self.is_used(name, middle).await? {
                used = middle
            } else {
                free = middle
            }
        }
        Ok(used)
    }

    async fn is_used(self, name: &str, number: u64) -> io::Result<bool> {
        match self
            .store
            .storage()
            .size(&self.path(&self.numbered(name, number)))
            .await
        {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            // A folder or a link.
            Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(true),
            size => size.map(|_| true),
        }
    }
}

/// The record's name and the number that make up `copy`, if it has a number.
pub(super) fn unnumbered(copy: &str) -> Option<(String, u64)> {
    let (stem, rest) = copy.rsplit_once('~')?;
    let extension = rest.trim_start_matches(|c: char| c.is_ascii_digit());
    let digits = &rest[..rest.len() - extension.len()];
    let is_a_number =
        (6..=9).contains(&digits.len()) && (extension.is_empty() || extension.starts_with('.'));
    Some((
        format!("{stem}{extension}"),
        digits.parse().ok().filter(|_| is_a_number)?,
    ))
}
