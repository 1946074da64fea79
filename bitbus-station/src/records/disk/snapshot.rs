//! A private copy of a file that changes faster than the master can read it.

use super::{Directory, FileStat};
use crate::records::content;
use bitbus_core::internal::system::{space, temporary_file};
use std::fs::File;
use std::io::{self, ErrorKind, Seek, Write};
use std::sync::Arc;

const PATH: &str = ".bitbus/snapshot";
/// Taking a larger one would hold up the station's other records for too long.
const MAX_SIZE: u64 = 1 << 30;
/// It must never be what fills the disk under the writer, so the free space must be so many times
/// its size.
const SPACE_FACTOR: u64 = 4;
const BLOCK: u64 = 1 << 20;
const MAX_TRIES: usize = 3;

/// A copy of a file as it was at one moment. It has no name, so it goes with the process.
pub struct Snapshot {
    pub file: Arc<File>,
    /// The original's, at that moment.
    pub stat: FileStat,
}

impl Snapshot {
    pub fn take(directory: &Directory, original: &File) -> io::Result<Self> {
        let size = FileStat::of(original)?.size;
        let free = space(directory.path()).map_or(0, |space| space.free_bytes);
        if size > MAX_SIZE || free / SPACE_FACTOR < size {
            return Err(ErrorKind::StorageFull.into());
        }

        let mut file = temporary_file(&directory.path().join(PATH))?;
        for _ in 0..MAX_TRIES {
            let stat = FileStat::of(original)?;
            copy(original, &mut file, stat.size.min(MAX_SIZE))?;
            let has_held_still = FileStat::of(original)? == stat;
            if has_held_still && stat.size <= MAX_SIZE {
                let file = Arc::new(file);
                return Ok(Self { file, stat });
            }
        }
        Err(ErrorKind::ResourceBusy.into())
    }
}

fn copy(from: &File, to: &mut File, size: u64) -> io::Result<()> {
    to.set_len(size)?;
    to.rewind()?;
    for offset in (0..size).step_by(BLOCK as usize) {
        let count = (size - offset).min(BLOCK);
        to.write_all(&content::read(from, offset, count)?)?;
    }
    Ok(())
}
