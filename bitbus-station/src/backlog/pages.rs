//! Kept samples in pages, each of which can be read by itself. All methods may use the disk.
//!
//! A page is a file in `.bitbus/samples.pages/`, named by its number. After the line
//! `bitbus samples 1` come pieces, each a u32 length, a u32 CRC-32 and entries as they travel. A
//! page that the disk refuses stays in memory. An empty file `lost` says that pages were dropped.

use super::stamp::Stamp;
use super::watchlist::Taken;
use bitbus_core::internal::{Fields, Malformed, Put};
use bitbus_core::points::PointInfo;
use bitbus_proto::points::kept::{self, PAGE};
use std::collections::{HashMap, VecDeque};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

const HEADER: &[u8] = b"bitbus samples 1\n";
/// A file takes at least this much of a disk.
const MIN_PAGE: usize = 4096;
const LOST: &str = "lost";
/// A page that cannot be read this often in a row is given up.
const MAX_READS: u8 = 30;

struct Closed {
    number: u64,
    size: usize,
    /// `None` if it is on the disk.
    entries: Option<Vec<u8>>,
}

struct Open {
    number: u64,
    entries: Vec<u8>,
    /// The page's number for each point, by its index and period.
    points: HashMap<(usize, Duration), u16>,
    stamp: Option<Stamp>,
    /// `None` if there is no disk, or it has failed.
    file: Option<File>,
    written: usize,
}

pub(super) struct Pages {
    folder: Option<PathBuf>,
    max_bytes: usize,
    closed: VecDeque<Closed>,
    open: Option<Open>,
    next_number: u64,
    /// Pages from this one on were made since the start.
    pub first_of_this_run: u64,
    /// Pages have been dropped, and the master has not been told.
    has_lost: bool,
    has_warned: bool,
    failed_reads: u8,
}

impl Pages {
    /// Numbers begin at `now` or later, so that a master cannot free a new page by an old number.
    pub fn open(directory: Option<&Path>, max_bytes: usize, now: u64) -> Self {
        let folder = directory.map(|directory| directory.join(".bitbus/samples.pages"));
        let found = folder
            .iter()
            .flat_map(fs::read_dir)
            .flatten()
            .flatten()
            .filter_map(|entry| {
                let size = usize::try_from(entry.metadata().ok()?.len())
                    .ok()
                    .filter(|size| *size < 16 * PAGE)?;
                Some(Closed {
                    number: entry
                        .file_name()
                        .to_str()?
                        .parse()
                        .ok()
                        .filter(|number| (1..1 << 63).contains(number))?,
                    size,
                    entries: None,
                })
            });
        let mut closed: Vec<_> = found.collect();
        closed.sort_unstable_by_key(|page| page.number);
        let next_number = closed.last().map_or(0, |page| page.number).max(now) + 1;
        Self {
            has_lost: folder
                .as_ref()
                .is_some_and(|folder| folder.join(LOST).exists()),
            folder,
            max_bytes,
            closed: closed.into(),
            open: None,
            next_number,
            first_of_this_run: next_number,
            failed_reads: 0,
            has_warned: false,
        }
    }

