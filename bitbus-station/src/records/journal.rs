//! The register on disk: a line that gives its version, and then entries that are only ever
//! appended. Each is a u32 length, a u32 CRC-32, and a record's id with all that is stored of it, or
//! the id alone to forget it. What a crash cut short fails its CRC, and is dropped.

use super::disk::{Directory, FileId, Stamp};
use super::names::{path_from_bytes, path_to_bytes};
use super::record::{Origin, Pace, Stored};
use bitbus_core::ConfigError;
use bitbus_core::internal::records::{CopyHint, RecordId};
use bitbus_core::internal::{Fields, Malformed, Put, put_digest, sync_folder_in, take_digest};
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};

pub const PATH: &str = ".bitbus/records";
const NEXT_PATH: &str = ".bitbus/records.next";
const KIND: &str = "bitbus records ";
const HEADER: &str = "bitbus records 1\n";
const MAX_ENTRY: u32 = 70_000;
const ORIGINS: [Origin; 3] = [Origin::Whole, Origin::InPlace, Origin::InDoubt];

#[derive(Default)]
pub struct Journal {
    /// `None` until it has been written whole, and after any failure.
    file: Option<File>,
    unwritten: Vec<u8>,
    entries: usize,
}

/// What was read. Unless it `is_whole`, records may have been archived that it does not know of.
#[derive(Default)]
pub struct Loaded {
    pub records: BTreeMap<RecordId, Stored>,
    pub is_whole: bool,
}

impl Journal {
    fn open(directory: &Directory) -> Option<(String, impl BufRead)> {
        let (mut reader, mut header) = (
            BufReader::new(directory.root().open(PATH).ok()?),
            String::new(),
        );
        let _ = reader.by_ref().take(40).read_line(&mut header);
        Some((header, reader))
    }

    pub fn check_format(directory: &Directory) -> Result<(), ConfigError> {
        let Some((header, _)) = Self::open(directory) else {
            return Ok(());
        };
        if header != HEADER && header.starts_with(KIND) && header.ends_with('\n') {
            return Err(ConfigError::new(format!(
                "the format of {} is {:?}, and this program knows {:?}: use a newer bitbus",
                directory.path.join(PATH).display(),
                header.trim(),
                HEADER.trim()
            )));
        }
        Ok(())
    }

    pub fn load(directory: &Directory) -> Loaded {
        let Some((header, mut reader)) = Self::open(directory) else {
            return Loaded::default();
        };
        let mut loaded = Loaded {
            is_whole: header == HEADER,
            ..Loaded::default()
        };
        while loaded.is_whole && reader.fill_buf().is_ok_and(|rest| !rest.is_empty()) {
            match read_entry(&mut reader) {
                Some((id, Some(stored))) => drop(loaded.records.insert(id, stored)),
                Some((id, None)) => drop(loaded.records.remove(&id)),
                None => loaded.is_whole = false,
            }
        }
        loaded
    }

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

    /// Whether it should be written anew, for a register of this size.
    pub fn needs_rewriting(&self, records: usize) -> bool {
        self.file.is_none() || self.entries > 3 * records + 10_000
    }

    pub fn abandon(&mut self) {
        *self = Self::default();
    }

    /// After this the entries survive the process, and with `sync` a power cut.
    pub fn flush(&mut self, sync: bool) -> io::Result<()> {
        let Some(file) = &mut self.file else {
            return Ok(());
        };
        let written = file.write_all(&std::mem::take(&mut self.unwritten));
        let result = written.and_then(|()| if sync { file.sync_data() } else { Ok(()) });
        result.inspect_err(|_| self.abandon())
    }

    pub fn rewrite<'a>(
        &mut self,
        directory: &Directory,
        records: impl Iterator<Item = &'a Stored>,
    ) -> io::Result<()> {
        self.abandon();
        let (root, mut entries) = (directory.root(), 0);
        root.create_dir_all(".bitbus")?;
        let write = || {
            let mut out = BufWriter::new(root.create(NEXT_PATH)?.into_std());
            out.write_all(HEADER.as_bytes())?;
            for stored in records {
                out.write_all(&frame(&encode(stored)))?;
                entries += 1;
            }
            let file = out.into_inner()?;
            file.sync_all()?;
            root.rename(NEXT_PATH, root, PATH)?;
            sync_folder_in(root, ".bitbus").map(|()| file)
        };
        let file = write().inspect_err(|_| drop(root.remove_file(NEXT_PATH)))?;
        *self = Self {
            file: Some(file),
            unwritten: Vec::new(),
            entries,
        };
        Ok(())
    }
}

fn frame(entry: &[u8]) -> Vec<u8> {
    Vec::new()
        .u32(entry.len() as u32)
        .u32(crc32fast::hash(entry))
        .bytes(entry)
}

fn read_entry(reader: &mut impl Read) -> Option<(RecordId, Option<Stored>)> {
    let mut head = [0; 8];
    reader.read_exact(&mut head).ok()?;
    let mut head = Fields(&head);
    let (length, checksum) = (head.u32().ok()?, head.u32().ok()?);
    let mut entry = vec![0; length.min(MAX_ENTRY) as usize];
    reader
        .read_exact(&mut entry)
        .ok()
        .filter(|()| crc32fast::hash(&entry) == checksum)?;
    let fields = &mut Fields(&entry);
    let id = fields.u64().ok()?;
    Some((
        id,
        if fields.is_empty() {
            None
        } else {
            Some(decode(id, fields).ok()?)
        },
    ))
}

fn encode(stored: &Stored) -> Vec<u8> {
    let Stamp {
        file,
        size,
        modified,
        changed,
    } = stored.stamp;
    let flags = u8::from(stored.is_renamed)
        | u8::from(stored.is_checked) << 1
        | u8::from(stored.archived.is_some()) << 2
        | u8::from(stored.is_rewritten) << 3
        | u8::from(stored.beginning.is_some()) << 4;
    let out = Vec::new()
        .u64(stored.id)
        .text(&stored.name)
        .u8(stored.origin as u8)
        .u8(flags);
    let out = [file.inode, file.born, size, modified, changed]
        .into_iter()
        .fold(out, Put::u64);
    let out = stored.copy.put(
        out.u8(stored.pace.settled).u8(stored.pace.forced),
        &stored.name,
    );
    let digests = stored.archived.into_iter().chain(stored.beginning);
    digests
        .fold(out, put_digest)
        .bytes(&path_to_bytes(&stored.path))
}

fn decode(id: RecordId, fields: &mut Fields<'_>) -> Result<Stored, Malformed> {
    let name = fields.text()?.to_owned();
    let (origin, flags) = (
        *ORIGINS.get(usize::from(fields.u8()?)).ok_or(Malformed)?,
        fields.u8()?,
    );
    let file = FileId {
        inode: fields.u64()?,
        born: fields.u64()?,
    };
    Ok(Stored {
        id,
        origin,
        is_renamed: flags & 1 != 0,
        is_checked: flags & 2 != 0,
        is_rewritten: flags & 8 != 0,
        stamp: Stamp {
            file,
            size: fields.u64()?,
            modified: fields.u64()?,
            changed: fields.u64()?,
        },
        pace: Pace {
            settled: fields.u8()?,
            forced: fields.u8()?,
        },
        copy: CopyHint::take(fields, &name)?,
        archived: (flags & 4 != 0).then(|| take_digest(fields)).transpose()?,
        beginning: (flags & 16 != 0).then(|| take_digest(fields)).transpose()?,
        path: path_from_bytes(fields.rest()),
        name,
    })
}
