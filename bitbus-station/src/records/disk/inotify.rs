//! The kernel's news of a directory, boiled down to one note for each path.
//!
//! A thread keeps the kernel's short queue empty. Whoever takes the notes empties it first, so they
//! hold all that happened before the call: a purge must not act on old news.

use super::events::{Arrival, Changes, Note, WatchId};
use super::is_within_records;
use crate::records::names::{is_temporary, is_unfinished};
use bitbus_core::internal::lock;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use std::collections::{BTreeMap, VecDeque};
use std::ffi::OsStr;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

/// Past this many paths between two looks, everything is scanned instead.
const MAX_NOTES: usize = 1_000_000;
/// Renames whose second half is awaited, and hidden files that are remembered as open.
const MAX_IN_PASSING: usize = 256;
/// The thread's rest after a write, so that a fast writer does not keep it busy.
const REST: Duration = Duration::from_millis(10);

#[derive(Default)]
struct State {
    root: PathBuf,
    folders: BTreeMap<WatchId, PathBuf>,
    changes: Changes,
    leaving: VecDeque<(u32, PathBuf, Note)>,
}

pub struct Watch {
    queue: Arc<OwnedFd>,
    state: Arc<Mutex<State>>,
}

impl Watch {
    pub fn start(root: &Path) -> io::Result<Self> {
        let queue = Arc::new(inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?);
        let state = Arc::new(Mutex::new(State {
            root: root.to_owned(),
            ..State::default()
        }));
        let (its_queue, its_state) = (queue.clone(), Arc::downgrade(&state));
        std::thread::Builder::new()
            .name("records".into())
            .spawn(move || keep_up(&its_queue, &its_state))?;
        Ok(Self { queue, state })
    }

    pub fn add(&self, folder: &Path) -> io::Result<WatchId> {
        lock(&self.state).add(&self.queue, folder)
    }

    /// Ends a watch, unless its folder has been watched under another path since.
    pub fn remove(&self, id: WatchId, folder: &Path) {
        let mut state = lock(&self.state);
        if state.folders.get(&id).is_some_and(|path| path == folder) {
            state.folders.remove(&id);
            let _ = inotify::remove_watch(&self.queue, id);
        }
    }

    pub fn take(&self) -> Changes {
        let mut state = lock(&self.state);
        state.drain(&self.queue);
        let mut changes = std::mem::take(&mut state.changes);
        changes.notes.retain(|path, note| {
            changes.folders.extend(path.parent().map(Path::to_owned));
            let is_hidden = !is_within_records(path);
            // It may be renamed into view while it is still open.
            if is_hidden && note.is_open == Some(true) && state.changes.notes.len() < MAX_IN_PASSING
            {
                state.changes.notes.insert(path.clone(), *note);
            }
            !is_hidden
        });
        changes
    }
}

impl Drop for Watch {
    /// The news of a watch's end wakes the thread, which then ends.
    fn drop(&mut self) {
        let state = std::mem::take(&mut self.state);
        let first = lock(&state).folders.keys().next().copied();
        drop(state);
        let _ = first.map(|id| inotify::remove_watch(&self.queue, id));
    }
}

fn keep_up(queue: &OwnedFd, state: &Weak<Mutex<State>>) {
    loop {
        let patience = Timespec {
            tv_sec: 5,
            tv_nsec: 0,
        };
        let _ = poll(&mut [PollFd::new(queue, PollFlags::IN)], Some(&patience));
        let Some(state) = state.upgrade() else { return };
        let only_writes = lock(&state).drain(queue);
        drop(state);
        if only_writes {
            std::thread::sleep(REST);
        }
    }
}

impl State {
    fn add(&mut self, queue: &OwnedFd, folder: &Path) -> io::Result<WatchId> {
        let names = WatchFlags::CREATE | WatchFlags::DELETE | WatchFlags::MOVE;
        let content = WatchFlags::MODIFY | WatchFlags::CLOSE_WRITE | WatchFlags::ATTRIB;
        let manner = WatchFlags::ONLYDIR | WatchFlags::DONT_FOLLOW | WatchFlags::EXCL_UNLINK;
        let id = inotify::add_watch(queue, self.root.join(folder), names | content | manner)?;
        self.folders.insert(id, folder.to_owned());
        Ok(id)
    }

