//! Which record the latest names in the archive were given to.
//!
//! A station remembers the name of each record's copy, but learns it only after the copy is made. If
//! either end dies in between, this is what keeps the record from being archived twice.
//!
//! `.bitbus/claims/STATION` is a row of slots of equal size. The first holds the header. The others
//! are a ring, and each holds a CRC-32, a u64 serial number, a record's id and a name.

use super::folder::Folder;
use bitbus_common::Format;
use bitbus_core::files::check_name;
use bitbus_core::internal::records::RecordId;
use bitbus_core::internal::{Fields, Put};
use std::io::{self, ErrorKind};

const FORMAT: Format = Format::new("claims", 1);
const CHECKSUM_SIZE: usize = 4;
const SLOT_SIZE: usize = CHECKSUM_SIZE + 8 + 8 + 256;
/// In the ring.
const SLOTS: u64 = 64;

struct Claim {
    /// Counts all claims that were ever made, and decides the slot.
    serial: u64,
    id: RecordId,
    name: String,
}

impl Claim {
    fn to_slot(&self) -> Vec<u8> {
        let mut body = Vec::new().u64(self.serial).u64(self.id).text(&self.name);
        body.resize(SLOT_SIZE - CHECKSUM_SIZE, 0);
        Vec::new().u32(crc32fast::hash(&body)).bytes(&body)
    }

    /// `None` for a slot that is unused or damaged.
    fn from_slot(slot: &[u8]) -> Option<Self> {
        let mut fields = Fields(slot);
        let checksum = fields.u32().ok()?;
        if checksum != crc32fast::hash(fields.0) {
            return None;
        }
        let claim = Self {
            serial: fields.u64().ok()?,
            id: fields.u64().ok()?,
            name: fields.text().ok()?.to_owned(),
        };
        check_name(&claim.name).ok()?;
        Some(claim)
    }
}

#[derive(Default)]
pub(super) struct Claims {
    /// In order of their serial numbers. `None` until the file has been read.
    loaded: Option<Vec<Claim>>,
}

impl Claims {
    /// The name that was last claimed for a record.
    pub async fn name_of(
        &mut self,
        folder: Folder<'_>,
        id: RecordId,
    ) -> io::Result<Option<String>> {
        let claims = self.load(folder).await?;
        let Some(own) = claims.iter().rfind(|claim| claim.id == id) else {
            return Ok(None);
        };
        // If the master died before it took the name, a later record may have it.
        let is_superseded = claims
            .iter()
            .any(|other| other.name == own.name && other.serial > own.serial);
        Ok((!is_superseded).then(|| own.name.clone()))
    }

    /// To be called before the file is given that name.
    pub async fn make(&mut self, folder: Folder<'_>, id: RecordId, name: &str) -> io::Result<()> {
        let claims = self.load(folder).await?;
        let serial = claims
            .last()
            .map_or(0, |last| last.serial.saturating_add(1));
        let name = name.to_owned();
        let claim = Claim { serial, id, name };

        let storage = folder.store.storage();
        let path = path(folder);
        let offset = (1 + serial % SLOTS) * SLOT_SIZE as u64;
        // The file is not there at first, nor after the archive has been replaced.
        if !storage.size(&path).await.is_ok_and(|size| size >= offset) {
            let mut empty = format!("{FORMAT}\n").into_bytes();
            empty.resize(offset as usize, 0);
            storage.write(&path, 0, empty).await?;
        }
        storage.write(&path, offset, claim.to_slot()).await?;

        claims.retain(|earlier| serial - earlier.serial < SLOTS);
        claims.push(claim);
        Ok(())
    }

    async fn load(&mut self, folder: Folder<'_>) -> io::Result<&mut Vec<Claim>> {
        let claims = match self.loaded.take() {
            Some(claims) => claims,
            None => read(folder).await?,
        };
        Ok(self.loaded.insert(claims))
    }
}

fn path(folder: Folder<'_>) -> String {
    format!(".bitbus/claims/{}", folder.station)
}

async fn read(folder: Folder<'_>) -> io::Result<Vec<Claim>> {
    let path = path(folder);
    let file_size = SLOT_SIZE * (1 + SLOTS as usize);
    let bytes = match folder.store.storage().read(&path, 0, file_size).await {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        bytes => bytes?,
    };

    let mut slots = bytes.chunks(SLOT_SIZE);
    if let Err(cause) = check_header(slots.next().unwrap_or_default()) {
        return Err(io::Error::other(format!("{path}: {cause}")));
    }
    let mut claims: Vec<_> = slots.filter_map(Claim::from_slot).collect();
    claims.sort_unstable_by_key(|claim| claim.serial);
    Ok(claims)
}

/// Refuses a version that this program does not know. Anything else in the first slot is damage.
fn check_header(slot: &[u8]) -> Result<(), String> {
    let text = String::from_utf8_lossy(slot);
    let Some((header, _)) = text.split_once('\n') else {
        return Ok(());
    };
    if !header.starts_with("bitbus claims ") || header == FORMAT.to_string() {
        return Ok(());
    }
    match FORMAT.read_header(header) {
        Err(newer) => Err(newer.to_string()),
        Ok(_) => Err(format!(
            "its format {header:?} is unknown: use a newer bitbus"
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_version_is_refused_and_damage_is_not() {
        for slot in ["bitbus claims 2\n\0", "bitbus claims 1.1\n\0"] {
            let refusal = check_header(slot.as_bytes()).unwrap_err();
            assert!(refusal.contains("use a newer bitbus"), "{refusal}");
        }
        for slot in ["bitbus claims 1\n\0", "bitbus claims ", "\0\n", ""] {
            assert_eq!(check_header(slot.as_bytes()), Ok(()), "{slot:?}");
        }
    }
}
