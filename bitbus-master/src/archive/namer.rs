//! Gives each new file in a station's folder of the archive its name.

use super::claims::Claims;
use super::folder::{Folder, split_number};
use bitbus_core::internal::escape_path;
use bitbus_core::internal::records::RecordId;
use std::collections::HashMap;
use std::io::{self, ErrorKind};

/// Names whose highest number is remembered. A further one may fill a gap in its numbers.
const MAX_NUMBERED: usize = 10_000;
/// Files that are listed at a time.
const PAGE: usize = 10_000;

#[derive(Default)]
pub(super) struct Namer {
    claims: Claims,
    /// The highest number of each name that has had one, so that none fills a gap which was left by
    /// a rename or by the archive's owner. `None` until the folder has been read.
    highest: Option<HashMap<String, u64>>,
}

impl Namer {
    /// The name that a record's copy was given lately, even if the station never heard of it.
    pub async fn claimed_name(
        &mut self,
        folder: Folder<'_>,
        id: RecordId,
    ) -> io::Result<Option<String>> {
        self.claims.name_of(folder, id).await
    }

    /// Renames the file at `path` to the next name for the record `id`, and returns that name.
    pub async fn publish(
        &mut self,
        folder: Folder<'_>,
        id: RecordId,
        name: &str,
        path: &str,
    ) -> io::Result<String> {
        if self.highest.is_none() {
            self.highest = Some(highest_numbers(folder).await?);
        }

        // From finding a name free until taking it, nothing else in this process takes one.
        let naming = folder.store.naming().await;
        let copy = match self.next_name(folder, name).await {
            // An earlier record has the name of this one's folder.
            Err(error) if error.kind() == ErrorKind::NotADirectory => {
                let flattened = escape_path(name.as_bytes(), 1);
                self.next_name(folder, &flattened).await?
            }
            copy => copy?,
        };

        // The claim comes first, so that a crash cannot leave a named file without one.
        self.claims.make(folder, id, &copy).await?;
        let target = folder.path(&copy);
        folder.store.rename_under(naming, path, &target).await?;
        note_number(self.highest.get_or_insert_default(), &copy);
        Ok(copy)
    }

    async fn next_name(&self, folder: Folder<'_>, name: &str) -> io::Result<String> {
        let highest = self.highest.as_ref().and_then(|highest| highest.get(name));
        let known_used = highest.copied().unwrap_or(0);
        let last = folder.last_number(name, known_used).await?;
        Ok(folder.numbered(name, last + 1))
    }
}

async fn highest_numbers(folder: Folder<'_>) -> io::Result<HashMap<String, u64>> {
    let storage = folder.store.storage();
    let folder_name = folder.station.to_string();
    let mut highest = HashMap::new();
    let mut after = String::new();
    loop {
        let mut page = storage.list(&folder_name, &after, PAGE).await?;
        for file in &page {
            if let Some((_station, copy)) = file.name.split_once('/') {
                note_number(&mut highest, copy);
            }
        }
        let Some(last) = page.pop() else {
            return Ok(highest);
        };
        after = last.name;
    }
}

fn note_number(highest: &mut HashMap<String, u64>, copy: &str) {
    let Some((name, number)) = split_number(copy) else {
        return;
    };
    if highest.len() < MAX_NUMBERED || highest.contains_key(&name) {
        let so_far = highest.entry(name).or_default();
        *so_far = number.max(*so_far);
    }
}
