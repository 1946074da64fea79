//! Records: the files under a station's `records/` folder, from their first byte until a purge.
//!
//! Other programs write those files, in any way they like, and do not know that bitbus exists. The
//! station works out what they are doing, and offers the master the bytes that its archive lacks.
//! Two rules keep the data safe:
//!
//! 1. **Only hashes are trusted.** The master appends to a copy only if the record begins with that
//!    copy's bytes, and a record is purged only if it hashes to what the archive holds. All else
//!    that the station knows is a hint. To lose it costs time, or a second copy, but no data.
//! 2. **A file that may still be written is neither moved nor removed.** Only a *whole* record, one
//!    that was handed over by a rename, moves to `archived/` by itself. Any other stays where it
//!    is, and is *followed*: whatever is added to it is offered too.
//!
//! # States
//!
//! A record is not a path. It is one run of bytes that only grows, with an id and one copy in the
//! archive. It keeps its id when its file is renamed, and a file that is rewritten becomes a new
//! record.
//!
//! ```text
//!  a file       has lasted            all is acknowledged
//! appears ▶ New ──────────▶ Waiting ──────────────────────▶ Archived ──▶ purged
//!                            ▲   │  ◀──────────────────────    │
//!             has settled,   │   │         it grows            │
//!             and goes on    │   ▼                             │
//!             as a new     Rewritten ◀─────────────────────────┘
//!             record                   no longer begins with what was archived
//!
//! From any of those, when the file is removed or moved out:
//!
//!   Missing ── turns up again within 5 s ──▶ back to the above
//!      │
//!      ├── the station does not have it open ──────────────────▶ forgotten
//!      ▼                                                             ▲
//!   Removed ── all is acknowledged ──▶ Lingering ── has no writer ───┘
//!           ◀──────── it grows ───────
//! ```
//!
//! A file that the station has open, and that has bytes to give or a writer, does not wait as
//! `Missing`.
//!
//! # A worked case
//!
//! A logger appends to `records/run.log`, and logrotate looks after it.
//!
//! 1. **It appears.** The kernel reports the new file, and the [`scanner`] takes its size and
//!    times. [`life::identify`] finds no record with that inode or path, and makes one, `New`.
//! 2. **It is offered.** A second later it is still there, so [`life::advance`] makes it `Waiting`.
//!    The [`announcer`] tells the master, whose survey lists it as an offer.
//! 3. **It is collected.** The master reads blocks, each with the hash of the file up to the
//!    block's end, and stores them as `27/run.log`. Then it acknowledges the size, the hash and
//!    that name ([`collect`]). The record is `Archived`.
//! 4. **It grows.** [`life::observe`] sees a larger size, and the record is `Waiting` again. Only
//!    the new bytes cross the line. Meanwhile [`life::verify`] checks that the old ones are
//!    unchanged.
//! 5. **It is rotated** by a rename to `run.log.1`. The inode is known, so the record keeps its id
//!    and its copy. The next `run.log` is a new record, archived as `27/run~000002.log`. After a
//!    rename that is no rotation, the master would have been asked to rename the copy too.
//! 6. **It is rewritten.** Suppose that logrotate copies the log and truncates it instead. The log
//!    is then shorter than its copy, so it is `Rewritten`. [`life::rotation`] finds the archived
//!    bytes at the start of `run.log.1`, and moves the record there. With no such rotated copy,
//!    [`life::rewrite`] waits for the file to settle, and carries it on as a new record.
//! 7. **It is finished.** The logger closes it. That changes no state, since a writer may come
//!    back.
//! 8. **It is purged**, when an operator asks. The master names the hash of its copy, and [`purge`]
//!    removes the file if that is its hash, it has no writer, and it has been quiet for long
//!    enough.
//!
//! # What a crash does
//!
//! Each change of the index goes to a journal before the master gets its answer, except that a file
//! has grown. At a start the journal is loaded, and a full scan compares it with the disk as if all
//! had changed just then, which finds that growth.
//!
//! | The station dies | What follows |
//! | --- | --- |
//! | Before a new file is in the journal | The scan finds it. The master has not heard its id, since ids are synced before they are offered. If that sync fails they are offered all the same, with a fault that says that records may be archived twice |
//! | While a record is read | It is offered again, and the master carries on from what its copy has |
//! | After the master has stored bytes, before their acknowledgement is in the journal | It is offered again, and the master recognises its copy by hash |
//! | After a whole record has moved to `archived/`, before the journal says so | The scan finds its inode there, as after any rename |
//! | Between the steps of a purge | The file is intact, in `records/` or `archived/`, for the next purge. A purge that is refused at its last step leaves even a log in `archived/` too, and it is followed there |
//! | While a record is `Removed` or `Lingering` | Its file had no name, so bytes that were not yet archived are lost |
//! | And the journal is lost or damaged | Files are offered as "perhaps archived", and the master looks for their copies by hash |
//!
//! # The parts
//!
//! From the outside in:
//!
//! - [`server`] answers the master's calls on tokio, and runs the tracker on a blocking thread.
//!   [`purge`] is the one call that takes several steps.
//! - [`tracker`] coordinates three parts, each of which owns its state:
//!   - the [`scanner`] finds what has changed on the disk;
//!   - the [`inventory`] has the index of records, its journal and the open files;
//!   - the [`announcer`] decides when the master is told.
//! - [`life`] and [`collect`] change records, as the disk and the master require. They have no
//!   state.
//! - [`record`] is one record, and its rules that need no disk. [`pace`] and [`time`] are its
//!   timers.
//! - [`disk`] and [`content`] ask the system, [`names`] reads paths, and [`faults`] lists what
//!   fails.
//!
//! [`save`] stores the application's own records. None of the rest applies to a file store that is
//! no directory, in which every record counts as whole.

mod announcer;
mod collect;
mod content;
mod disk;
mod faults;
mod inventory;
mod life;
mod names;
mod pace;
mod purge;
mod record;
mod save;
mod scanner;
mod server;
mod time;
mod tracker;

pub(crate) use announcer::MasterKind;
pub(crate) use save::RecordSaver;
pub(crate) use server::RecordServer;
