//! One station's folder in the archive, and the names of the files in it.
//!
//! The first record of a name has that name. Each later one has the next number, as in
//! `run~000002.csv`, so that they sort in the order in which they were written.

use bitbus_core::files::FileError;
use bitbus_core::internal::system::storable_name;
use bitbus_core::internal::{MAX_NAME, RawStore, fit_name};
use bitbus_sdlc::Address;
use std::io::{self, ErrorKind};

/// The search for a free number goes no further, whatever the disk says.
const MAX_NUMBER: u64 = 1 << 40;

#[derive(Clone, Copy)]
pub(super) struct Folder<'a> {
    pub store: RawStore<'a>,
    pub station: Address,
}

impl Folder<'_> {
    /// A name in this folder as a path in the archive.
    pub fn path(self, name: &str) -> String {
        format!("{}/{name}", self.station)
    }

    /// The name of the copy with this number, changed as far as the disk requires.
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
        self.numbered(name, 1) == copy
            || split_number(copy).is_some_and(|(_, number)| self.numbered(name, number) == copy)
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

    /// The last of the numbers that are in use, given that `known_used` is, or is 0.
    ///
    /// It doubles its step until it finds a free number, and then bisects. So a name that has been
    /// used a million times costs some forty looks at the disk.
    pub async fn last_number(self, name: &str, known_used: u64) -> io::Result<u64> {
        let mut used = known_used;
        let mut free = known_used + 1;
        while free < MAX_NUMBER && self.is_used(name, free).await? {
            used = free;
            free += free - known_used;
        }
        while free - used > 1 {
            let middle = used + (free - used) / 2;
            if self.is_used(name, middle).await? {
                used = middle;
            } else {
                free = middle;
            }
        }
        Ok(used)
    }

    async fn is_used(self, name: &str, number: u64) -> io::Result<bool> {
        let path = self.path(&self.numbered(name, number));
        match self.store.storage().size(&path).await {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            // A folder or a link.
            Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(true),
            Err(error) => Err(error),
        }
    }
}

/// The record's name and the number that make up `copy`, if it has a number.
pub(super) fn split_number(copy: &str) -> Option<(String, u64)> {
    let (stem, rest) = copy.rsplit_once('~')?;
    let extension = rest.trim_start_matches(|character: char| character.is_ascii_digit());
    let digits = &rest[..rest.len() - extension.len()];
    let is_number =
        (6..=9).contains(&digits.len()) && (extension.is_empty() || extension.starts_with('.'));
    if !is_number {
        return None;
    }
    Some((format!("{stem}{extension}"), digits.parse().ok()?))
}

/// For `map_err`: says which file an error of the archive's disk is about.
pub(super) fn storage_error(name: &str) -> impl Fn(io::Error) -> FileError {
    move |error| FileError::storage(name, error)
}
