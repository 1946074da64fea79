use super::{Directory, Stamp};
use crate::records::content;
use bitbus_core::internal::system::{passing_file, space};
use std::fs::File;
use std::io::{self, ErrorKind, Seek, Write};
use std::sync::Arc;

const PATH: &str = ".bitbus/snapshot";
/// Taking a larger one would hold up the station's other records for too long.
const LARGEST: u64 = 1 << 30;
const TRIES: usize = 3;

/// A copy of a file as it was at one moment. It has no name, so it goes with the process.
pub struct Snapshot {
    pub file: Arc<File>,
    /// The original's, at that moment.
    pub stamp: Stamp,
}

impl Snapshot {
    pub fn take(directory: &Directory, original: &File) -> io::Result<Self> {
        let (size, free) = (
            Stamp::of(original)?.size,
            space(&directory.path).map_or(0, |it| it.free_bytes),
        );
        // It must never be what fills the disk under the writer.
        if size > LARGEST || free / 4 < size {
            return Err(ErrorKind::StorageFull.into());
        }
        let mut file = passing_file(&directory.path.join(PATH))?;
        for _ in 0..TRIES {
            let stamp = Stamp::of(original)?;
            file.set_len(stamp.size.min(LARGEST))?;
            file.rewind()?;
            for offset in (0..stamp.size.min(LARGEST)).step_by(1 << 20) {
                let count = (stamp.size - offset).min(1 << 20);
                file.write_all(&content::read(original, offset, count)?)?;
            }
            if Stamp::of(original)? == stamp && stamp.size <= LARGEST {
                return Ok(Self {
                    file: Arc::new(file),
                    stamp,
                });
            }
        }
        Err(ErrorKind::ResourceBusy.into())
    }
}
