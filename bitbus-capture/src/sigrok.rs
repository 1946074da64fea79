//! sigrok's `.sr` sessions: a zip archive with `metadata` and numbered chunks of samples.

use crate::error::Error;
use crate::event::Sink;
use crate::hints::Hints;
use crate::input::Input;
use crate::signal::{self, MAX_CHANNELS, Signals, Visit};
use crate::units::{TimeBase, parse_rate};
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, BufReader, ErrorKind, Read};
use zip::ZipArchive;

const MAX_METADATA: u64 = 1 << 20;
/// Held of all analogue channels together. sigrok's chunks have 4 MiB.
const ANALOGUE_BYTES: u64 = 16 << 20;

type Archive<'a> = ZipArchive<&'a mut dyn Input>;

/// The logic channels, which share their samples.
struct Logic<'a, 'b> {
    archive: &'a mut Archive<'b>,
    stem: String,
    sample_bytes: usize,
    /// Each channel's bit.
    bits: Vec<usize>,
    names: Vec<String>,
    time_base: TimeBase,
}

/// The analogue channels, each with chunks of its own. They are read side by side, to be paired.
struct Analogue<'a, 'b> {
    archive: &'a mut Archive<'b>,
    stems: Vec<String>,
    names: Vec<String>,
    time_base: TimeBase,
}

pub fn decode(input: &mut dyn Input, hints: &Hints, sink: &mut Sink<'_>) -> Result<(), Error> {
    let advice = "it is a zip archive but no whole sigrok session: unpack it, or export the capture as CSV or VCD";
    let mut archive = ZipArchive::new(input).map_err(|error| Error::malformed(advice, &error))?;
    let mut metadata = String::new();
    archive
        .by_name("metadata")
        .map_err(|error| Error::malformed(advice, &error))?
        .take(MAX_METADATA)
        .read_to_string(&mut metadata)
        .map_err(|error| Error::malformed(advice, &error))?;
    let keys: BTreeMap<&str, &str> = metadata
        .lines()
        .filter_map(|line| line.split_once('='))
        .map(|(key, value)| (key.trim(), value.trim()))
        .collect();
    let rate = keys
        .get("samplerate")
        .and_then(|rate| parse_rate(rate).ok());
    let time_base = rate.map_or(TimeBase::Samples, |rate| TimeBase::Seconds(rate.recip()));
    let named = |kind: &str| -> BTreeMap<usize, String> {
        let numbered = |(key, name): (&&str, &&str)| {
            Some((
                key.strip_prefix(kind)?.parse().ok().filter(|it| *it > 0)?,
                (*name).to_owned(),
            ))
        };
        keys.iter().filter_map(numbered).collect()
    };
    let (probes, analogue) = (named("probe"), named("analog"));
    let sample_bytes = keys
        .get("unitsize")
        .and_then(|size| size.parse().ok())
        .unwrap_or(0_usize);
    if sample_bytes.saturating_mul(8).max(analogue.len()) > MAX_CHANNELS {
        return Err(Error::Malformed(format!(
            "it has over {MAX_CHANNELS} channels: enable fewer, and capture again"
        )));
    }
    let (bits, names): (Vec<_>, Vec<_>) = probes
        .into_iter()
        .map(|(number, name)| (number - 1, name))
        .filter(|(bit, _)| *bit < 8 * sample_bytes)
        .unzip();

    let mut errors = Vec::new();
    if let Some(stem) = keys.get("capturefile").filter(|_| !bits.is_empty()) {
        let mut logic = Logic {
            archive: &mut archive,
            stem: (*stem).to_owned(),
            sample_bytes,
            bits,
            names,
            time_base,
        };
        match signal::find(&mut logic, hints) {
            Ok(decoder) => return decoder.decode(&mut logic, hints, sink),
            Err(error) => errors.push(error),
        }
    }
    if !analogue.is_empty() {
        let (stems, names) = analogue
            .into_iter()
            .map(|(number, name)| (format!("analog-1-{number}"), name))
            .unzip();
        let mut analogue = Analogue {
            archive: &mut archive,
            stems,
            names,
            time_base,
        };
        match signal::find(&mut analogue, hints) {
            Ok(decoder) => return decoder.decode(&mut analogue, hints, sink),
            Err(error) => errors.push(error),
        }
    }
    let advice =
        "it is a sigrok session with no channel: enable the bus's channel and capture again";
    // One kind lacks the channel that was named, so the other's error says more.
    errors.sort_by_key(|error| matches!(error, Error::BadHint(_)));
    Err(errors
        .into_iter()
        .next()
        .unwrap_or_else(|| Error::Malformed(advice.to_owned())))
}

