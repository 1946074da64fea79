//! The index on the disk, as `.bitbus/records`.
//!
//! After the line `bitbus records 1` come entries, which are only ever appended. Each is a u32
//! length, a u32 CRC-32, and a record's id with all that is [`Stored`] of it, or the id alone to
//! forget it. The last entry for an id counts. What a crash cut short fails its CRC, and is
//! dropped.

use crate::records::disk::{Directory, FileId, FileStat};
use crate::records::names::{path_from_bytes, path_to_bytes};
use crate::records::pace::Pace;
use crate::records::record::{Origin, Stored};
use bitbus_common::Format;
use bitbus_core::ConfigError;
use bitbus_core::files::Digest;
use bitbus_core::internal::records::{CopyHint, RecordId};
use bitbus_core::internal::{Fields, Malformed, Put, put_digest, sync_folder_in, take_digest};
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};

pub const PATH: &str = ".bitbus/records";
const FOLDER: &str = ".bitbus";
const NEXT_PATH: &str = ".bitbus/records.next";
const FORMAT: Format = Format::new("records", 1);
const MAX_HEADER: u64 = 40;
const MAX_ENTRY: u32 = 70_000;
/// It is written anew when it has so many entries for each record, and so many besides.
const MAX_ENTRIES_EACH: usize = 3;
const SPARE_ENTRIES: usize = 10_000;

const ORIGINS: [Origin; 3] = [Origin::Whole, Origin::InPlace, Origin::Uncertain];

// The bits of an entry's flags.
const IS_RENAMED: u8 = 1;
const IS_CHECKED: u8 = 2;
const HAS_ARCHIVED: u8 = 4;
const IS_REWRITTEN: u8 = 8;
const HAS_FIRST_PAGE: u8 = 16;

/// The journal's writer.
#[derive(Default)]
pub struct Journal {
    /// `None` until it has been written whole, and after any failure. Entries are dropped
    /// meanwhile, since the next rewrite has them all.
    file: Option<File>,
    /// Entries that wait for the next flush.
    unwritten: Vec<u8>,
    /// How many the file has, with those.
    entries: usize,
    has_unsynced_ids: bool,
}

impl Journal {
    pub fn save(&mut self, stored: &Stored) {
        self.append(&encode(stored));
    }

    pub fn forget(&mut self, id: RecordId) {
        self.append(&id.to_le_bytes());
    }

    fn append(&mut self, entry: &[u8]) {
        if self.file.is_some() {
            self.unwritten.extend(frame(entry));
            self.entries += 1;
        }
    }

    pub fn note_new_id(&mut self) {
        self.has_unsynced_ids = true;
    }

    /// Whether it should be written anew, for an index of so many records.
    pub fn needs_rewriting(&self, records: usize) -> bool {
        self.file.is_none() || self.entries > MAX_ENTRIES_EACH * records + SPARE_ENTRIES
    }

    /// Stops writing until the next rewrite.
    pub fn close(&mut self) {
        self.file = None;
        self.unwritten = Vec::new();
        self.entries = 0;
    }

    /// After this the entries outlast the process, though not yet a power cut.
    pub fn flush(&mut self) -> io::Result<()> {
        let unwritten = std::mem::take(&mut self.unwritten);
        self.use_file(|file| file.write_all(&unwritten))
    }

    /// Makes the entries outlast a power cut, if a record has been added since the last time.
    pub fn sync_new_ids(&mut self) -> io::Result<()> {
        if !self.has_unsynced_ids {
            return Ok(());
        }
        self.has_unsynced_ids = false;
        self.flush()?;
        self.use_file(|file| file.sync_data())
    }

    fn use_file(&mut self, work: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
        let Some(file) = &mut self.file else {
            return Ok(());
        };
        let result = work(file);
        if result.is_err() {
            // It may end in half an entry, after which no other could be read.
            self.close();
        }
        result
    }

