//! Programs that write records, none of which has heard of the station. Any error of theirs means
//! that they were disturbed.

use super::ledger::{Promise, row};
use fastrand::Rng;
use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

#[derive(Clone, Copy)]
pub struct Writer {
    /// All its files begin with this.
    pub name: &'static str,
    pub promise: Promise,
    /// Writes for a while. It is called again and again.
    stint: fn(&mut WriterState) -> io::Result<()>,
}

pub const ALL: [Writer; 10] = [
    Writer {
        name: "flushed",
        promise: Promise::InOrder,
        stint: flushed,
    },
    Writer {
        name: "buffered",
        promise: Promise::InOrder,
        stint: buffered,
    },
    Writer {
        name: "reopened",
        promise: Promise::InOrder,
        stint: reopened,
    },
    Writer {
        name: "handed",
        promise: Promise::InOrder,
        stint: handed_over,
    },
    Writer {
        name: "temporary",
        promise: Promise::InOrder,
        stint: temporary,
    },
    Writer {
        name: "preallocated",
        promise: Promise::InOrder,
        stint: preallocated,
    },
    Writer {
        name: "rotated",
        promise: Promise::Once,
        stint: rotated,
    },
    Writer {
        name: "truncated",
        promise: Promise::Once,
        stint: copied_and_truncated,
    },
    Writer {
        name: "table",
        promise: Promise::Saved,
        stint: table,
    },
    Writer {
        name: "status",
        promise: Promise::Last,
        stint: status,
    },
];

/// A writer's state between its stints.
struct WriterState {
    name: &'static str,
    folder: PathBuf,
    random: Rng,
    rows: u64,
    /// The log, for a writer that keeps it open.
    log: Option<File>,
}

impl Writer {
    /// Returns how many rows it wrote.
    pub fn run(self, folder: &Path, random: Rng, stop: &AtomicBool) -> u64 {
        let mut state = WriterState {
            name: self.name,
            folder: folder.to_owned(),
            random,
            rows: 0,
            log: None,
        };
        while !stop.load(Ordering::SeqCst) {
            (self.stint)(&mut state)
                .unwrap_or_else(|error| panic!("{} was disturbed: {error}", self.name));
        }
        state.rows
    }
}

impl WriterState {
    fn path(&self, ending: &str) -> PathBuf {
        self.folder.join(format!("{}{ending}", self.name))
    }

    fn fresh_path(&self, extension: &str) -> PathBuf {
        self.path(&format!("_{:09}_{extension}", self.rows))
    }

    fn open(&self, ending: &str) -> io::Result<File> {
        File::options()
            .append(true)
            .create(true)
            .open(self.path(ending))
    }

    fn next_row(&mut self) -> String {
        self.rows += 1;
        row(self.name, self.rows - 1)
    }

    fn pause(&mut self, max_millis: u64) {
        std::thread::sleep(Duration::from_millis(self.random.u64(..max_millis)));
    }

    /// A few seconds' rows.
    fn write_to(&mut self, out: &mut impl Write) -> io::Result<()> {
        for _ in 0..self.random.usize(1..600) {
            out.write_all(self.next_row().as_bytes())?;
            self.pause(20);
        }
        out.flush()
    }

    /// Makes room for the next part, as logrotate does, but removes none.
    fn shift_parts(&self) -> io::Result<()> {
        let part = |number: usize| self.path(&format!(".log.{number}"));
        let free = (1..).find(|number| !part(*number).exists()).unwrap_or(1);
        for number in (1..free).rev() {
            match fs::rename(part(number), part(number + 1)) {
                // An old part that is closed may have been purged.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                renamed => renamed?,
            }
        }
        Ok(())
    }
}

fn flushed(state: &mut WriterState) -> io::Result<()> {
    state.write_to(&mut File::create(state.fresh_path("run.csv"))?)
}

fn buffered(state: &mut WriterState) -> io::Result<()> {
    state.write_to(&mut BufWriter::new(File::create(
        state.fresh_path("run.csv"),
    )?))
}

/// Its pauses are long enough for a purge that is told that writers have finished.
fn reopened(state: &mut WriterState) -> io::Result<()> {
    for _ in 0..state.random.usize(1..20) {
        state.open(".csv")?.write_all(state.next_row().as_bytes())?;
        state.pause(100);
    }
    state.pause(6000);
    Ok(())
}

fn handed_over(state: &mut WriterState) -> io::Result<()> {
    let hidden = state.folder.join(".handed");
    let path = state.fresh_path("run.csv");
    fs::write(&hidden, state.next_row())?;
    fs::rename(hidden, path)?;
    state.pause(600);
    Ok(())
}

fn temporary(state: &mut WriterState) -> io::Result<()> {
    let temporary = state.fresh_path("scan.h5.tmp");
    let path = state.fresh_path("scan.h5");
    let mut file = File::create(&temporary)?;
    state.write_to(&mut file)?;
    fs::rename(temporary, path)
}

fn preallocated(state: &mut WriterState) -> io::Result<()> {
    let mut file = File::create(state.fresh_path("scan.bin"))?;
    file.set_len(60_000)?;
    state.write_to(&mut file)
}

fn rotated(state: &mut WriterState) -> io::Result<()> {
    let mut log = state.open(".log")?;
    state.write_to(&mut log)?;
    state.shift_parts()?;
    fs::rename(state.path(".log"), state.path(".log.1"))?;
    log.write_all(state.next_row().as_bytes())
}

fn copied_and_truncated(state: &mut WriterState) -> io::Result<()> {
    let mut log = match state.log.take() {
        Some(log) => log,
        None => state.open(".log")?,
    };
    state.write_to(&mut log)?;
    state.shift_parts()?;
    fs::copy(state.path(".log"), state.path(".log.1"))?;
    log.set_len(0)?;
    state.log = Some(log);
    Ok(())
}

/// Saved whole after each row, as with pandas.
fn table(state: &mut WriterState) -> io::Result<()> {
    let path = state.fresh_path("all.csv");
    let mut text = String::new();
    for _ in 0..state.random.usize(1..40) {
        text += &state.next_row();
        fs::write(&path, &text)?;
        state.pause(300);
    }
    Ok(())
}

fn status(state: &mut WriterState) -> io::Result<()> {
    fs::write(state.path(".txt"), state.next_row())?;
    state.pause(200);
    Ok(())
}
