//! Which record the latest names in the archive were given to.
//!
//! A station remembers the name of each record's copy, but learns it only after the copy is made. If
//! either end dies in between, this is what keeps the record from being archived twice.
//!
//! `.bitbus/claims/STATION` is a row of slots that are used in turn. The first holds the version;
//! each other a CRC-32, a u64 count, a record's id and a name.

use super::names::Folder;
use bitbus_core::internal::records::RecordId;
use bitbus_core::internal::{Fields, Put};
use std::io::{self, ErrorKind};

const KIND: &[u8] = b"bitbus claims ";
const HEADER: &[u8] = b"bitbus claims 1\n";
const SLOT: usize = 4 + 8 + 8 + 256;
const SLOTS: u64 = 64;

struct Claim {
    count: u64,
    id: RecordId,
    name: String,
}

/// `None` until they have been read. The latest is last.
#[derive(Default)]
pub(super) struct Claims(Option<Vec<Claim>>);

fn path(folder: Folder<'_>) -> String {
    format!(".bitbus/claims/{}", folder.station)
}

impl Claims {
    pub async fn of(&mut self, folder: Folder<'_>, id: RecordId) -> io::Result<Option<String>> {
        let claims = self.load(folder).await?;
        let own = claims.iter().rfind(|claim| claim.id == id);
        // If the master died before it took the name, a later record may have it.
        let stands = |own: &&Claim| {
            !claims
                .iter()
                .any(|it| it.name == own.name && it.count > own.count)
        };
        Ok(own.filter(stands).map(|claim| claim.name.clone()))
    }

    pub async fn make(&mut self, folder: Folder<'_>, id: RecordId, name: &str) -> io::Result<()> {
        let claims = self.load(folder).await?;
        let count = claims.last().map_or(0, |last| last.count.saturating_add(1));
        let mut entry = Vec::new().u64(count).u64(id).text(name);
        entry.resize(SLOT - 4, 0);
        let slot = Vec::new().u32(crc32fast::hash(&entry)).bytes(&entry);
        let (storage, path, offset) = (
            folder.store.storage(),
            path(folder),
            (1 + count % SLOTS) * SLOT as u64,
        );
        // It is not there at first, nor after the archive has been replaced.
        if !storage.size(&path).await.is_ok_and(|size| size >= offset) {
            let mut empty = HEADER.to_vec();
            empty.resize(offset as usize, 0);
            storage.write(&path, 0, empty).await?;
        }
        storage.write(&path, offset, slot).await?;
        claims.retain(|claim| count - claim.count < SLOTS);
        claims.push(Claim {
            count,
            id,
            name: name.to_owned(),
        });
        Ok(())
    }

    async fn load(&mut self, folder: Folder<'_>) -> io::Result<&mut Vec<Claim>> {
        if self.0.is_none() {
            let bytes = match folder
                .store
                .storage()
                .read(&path(folder), 0, SLOT * (1 + SLOTS as usize))
                .await
            {
                Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
                bytes => bytes?,
            };
            if bytes.starts_with(KIND) && !bytes.starts_with(HEADER) {
                return Err(io::Error::other(format!(
                    "{} is in a later format: use a newer bitbus",
                    path(folder)
                )));
            }
            let mut claims: Vec<_> = bytes.chunks(SLOT).skip(1).filter_map(parse).collect();
            claims.sort_by_key(|claim| claim.count);
            self.0 = Some(claims);
        }
        Ok(self.0.get_or_insert_default())
    }
}

fn parse(slot: &[u8]) -> Option<Claim> {
    let mut fields = Fields(slot);
    fields
        .u32()
        .ok()
        .filter(|checksum| *checksum == crc32fast::hash(fields.0))?;
    let (count, id, name) = (fields.u64().ok()?, fields.u64().ok()?, fields.text().ok()?);
    bitbus_core::files::check_name(name).ok().map(|()| Claim {
        count,
        id,
        name: name.to_owned(),
    })
}