    /// Replaces the file with one entry for each record. A crash leaves the old file or the new.
    pub fn rewrite<'a>(
        &mut self,
        directory: &Directory,
        records: impl Iterator<Item = &'a Stored>,
    ) -> io::Result<()> {
        self.close();
        directory.root().create_dir_all(FOLDER)?;
        let result = self.write_and_rename(directory, records);
        if result.is_err() {
            let _ = directory.root().remove_file(NEXT_PATH);
        }
        result
    }

    fn write_and_rename<'a>(
        &mut self,
        directory: &Directory,
        records: impl Iterator<Item = &'a Stored>,
    ) -> io::Result<()> {
        let root = directory.root();
        let mut out = BufWriter::new(root.create(NEXT_PATH)?.into_std());
        let mut entries = 0;
        writeln!(out, "{FORMAT}")?;
        for stored in records {
            out.write_all(&frame(&encode(stored)))?;
            entries += 1;
        }

        let file = out.into_inner()?;
        file.sync_all()?;
        root.rename(NEXT_PATH, root, PATH)?;
        sync_folder_in(root, FOLDER)?;

        self.file = Some(file);
        self.entries = entries;
        Ok(())
    }
}

/// What a journal had.
pub struct Loaded {
    /// In order of id.
    pub records: Vec<Stored>,
    /// If not, records may have been archived that it does not know of.
    pub is_complete: bool,
}

/// Refuses a directory whose journal is of a version that this program does not know.
pub fn check_format(directory: &Directory) -> Result<(), ConfigError> {
    let Some(mut reader) = open(directory) else {
        return Ok(());
    };
    let header = read_header(&mut reader);
    // A line that does not end is damage, whatever it says.
    let is_a_header = header.starts_with("bitbus records ") && header.ends_with('\n');
    if !is_a_header || header == format!("{FORMAT}\n") {
        return Ok(());
    }

    let cause = match FORMAT.read_header(&header) {
        Err(newer) => newer.to_string(),
        Ok(_) => format!(
            "its format {:?} is unknown: use a newer bitbus",
            header.trim_end()
        ),
    };
    let path = directory.path().join(PATH);
    Err(ConfigError::new(format!("{}: {cause}", path.display())))
}

/// Reads up to the first damage.
pub fn load(directory: &Directory) -> Loaded {
    let mut by_id = HashMap::new();
    let is_complete = match open(directory) {
        Some(mut reader) => replay(&mut reader, &mut by_id).is_ok(),
        None => false,
    };

    let mut ids: Vec<RecordId> = by_id.keys().copied().collect();
    ids.sort_unstable();
    Loaded {
        records: ids.iter().filter_map(|id| by_id.remove(id)).collect(),
        is_complete,
    }
}

/// Fails unless it reaches the end. What cannot be read counts as damaged.
fn replay(
    reader: &mut impl BufRead,
    by_id: &mut HashMap<RecordId, Stored>,
) -> Result<(), Malformed> {
    if read_header(reader) != format!("{FORMAT}\n") {
        return Err(Malformed);
    }
    while !is_at_end(reader)? {
        match read_entry(reader)? {
            Entry::Save(stored) => by_id.insert(stored.id, stored),
            Entry::Forget(id) => by_id.remove(&id),
        };
    }
    Ok(())
}

fn is_at_end(reader: &mut impl BufRead) -> Result<bool, Malformed> {
    let rest = reader.fill_buf().map_err(|_| Malformed)?;
    Ok(rest.is_empty())
}

fn open(directory: &Directory) -> Option<BufReader<File>> {
    let file = directory.root().open(PATH).ok()?;
    Some(BufReader::new(file.into_std()))
}

/// The first line. It is empty or partial if it cannot be read.
fn read_header(reader: &mut impl BufRead) -> String {
    let mut header = String::new();
    let _ = reader.take(MAX_HEADER).read_line(&mut header);
    header
}

enum Entry {
    Save(Stored),
    Forget(RecordId),
}

fn frame(entry: &[u8]) -> Vec<u8> {
    Vec::new()
        .u32(entry.len() as u32)
        .u32(crc32fast::hash(entry))
        .bytes(entry)
}

