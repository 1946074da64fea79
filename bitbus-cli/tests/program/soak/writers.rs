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
    stint: fn(&mut Pen) -> io::Result<()>,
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

struct Pen {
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
        let mut pen = Pen {
            name: self.name,
            folder: folder.to_owned(),
            random,
            rows: 0,
            log: None,
        };
        while !stop.load(Ordering::SeqCst) {
            (self.stint)(&mut pen)
                .unwrap_or_else(|error| panic!("{} was disturbed: {error}", self.name));
        }
        pen.rows
    }
}

impl Pen {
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

    fn pause(&mut self, most_millis: u64) {
        std::thread::sleep(Duration::from_millis(self.random.u64(..most_millis)));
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
        (1..free)
            .rev()
            .try_for_each(|number| match fs::rename(part(number), part(number + 1)) {
                // An old part that is closed may have been purged.
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
                renamed => renamed,
            })
    }
}

fn flushed(pen: &mut Pen) -> io::Result<()> {
    pen.write_to(&mut File::create(pen.fresh_path("run.csv"))?)
}

fn buffered(pen: &mut Pen) -> io::Result<()> {
    pen.write_to(&mut BufWriter::new(File::create(
        pen.fresh_path("run.csv"),
    )?))
}

/// Its pauses are long enough for a purge that is told that writers have finished.
fn reopened(pen: &mut Pen) -> io::Result<()> {
    for _ in 0..pen.random.usize(1..20) {
        pen.open(".csv")?.write_all(pen.next_row().as_bytes())?;
        pen.pause(100);
    }
    pen.pause(6000);
    Ok(())
}

fn handed_over(pen: &mut Pen) -> io::Result<()> {
    let (hidden, path) = (pen.folder.join(".handed"), pen.fresh_path("run.csv"));
    fs::write(&hidden, pen.next_row())?;
    fs::rename(hidden, path)?;
    pen.pause(600);
    Ok(())
}

fn temporary(pen: &mut Pen) -> io::Result<()> {
    let (temporary, path) = (pen.fresh_path("scan.h5.tmp"), pen.fresh_path("scan.h5"));
    let mut file = File::create(&temporary)?;
    pen.write_to(&mut file)?;
    fs::rename(temporary, path)
}

fn preallocated(pen: &mut Pen) -> io::Result<()> {
    let mut file = File::create(pen.fresh_path("scan.bin"))?;
    file.set_len(60_000)?;
    pen.write_to(&mut file)
}

fn rotated(pen: &mut Pen) -> io::Result<()> {
    let mut log = pen.open(".log")?;
    pen.write_to(&mut log)?;
    pen.shift_parts()?;
    fs::rename(pen.path(".log"), pen.path(".log.1"))?;
    log.write_all(pen.next_row().as_bytes())
}

fn copied_and_truncated(pen: &mut Pen) -> io::Result<()> {
    let mut log = pen.log.take().map_or_else(|| pen.open(".log"), Ok)?;
    pen.write_to(&mut log)?;
    pen.shift_parts()?;
    fs::copy(pen.path(".log"), pen.path(".log.1"))?;
    pen.log.insert(log).set_len(0)
}

/// Saved whole after each row, as with pandas.
fn table(pen: &mut Pen) -> io::Result<()> {
    let (path, mut text) = (pen.fresh_path("all.csv"), String::new());
    for _ in 0..pen.random.usize(1..40) {
        text += &pen.next_row();
        fs::write(&path, &text)?;
        pen.pause(300);
    }
    Ok(())
}

fn status(pen: &mut Pen) -> io::Result<()> {
    fs::write(pen.path(".txt"), pen.next_row())?;
    pen.pause(200);
    Ok(())
}
