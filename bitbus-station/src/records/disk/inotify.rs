//! The kernel's events of a directory, summed up for each path.
//!
//! A thread keeps the kernel's short queue empty. Whoever takes the events empties it first, so
//! they hold all that happened before the call: a purge must not act on what is out of date.

use super::events::{Arrival, Events, PathEvents, WatchId};
use super::is_within_records;
use crate::records::names::{is_temporary, is_unfinished};
use bitbus_core::internal::lock;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use std::collections::{HashMap, VecDeque};
use std::ffi::OsStr;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

/// Past this many paths between two scans, a full scan is made instead.
const MAX_PATHS: usize = 1_000_000;
/// Renames whose second half is awaited.
const MAX_DEPARTURES: usize = 256;
/// Hidden files that are remembered as open.
const MAX_HIDDEN_OPEN: usize = 256;
/// Events that are read at one go. A writer may be faster than the reading.
const MAX_EVENTS_AT_ONCE: usize = 65_536;
const BUFFER_SIZE: usize = 16 << 10;
/// How deep into a new folder watches are added at once, and for how many entries at each level.
const MAX_EARLY_DEPTH: usize = 16;
const MAX_EARLY_ENTRIES: usize = 16;
/// The thread's rest after a write, so that a fast writer does not keep it busy.
const REST: Duration = Duration::from_millis(10);
/// How often the thread looks whether it is still needed.
const POLL_TIMEOUT: Timespec = Timespec {
    tv_sec: 5,
    tv_nsec: 0,
};

/// The watches on one station's folders.
pub struct Watch {
    queue: Arc<OwnedFd>,
    state: Arc<Mutex<State>>,
}

/// What the thread and the [`Watch`] share.
#[derive(Default)]
struct State {
    root: PathBuf,
    folders: HashMap<WatchId, PathBuf>,
    events: Events,
    /// The latest first.
    departures: VecDeque<Departure>,
}

/// The first half of a rename. There is no second if the file has left the watched folders.
struct Departure {
    /// The kernel's number, which both halves have.
    cookie: u32,
    from: PathBuf,
    events: PathEvents,
}

impl Watch {
    pub fn start(root: &Path) -> io::Result<Self> {
        let queue = Arc::new(inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?);
        let state = Arc::new(Mutex::new(State {
            root: root.to_owned(),
            ..State::default()
        }));
        let thread_queue = queue.clone();
        let thread_state = Arc::downgrade(&state);
        std::thread::Builder::new()
            .name("records".into())
            .spawn(move || drain_until_dropped(&thread_queue, &thread_state))?;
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
            // It fails if the kernel has ended the watch already, with its folder.
            let _ = inotify::remove_watch(&self.queue, id);
        }
    }

    /// All that has happened up to now, except to hidden files.
    pub fn take(&self) -> Events {
        let mut state = lock(&self.state);
        state.drain(&self.queue);
        let mut taken = std::mem::take(&mut state.events);

        let remembered = &mut state.events.by_path;
        for (path, events) in std::mem::take(&mut taken.by_path) {
            if let Some(folder) = path.parent() {
                taken.folders.insert(folder.to_owned());
            }
            if is_within_records(&path) {
                taken.by_path.insert(path, events);
            } else if events.is_open == Some(true) && remembered.len() < MAX_HIDDEN_OPEN {
                // It may be renamed into view while it is still open.
                remembered.insert(path, events);
            }
        }
        taken
    }
}

impl Drop for Watch {
    /// The event of a watch's end wakes the thread, which finds the state gone, and ends.
    fn drop(&mut self) {
        let state = std::mem::take(&mut self.state);
        let any_watch = lock(&state).folders.keys().next().copied();
        drop(state);
        if let Some(id) = any_watch {
            let _ = inotify::remove_watch(&self.queue, id);
        }
    }
}