fn read_entry(reader: &mut impl BufRead) -> Result<Entry, Malformed> {
    let mut head = [0; 8];
    reader.read_exact(&mut head).map_err(|_| Malformed)?;
    let mut head = Fields(&head);
    let length = head.u32()?;
    let checksum = head.u32()?;

    let mut entry = vec![0; length.min(MAX_ENTRY) as usize];
    reader.read_exact(&mut entry).map_err(|_| Malformed)?;
    if crc32fast::hash(&entry) != checksum {
        return Err(Malformed);
    }

    let mut fields = Fields(&entry);
    let id = fields.u64()?;
    if fields.is_empty() {
        return Ok(Entry::Forget(id));
    }
    Ok(Entry::Save(decode(id, &mut fields)?))
}

fn encode(stored: &Stored) -> Vec<u8> {
    let flag = |bit: u8, is_set: bool| if is_set { bit } else { 0 };
    let flags = flag(IS_RENAMED, stored.is_renamed)
        | flag(IS_CHECKED, stored.is_checked)
        | flag(HAS_ARCHIVED, stored.archived.is_some())
        | flag(IS_REWRITTEN, stored.is_rewritten)
        | flag(HAS_FIRST_PAGE, stored.first_page.is_some());

    let mut out = Vec::new()
        .u64(stored.id)
        .text(&stored.name)
        .u8(stored.origin as u8)
        .u8(flags)
        .u64(stored.stat.file.inode)
        .u64(stored.stat.file.born)
        .u64(stored.stat.size)
        .u64(stored.stat.modified)
        .u64(stored.stat.changed)
        .u8(stored.pace.settled)
        .u8(stored.pace.forced);
    out = stored.copy.put(out, &stored.name);
    if let Some(digest) = stored.archived {
        out = put_digest(out, digest);
    }
    if let Some(digest) = stored.first_page {
        out = put_digest(out, digest);
    }
    out.bytes(&path_to_bytes(&stored.path))
}

fn decode(id: RecordId, fields: &mut Fields<'_>) -> Result<Stored, Malformed> {
    let name = fields.text()?.to_owned();
    let origin = *ORIGINS.get(usize::from(fields.u8()?)).ok_or(Malformed)?;
    let flags = fields.u8()?;
    let stat = FileStat {
        file: FileId {
            inode: fields.u64()?,
            born: fields.u64()?,
        },
        size: fields.u64()?,
        modified: fields.u64()?,
        changed: fields.u64()?,
    };
    let pace = Pace {
        settled: fields.u8()?,
        forced: fields.u8()?,
    };
    let copy = CopyHint::take(fields, &name)?;

    let mut digest_if = |bit: u8| -> Result<Option<Digest>, Malformed> {
        if flags & bit == 0 {
            return Ok(None);
        }
        take_digest(fields).map(Some)
    };
    let archived = digest_if(HAS_ARCHIVED)?;
    let first_page = digest_if(HAS_FIRST_PAGE)?;

    Ok(Stored {
        id,
        path: path_from_bytes(fields.rest()),
        name,
        is_renamed: flags & IS_RENAMED != 0,
        origin,
        stat,
        copy,
        archived,
        first_page,
        pace,
        is_checked: flags & IS_CHECKED != 0,
        is_rewritten: flags & IS_REWRITTEN != 0,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    struct BadSector;

    impl Read for BadSector {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("a bad sector"))
        }
    }

    #[test]
    fn a_read_error_between_entries_is_not_the_end() {
        let mut bytes = format!("{FORMAT}\n").into_bytes();
        bytes.extend(frame(&7_u64.to_le_bytes()));
        assert!(replay(&mut bytes.as_slice(), &mut HashMap::new()).is_ok());

        let mut failing = BufReader::new(bytes.as_slice().chain(BadSector));
        assert!(replay(&mut failing, &mut HashMap::new()).is_err());
    }
}
