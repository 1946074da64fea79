//! The folders that are known, and how far the sweep over them has come.

use crate::records::disk::{Stamp, WatchId};
use bitbus_core::internal::records::RecordId;
use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::path::{Path, PathBuf};

const MAX_LIVELY: usize = 64;

pub(super) struct Folder {
    /// As it was when all its entries were last known.
    pub stamp: Option<Stamp>,
    pub watch: Option<WatchId>,
    /// The kernel tells of every change to it.
    pub makes_news: bool,
}

pub(super) struct Folders {
    pub known: BTreeMap<PathBuf, Folder>,
    pub unwatched: usize,
    pub watch_failure: String,
    pub need_a_full_scan: bool,
    pub swept_folder: Option<PathBuf>,
    pub swept_record: RecordId,
    /// Entries that sweeps have read beyond their share, which later ones make up for.
    pub debt: usize,
    /// With no news at all: the records last seen to change, which every sweep looks at.
    pub lively: VecDeque<RecordId>,
}

impl Default for Folders {
    fn default() -> Self {
        Self {
            known: BTreeMap::new(),
            unwatched: 0,
            watch_failure: String::new(),
            need_a_full_scan: true,
            swept_folder: None,
            swept_record: 0,
            debt: 0,
            lively: VecDeque::new(),
        }
    }
}

impl Folders {
    pub fn note_lively(&mut self, id: RecordId) {
        self.lively.retain(|it| *it != id);
        self.lively.truncate(MAX_LIVELY - 1);
        self.lively.push_front(id);
    }

    pub fn within(&self, folder: &Path) -> Vec<PathBuf> {
        let from = self
            .known
            .range::<Path, _>((Bound::Included(folder), Bound::Unbounded));
        from.map(|(path, _)| path)
            .take_while(|path| path.starts_with(folder))
            .cloned()
            .collect()
    }
}
