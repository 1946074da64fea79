//! Gives each new file in a station's folder of the archive its name.

use super::claims::Claims;
use super::names::{Folder, unnumbered};
use bitbus_core::internal::escape_path;
use bitbus_core::internal::records::RecordId;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};

/// Names whose highest number is remembered. A further one may fill a gap in its numbers.
const MAX_NUMBERED: usize = 10_000;

#[derive(Default)]
pub(super) struct Namer {
    pub claims: Claims,
    /// The highest number of each name that has had one, so that none fills a gap which was left by
    /// a rename or by the archive's owner. `None` until the folder has been read.
    highest: Option<BTreeMap<String, u64>>,
}

impl Namer {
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
        let naming = folder.store.naming().await;
        let copy = match self.next_name(folder, name).await {
            // An earlier record has the name of this one's folder.
            Err(error) if error.kind() == ErrorKind::NotADirectory => {
                self.next_name(folder, &escape_path(name.as_bytes(), 1))
                    .await?
            }
            copy => copy?,
        };
        self.claims.make(folder, id, &copy).await?;
        folder
            .store
            .rename_under(naming, path, &folder.path(&copy))
            .await?;
        note_number(self.highest.get_or_insert_default(), &copy);
        Ok(copy)
    }

    async fn next_name(&self, folder: Folder<'_>, name: &str) -> io::Result<String> {
        let highest = self
            .highest
            .as_ref()
            .and_then(|highest| highest.get(name).copied());
        Ok(folder.numbered(
            name,
            folder.last_number(name, highest.unwrap_or(0)).await? + 1,
        ))
    }
}

async fn highest_numbers(folder: Folder<'_>) -> io::Result<BTreeMap<String, u64>> {
    let (mut highest, mut after, own) =
        (BTreeMap::new(), String::new(), folder.station.to_string());
    loop {
        let mut page = folder.store.storage().list(&own, &after, 10_000).await?;
        for (_, copy) in page.iter().filter_map(|file| file.name.split_once('/')) {
            note_number(&mut highest, copy);
        }
        let Some(last) = page.pop() else {
            return Ok(highest);
        };
        after = last.name;
    }
}

fn note_number(highest: &mut BTreeMap<String, u64>, copy: &str) {
    let Some((name, number)) = unnumbered(copy) else {
        return;
    };
    if highest.len() < MAX_NUMBERED || highest.contains_key(&name) {
        let so_far = highest.entry(name).or_default();
        *so_far = number.max(*so_far);
    }
}