    /// Returns whether no name came or went.
    fn drain(&mut self, queue: &OwnedFd) -> bool {
        let (mut buffer, mut only_writes) = ([MaybeUninit::uninit(); 16 << 10], true);
        let mut reader = inotify::Reader::new(queue, &mut buffer);
        // Bounded, since a writer may be faster than this loop.
        for count in 0.. {
            if count > 65_536 && reader.is_buffer_empty() {
                break;
            }
            let Ok(event) = reader.next() else { break };
            let happened = event.events();
            only_writes &= happened.intersects(ReadFlags::MODIFY | ReadFlags::CLOSE_WRITE);
            if happened.contains(ReadFlags::IGNORED) {
                self.folders.remove(&event.wd());
            } else if happened.contains(ReadFlags::QUEUE_OVERFLOW)
                || self.changes.notes.len() >= MAX_NOTES
            {
                self.changes.overflowed = true;
            } else if let Some((folder, name)) =
                self.folders.get(&event.wd()).zip(event.file_name())
            {
                let path = folder.join(OsStr::from_bytes(name.to_bytes()));
                if happened.contains(ReadFlags::ISDIR | ReadFlags::CREATE) {
                    self.add_at_once(queue, &path, 0);
                }
                self.note(path, happened, event.cookie());
            }
        }
        only_writes
    }

    /// A new folder's first file follows within moments, and only a watch sees how it arrives.
    fn add_at_once(&mut self, queue: &OwnedFd, folder: &Path, depth: usize) {
        if depth < 16 && is_within_records(folder) && self.add(queue, folder).is_ok() {
            for entry in self
                .root
                .join(folder)
                .read_dir()
                .into_iter()
                .flatten()
                .flatten()
                .take(16)
            {
                if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    self.add_at_once(queue, &folder.join(entry.file_name()), depth + 1);
                }
            }
        }
    }

    fn note(&mut self, path: PathBuf, happened: ReadFlags, cookie: u32) {
        let note = self.changes.notes.entry(path.clone()).or_default();
        let (was_vacated, vacant) = (
            note.was_vacated,
            Note {
                was_vacated: true,
                ..Note::default()
            },
        );
        if happened.contains(ReadFlags::CREATE) {
            let is_open = Some(!happened.contains(ReadFlags::ISDIR));
            *note = Note {
                arrival: Some(Arrival::InPlace),
                is_open,
                was_vacated,
                ..Note::default()
            };
        } else if happened.contains(ReadFlags::MODIFY) {
            (note.was_written, note.is_open) = (true, Some(true));
        } else if happened.contains(ReadFlags::CLOSE_WRITE) {
            (note.was_closed, note.is_open) = (true, Some(false));
        } else if happened.contains(ReadFlags::DELETE) {
            *note = vacant;
        } else if happened.contains(ReadFlags::MOVED_FROM) {
            self.leaving.truncate(MAX_IN_PASSING - 1);
            self.leaving
                .push_front((cookie, path, std::mem::replace(note, vacant)));
        } else if happened.contains(ReadFlags::MOVED_TO) {
            let left = self.leaving.iter().position(|leaving| leaving.0 == cookie);
            let left = left.and_then(|index| self.leaving.remove(index));
            *note = left.as_ref().map(|(_, _, note)| *note).unwrap_or_default();
            note.was_vacated = was_vacated;
            let is_handed_over =
                left.is_none_or(|(_, from, _)| !is_within_records(&from) || is_temporary(&from));
            if is_handed_over && !is_unfinished(&path) {
                (note.arrival, note.was_written) = (Some(Arrival::Delivered), false);
            } else {
                note.arrival.get_or_insert(Arrival::InPlace);
            }
        }
    }
}