/// The names of a channel's chunks. The format's first version has one, with no number.
fn chunks(archive: &Archive<'_>, stem: &str) -> Vec<String> {
    let exists = |name: &String| archive.index_for_name(name).is_some();
    let numbered = (1..)
        .map(|number| format!("{stem}-{number}"))
        .take_while(exists);
    Some(stem.to_owned())
        .filter(exists)
        .into_iter()
        .chain(numbered)
        .collect()
}

fn damaged(name: &str, error: &dyn std::error::Error) -> Error {
    Error::malformed(&format!("its part {name:?} is damaged"), error)
}

impl Signals for Logic<'_, '_> {
    fn describe(&self) -> String {
        "a sigrok session".to_owned()
    }

    fn channels(&self) -> &[String] {
        &self.names
    }

    fn time_base(&self) -> TimeBase {
        self.time_base
    }

    fn scan(&mut self, _only: Option<usize>, visit: Visit<'_>) -> Result<Vec<String>, Error> {
        let (mut values, mut samples) = (vec![0.0; self.names.len()], 0_u64);
        let (mut bytes, mut last) = (vec![0; self.sample_bytes], Vec::new());
        for name in chunks(self.archive, &self.stem) {
            let mut chunk = BufReader::new(
                self.archive
                    .by_name(&name)
                    .map_err(|error| damaged(&name, &error))?,
            );
            loop {
                match chunk.read_exact(&mut bytes) {
                    Err(error) if error.kind() == ErrorKind::UnexpectedEof => break,
                    result => result.map_err(|error| damaged(&name, &error))?,
                }
                if last != bytes {
                    last.clone_from(&bytes);
                    for (value, bit) in values.iter_mut().zip(&self.bits) {
                        *value = f64::from(bytes[bit / 8] >> (bit % 8) & 1);
                    }
                    if visit(samples as f64, &values).is_break() {
                        return Ok(Vec::new());
                    }
                }
                samples += 1;
            }
        }
        Ok(Vec::new())
    }
}

/// One analogue channel's place in its chunks. An archive lends only one of them at a time.
struct Cursor {
    chunks: VecDeque<String>,
    offset: u64,
    block: Vec<u8>,
    used: usize,
}

impl Cursor {
    fn next(&mut self, archive: &mut Archive<'_>, block_bytes: u64) -> Result<Option<f64>, Error> {
        loop {
            if let Some(bytes) = self.block[self.used..].first_chunk() {
                self.used += bytes.len();
                return Ok(Some(f32::from_le_bytes(*bytes).into()));
            }
            let Some(name) = self.chunks.front() else {
                return Ok(None);
            };
            let mut chunk = archive
                .by_name(name)
                .map_err(|error| damaged(name, &error))?;
            self.block.clear();
            io::copy(&mut (&mut chunk).take(self.offset), &mut io::sink())
                .and_then(|_| (&mut chunk).take(block_bytes).read_to_end(&mut self.block))
                .map_err(|error| damaged(name, &error))?;
            (self.used, self.offset) = (0, self.offset + block_bytes);
            if self.block.is_empty() || self.offset >= chunk.size() {
                self.chunks.pop_front();
                self.offset = 0;
            }
        }
    }
}

impl Signals for Analogue<'_, '_> {
    fn describe(&self) -> String {
        "a sigrok session".to_owned()
    }

    fn channels(&self) -> &[String] {
        &self.names
    }

    fn time_base(&self) -> TimeBase {
        self.time_base
    }

    fn scan(&mut self, only: Option<usize>, visit: Visit<'_>) -> Result<Vec<String>, Error> {
        let cursor = |(channel, stem): (usize, &String)| {
            (
                channel,
                Cursor {
                    chunks: chunks(self.archive, stem).into(),
                    offset: 0,
                    block: Vec::new(),
                    used: 0,
                },
            )
        };
        let wanted = self
            .stems
            .iter()
            .enumerate()
            .filter(|it| only.is_none_or(|only| only == it.0));
        let (mut cursors, mut values): (Vec<_>, _) = (
            wanted.map(cursor).collect(),
            vec![f64::NAN; self.names.len()],
        );
        let block_bytes = ANALOGUE_BYTES / cursors.len().next_power_of_two() as u64;
        for sample in 0_u64.. {
            let mut has_ended = true;
            for (channel, cursor) in &mut cursors {
                let value = cursor.next(self.archive, block_bytes)?;
                (values[*channel], has_ended) =
                    (value.unwrap_or(f64::NAN), has_ended && value.is_none());
            }
            if has_ended || visit(sample as f64, &values).is_break() {
                break;
            }
        }
        Ok(Vec::new())
    }
}