fn drain_until_dropped(queue: &OwnedFd, state: &Weak<Mutex<State>>) {
    loop {
        let _ = poll(
            &mut [PollFd::new(queue, PollFlags::IN)],
            Some(&POLL_TIMEOUT),
        );
        let Some(state) = state.upgrade() else {
            return;
        };
        let were_only_writes = lock(&state).drain(queue);
        drop(state);
        if were_only_writes {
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

    /// Empties the kernel's queue. Returns whether it had only writes, so that no name came or
    /// went.
    fn drain(&mut self, queue: &OwnedFd) -> bool {
        let mut buffer = [MaybeUninit::uninit(); BUFFER_SIZE];
        let mut reader = inotify::Reader::new(queue, &mut buffer);
        let mut were_only_writes = true;
        let mut count = 0;
        // What is in the buffer has left the kernel's queue, and so must be read.
        while count <= MAX_EVENTS_AT_ONCE || !reader.is_buffer_empty() {
            let Ok(event) = reader.next() else {
                break;
            };
            count += 1;
            let flags = event.events();
            were_only_writes &= flags.intersects(ReadFlags::MODIFY | ReadFlags::CLOSE_WRITE);

            if flags.contains(ReadFlags::IGNORED) {
                self.folders.remove(&event.wd());
            } else if flags.contains(ReadFlags::QUEUE_OVERFLOW)
                || self.events.by_path.len() >= MAX_PATHS
            {
                self.events.has_overflowed = true;
            } else if let Some(folder) = self.folders.get(&event.wd())
                && let Some(name) = event.file_name()
            {
                let path = folder.join(OsStr::from_bytes(name.to_bytes()));
                if flags.contains(ReadFlags::ISDIR | ReadFlags::CREATE) {
                    self.watch_early(queue, &path, 0);
                }
                self.note(path, flags, event.cookie());
            }
        }
        were_only_writes
    }

    /// A new folder's first file follows within moments, and only a watch sees how it arrives. So
    /// this does not wait for the next scan, which adds what is missed here and reports any
    /// failure.
    fn watch_early(&mut self, queue: &OwnedFd, folder: &Path, depth: usize) {
        if depth >= MAX_EARLY_DEPTH || !is_within_records(folder) {
            return;
        }
        let Ok(_) = self.add(queue, folder) else {
            return;
        };
        let Ok(entries) = self.root.join(folder).read_dir() else {
            return;
        };
        for entry in entries.flatten().take(MAX_EARLY_ENTRIES) {
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                self.watch_early(queue, &folder.join(entry.file_name()), depth + 1);
            }
        }
    }

    fn note(&mut self, path: PathBuf, flags: ReadFlags, cookie: u32) {
        let vacated = PathEvents {
            was_vacated: true,
            ..PathEvents::default()
        };
        // An event of no kind below, such as a change of mode, still has the path looked at.
        let events = self.events.by_path.entry(path.clone()).or_default();

        if flags.contains(ReadFlags::CREATE) {
            *events = PathEvents {
                arrival: Some(Arrival::InPlace),
                is_open: Some(!flags.contains(ReadFlags::ISDIR)),
                was_vacated: events.was_vacated,
                ..PathEvents::default()
            };
        } else if flags.contains(ReadFlags::MODIFY) {
            events.was_written = true;
            events.is_open = Some(true);
        } else if flags.contains(ReadFlags::CLOSE_WRITE) {
            events.was_closed = true;
            events.is_open = Some(false);
        } else if flags.contains(ReadFlags::DELETE) {
            *events = vacated;
        } else if flags.contains(ReadFlags::MOVED_FROM) {
            self.departures.truncate(MAX_DEPARTURES - 1);
            self.departures.push_front(Departure {
                cookie,
                from: path,
                events: *events,
            });
            *events = vacated;
        } else if flags.contains(ReadFlags::MOVED_TO) {
            let departure = take_departure(&mut self.departures, cookie);
            *events = PathEvents {
                was_vacated: events.was_vacated,
                ..after_rename(departure, &path)
            };
        }
    }
}

fn take_departure(departures: &mut VecDeque<Departure>, cookie: u32) -> Option<Departure> {
    let place = departures.iter().position(|left| left.cookie == cookie)?;
    departures.remove(place)
}

/// The events of a file that has been renamed `to` a path. With no departure, it came from outside.
fn after_rename(departure: Option<Departure>, to: &Path) -> PathEvents {
    let mut events = PathEvents::default();
    let mut is_handed_over = true;
    if let Some(departure) = departure {
        events = departure.events;
        is_handed_over = !is_within_records(&departure.from) || is_temporary(&departure.from);
    }

    if is_handed_over && !is_unfinished(to) {
        events.arrival = Some(Arrival::Delivered);
        events.was_written = false;
    } else {
        events.arrival.get_or_insert(Arrival::InPlace);
    }
    events
}
