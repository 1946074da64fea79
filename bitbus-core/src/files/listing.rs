//! Lists a directory in pages. A directory has no order, so any page takes a walk of all of it; a
//! listing that goes on past its first page is therefore walked once more and remembered.

use super::name::{MAX_NAME, folder_prefix};
use super::{FileInfo, check_name};
use crate::sync::lock;
use cap_std::fs::Dir;
use std::collections::{BinaryHeap, VecDeque};
use std::io::{self, ErrorKind};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// Listings that are remembered at once. Another takes the place of the oldest.
const MAX_OPEN: usize = 4;
/// Names that one walk remembers. A longer listing walks again.
const MAX_REMEMBERED: usize = 1_000_000;
/// A listing whose next page is not asked for within this time counts as given up.
const MAX_IDLE: Duration = Duration::from_secs(60);

/// What is left of a listing.
struct Rest {
    folder: String,
    /// The last name that was handed out, by which the next page is asked for.
    after: String,
    /// The next names, in order.
    names: VecDeque<String>,
    /// The walk found no more than these.
    reaches_the_end: bool,
    used: Instant,
}

/// The listings in progress, the latest first.
#[derive(Default)]
pub(super) struct Listings(Mutex<VecDeque<Rest>>);

impl Listings {
    /// The first `max` files under `folder` that sort after `after`.
    pub fn page(
        &self,
        root: &Dir,
        folder: &str,
        after: &str,
        max: usize,
    ) -> io::Result<Vec<FileInfo>> {
        let mut rest = match self.resume(folder, after) {
            Some(rest) => rest,
            None if after.is_empty() => Rest::walk(root, folder, after, max)?,
            None => Rest::walk(root, folder, after, max.max(MAX_REMEMBERED))?,
        };
        let mut page = Vec::new();
        while page.len() < max {
            let Some(name) = rest.names.pop_front() else {
                if rest.reaches_the_end {
                    break;
                }
                rest = Rest::walk(root, folder, &rest.after, max.max(MAX_REMEMBERED))?;
                continue;
            };
            rest.after.clone_from(&name);
            // A file that has vanished since the walk is simply not listed.
            if let Ok(metadata) = root.symlink_metadata(&name)
                && metadata.is_file()
            {
                page.push(FileInfo::new(name, metadata.len()));
            }
        }
        if !rest.names.is_empty() {
            let mut open = lock(&self.0);
            open.truncate(MAX_OPEN - 1);
            open.push_front(Rest {
                used: Instant::now(),
                ..rest
            });
        }
        Ok(page)
    }

    fn resume(&self, folder: &str, after: &str) -> Option<Rest> {
        let mut open = lock(&self.0);
        open.retain(|rest| rest.used.elapsed() < MAX_IDLE);
        let index = open
            .iter()
            .position(|rest| rest.folder == folder && rest.after == after)?;
        open.remove(index)
    }
}

impl Rest {
    fn walk(root: &Dir, folder: &str, after: &str, max: usize) -> io::Result<Self> {
        let prefix = folder_prefix(folder);
        let mut walk = Walk {
            base: prefix.len(),
            after,
            max,
            first: BinaryHeap::new(),
        };
        match root.open_dir(if folder.is_empty() { "." } else { folder }) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            opened => walk.enter(&opened?, &prefix)?,
        }
        Ok(Self {
            folder: folder.to_owned(),
            after: after.to_owned(),
            reaches_the_end: walk.first.len() < max,
            names: walk.first.into_sorted_vec().into(),
            used: Instant::now(),
        })
    }
}

/// Keeps only the `max` first paths, so memory does not grow with the directory.
struct Walk<'a> {
    /// The length of the listed folder's own path. Only what follows must be a valid name.
    base: usize,
    after: &'a str,
    max: usize,
    /// The last in order is on top, and so is the one to go.
    first: BinaryHeap<String>,
}

impl Walk<'_> {
    fn enter(&mut self, folder: &Dir, prefix: &str) -> io::Result<()> {
        for entry in folder.entries()? {
            let entry = entry?;
            let Ok(name) = entry.file_name().into_string() else {
                continue;
            };
            let path = format!("{prefix}{name}");
            if path.len() > MAX_NAME || check_name(&path[self.base..]).is_err() {
                continue;
            }
            let kind = entry.file_type()?;
            if kind.is_dir() {
                if let Ok(inner) = entry.open_dir() {
                    self.enter(&inner, &format!("{path}/"))?;
                }
            } else if kind.is_file() && path.as_str() > self.after {
                self.first.push(path);
                if self.first.len() > self.max {
                    self.first.pop();
                }
            }
        }
        Ok(())
    }
}