    pub fn append<'a>(&mut self, samples: Vec<Taken>, info: impl Fn(usize) -> &'a PointInfo) {
        for Taken {
            index,
            period,
            stamp,
            datum,
            was_sent,
        } in samples
        {
            let mut open = self.open.take().unwrap_or_else(|| self.begin());
            let mut entries = std::mem::take(&mut open.entries);
            let next = open.points.len() as u16;
            let point = *open.points.entry((index, period)).or_insert(next);
            if point == next {
                entries = kept::put_point(entries, info(index), period);
            }
            if open.stamp.replace(stamp) != Some(stamp) {
                entries = kept::put_time(entries, stamp.time, stamp.is_guessed);
            }
            open.entries = kept::put_sample(entries, point, datum.as_ref(), was_sent);
            if self.open.insert(open).entries.len() >= PAGE {
                self.close();
            }
        }
        self.write_out(false);
    }

    fn begin(&mut self) -> Open {
        let number = self.next_number;
        self.next_number += 1;
        let create = |folder: &PathBuf| {
            fs::create_dir_all(folder)?;
            let mut file = File::create(folder.join(number.to_string()))?;
            file.write_all(HEADER).map(|()| file)
        };
        let file = self
            .folder
            .as_ref()
            .map(create)
            .and_then(|file| file.inspect_err(|error| self.warn(error)).ok());
        Open {
            number,
            entries: Vec::new(),
            points: HashMap::new(),
            stamp: None,
            file,
            written: 0,
        }
    }

    /// Afterwards they outlast the process, and with `sync` a power cut.
    fn write_out(&mut self, sync: bool) {
        let Some(Open {
            entries,
            file: Some(file),
            written,
            ..
        }) = &mut self.open
        else {
            return;
        };
        let piece = &entries[std::mem::replace(written, entries.len())..];
        let framed = Vec::new()
            .u32(piece.len() as u32)
            .u32(crc32fast::hash(piece))
            .bytes(piece);
        let result = if piece.is_empty() {
            Ok(())
        } else {
            file.write_all(&framed)
        };
        if let Err(error) = result.and_then(|()| if sync { file.sync_data() } else { Ok(()) }) {
            if let Some(open) = &mut self.open {
                open.file = None;
            }
            self.warn(&error);
        }
    }

    fn warn(&mut self, error: &io::Error) {
        if !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!(
                "samples cannot be kept on the disk ({error}), so a restart would lose those that the master has not had"
            );
        }
    }

    /// Makes all that has been appended ready for the master, and says whether there is anything.
    pub fn close(&mut self) -> bool {
        self.write_out(true);
        if let Some(Open {
            number,
            entries,
            file,
            ..
        }) = self.open.take()
        {
            self.closed.push_back(Closed {
                number,
                size: entries.len(),
                entries: file.is_none().then_some(entries),
            });
        }
        let mut bytes: usize = self.closed.iter().map(|page| page.size.max(MIN_PAGE)).sum();
        while bytes > self.max_bytes
            && let Some(oldest) = self.closed.front()
        {
            bytes -= oldest.size.max(MIN_PAGE);
            self.free(oldest.number);
            if !std::mem::replace(&mut self.has_lost, true) {
                if let Some(folder) = &self.folder {
                    let _ = File::create(folder.join(LOST));
                }
                tracing::warn!(
                    "the master has been away for too long, so the oldest kept samples are dropped"
                );
            }
        }
        !self.closed.is_empty()
    }

    /// The master has stored this page, and so knows of any loss before it.
    pub fn confirm(&mut self, number: u64) {
        if self.free(number) && std::mem::take(&mut self.has_lost) {
            self.remove_file(LOST);
        }
    }

    fn free(&mut self, number: u64) -> bool {
        let Some(place) = self.closed.iter().position(|page| page.number == number) else {
            return false;
        };
        self.closed.remove(place);
        self.remove_file(&number.to_string());
        true
    }

    fn remove_file(&self, name: &str) {
        if let Some(folder) = &self.folder {
            let _ = fs::remove_file(folder.join(name));
        }
    }

    /// Its number and entries, and whether any have been lost before its end.
    pub fn oldest(&mut self) -> io::Result<Option<(u64, Vec<u8>, bool)>> {
        let Some(Closed {
            number, entries, ..
        }) = self.closed.front()
        else {
            return Ok(None);
        };
        let (entries, is_whole) = match (entries, &self.folder) {
            (None, Some(folder)) => match fs::read(folder.join(number.to_string())) {
                Err(error)
                    if error.kind() != io::ErrorKind::NotFound && self.failed_reads < MAX_READS =>
                {
                    self.failed_reads += 1;
                    return Err(error);
                }
                file => unframe(&file.unwrap_or_default()),
            },
            _ => (entries.clone().unwrap_or_default(), true),
        };
        self.failed_reads = 0;
        Ok(Some((*number, entries, self.has_lost || !is_whole)))
    }
}

fn unframe(file: &[u8]) -> (Vec<u8>, bool) {
    fn piece<'a>(fields: &mut Fields<'a>) -> Result<&'a [u8], Malformed> {
        let length = fields.u32()?;
        let check = fields.u32()?;
        Some(fields.bytes(length as usize)?)
            .filter(|piece| crc32fast::hash(piece) == check)
            .ok_or(Malformed)
    }
    let Some(mut fields) = file.strip_prefix(HEADER).map(Fields) else {
        return (Vec::new(), false);
    };
    let mut entries = Vec::new();
    while !fields.is_empty() {
        match piece(&mut fields) {
            Ok(piece) if entries.len() < PAGE + PAGE / 2 => entries.extend(piece),
            _ => return (entries, false),
        }
    }
    (entries, true)
}
