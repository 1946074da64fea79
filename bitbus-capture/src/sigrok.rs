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

/// What a session's `metadata` says.
struct Metadata {
    time_base: TimeBase,
    /// What the names of the logic channels' chunks begin with.
    logic_stem: Option<String>,
    /// The size of one sample of all logic channels.
    sample_bytes: usize,
    /// The channels' names by their numbers, which begin at 1.
    logic: BTreeMap<usize, String>,
    analogue: BTreeMap<usize, String>,
}

impl Metadata {
    fn read(archive: &mut Archive<'_>) -> Result<Self, Error> {
        let part = archive
            .by_name("metadata")
            .map_err(|error| no_session(&error))?;
        let mut text = String::new();
        part.take(MAX_METADATA)
            .read_to_string(&mut text)
            .map_err(|error| no_session(&error))?;
        let metadata = Self::parse(&text);

        let logic_channels = metadata.sample_bytes.saturating_mul(8);
        if logic_channels.max(metadata.analogue.len()) > MAX_CHANNELS {
            return Err(Error::Malformed(format!(
                "it has over {MAX_CHANNELS} channels: enable fewer, and capture again"
            )));
        }
        Ok(metadata)
    }

    fn parse(text: &str) -> Self {
        let mut metadata = Self {
            time_base: TimeBase::Samples,
            logic_stem: None,
            sample_bytes: 0,
            logic: BTreeMap::new(),
            analogue: BTreeMap::new(),
        };
        for (key, value) in text.lines().filter_map(|line| line.split_once('=')) {
            metadata.set(key.trim(), value.trim());
        }
        metadata
    }

    fn set(&mut self, key: &str, value: &str) {
        match key {
            "samplerate" => {
                self.time_base = match parse_rate(value) {
                    Ok(rate) => TimeBase::Seconds(rate.recip()),
                    Err(_) => TimeBase::Samples,
                };
            }
            "capturefile" => self.logic_stem = Some(value.to_owned()),
            "unitsize" => self.sample_bytes = value.parse().unwrap_or(0),
            _ => {
                if let Some(number) = channel_number(key, "probe") {
                    self.logic.insert(number, value.to_owned());
                } else if let Some(number) = channel_number(key, "analog") {
                    self.analogue.insert(number, value.to_owned());
                }
            }
        }
    }

    fn logic<'a, 'b>(&self, archive: &'a mut Archive<'b>) -> Option<Logic<'a, 'b>> {
        let mut logic = Logic {
            archive,
            stem: self.logic_stem.clone()?,
            sample_bytes: self.sample_bytes,
            bits: Vec::new(),
            names: Vec::new(),
            time_base: self.time_base,
        };
        for (number, name) in &self.logic {
            let bit = number - 1;
            if bit < 8 * self.sample_bytes {
                logic.bits.push(bit);
                logic.names.push(name.clone());
            }
        }
        (!logic.bits.is_empty()).then_some(logic)
    }

    fn analogue<'a, 'b>(&self, archive: &'a mut Archive<'b>) -> Option<Analogue<'a, 'b>> {
        if self.analogue.is_empty() {
            return None;
        }
        let stems = self
            .analogue
            .keys()
            .map(|number| format!("analog-1-{number}"));
        Some(Analogue {
            archive,
            stems: stems.collect(),
            names: self.analogue.values().cloned().collect(),
            time_base: self.time_base,
        })
    }
}

/// The number in a key such as `probe3`.
fn channel_number(key: &str, kind: &str) -> Option<usize> {
    let number = key.strip_prefix(kind)?.parse().ok()?;
    (number > 0).then_some(number)
}

fn no_session(error: &dyn std::error::Error) -> Error {
    let advice = "it is a zip archive but no whole sigrok session: unpack it, or export the capture as CSV or VCD";
    Error::malformed(advice, error)
}

/// Looks for the bus among the logic channels, and then among the analogue ones.
pub fn decode(input: &mut dyn Input, hints: &Hints, sink: &mut Sink<'_>) -> Result<(), Error> {
    let mut archive = ZipArchive::new(input).map_err(|error| no_session(&error))?;
    let metadata = Metadata::read(&mut archive)?;

    let mut errors = Vec::new();
    if let Some(mut logic) = metadata.logic(&mut archive) {
        match signal::find(&mut logic, hints) {
            Ok(decoder) => return decoder.decode(&mut logic, hints, sink),
            Err(error) => errors.push(error),
        }
    }
    if let Some(mut analogue) = metadata.analogue(&mut archive) {
        match signal::find(&mut analogue, hints) {
            Ok(decoder) => return decoder.decode(&mut analogue, hints, sink),
            Err(error) => errors.push(error),
        }
    }

    // One kind lacks the channel that was named, so the other's error says more.
    let is_bad_hint = |error: &Error| matches!(error, Error::BadHint(_));
    let most_telling = errors.into_iter().min_by_key(is_bad_hint);
    let advice =
        "it is a sigrok session with no channel: enable the bus's channel and capture again";
    Err(most_telling.unwrap_or_else(|| Error::Malformed(advice.to_owned())))
}

/// The names of a channel's chunks. The format's first version has one, with no number.
fn chunks(archive: &Archive<'_>, stem: &str) -> Vec<String> {
    let exists = |name: &str| archive.index_for_name(name).is_some();
    let mut names = Vec::new();
    if exists(stem) {
        names.push(stem.to_owned());
    }
    let numbered = (1..).map(|number| format!("{stem}-{number}"));
    names.extend(numbered.take_while(|name| exists(name)));
    names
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
        let mut values = vec![0.0; self.names.len()];
        let mut samples = 0_u64;
        let mut bytes = vec![0; self.sample_bytes];
        let mut last = Vec::new();
        for name in chunks(self.archive, &self.stem) {
            let part = self.archive.by_name(&name);
            let mut chunk = BufReader::new(part.map_err(|error| damaged(&name, &error))?);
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
    channel: usize,
    /// The chunks that are not yet read to their end.
    chunks: VecDeque<String>,
    /// Where in the first of them the next block begins.
    offset: u64,
    /// The bytes in hand, of which the first `used` have been given out.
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
            // A compressed part cannot be sought in, so its start is read again and dropped.
            io::copy(&mut (&mut chunk).take(self.offset), &mut io::sink())
                .map_err(|error| damaged(name, &error))?;
            self.block.clear();
            (&mut chunk)
                .take(block_bytes)
                .read_to_end(&mut self.block)
                .map_err(|error| damaged(name, &error))?;
            self.used = 0;
            self.offset += block_bytes;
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
        let mut cursors = Vec::new();
        for (channel, stem) in self.stems.iter().enumerate() {
            if only.is_none_or(|only| only == channel) {
                cursors.push(Cursor {
                    channel,
                    chunks: chunks(self.archive, stem).into(),
                    offset: 0,
                    block: Vec::new(),
                    used: 0,
                });
            }
        }
        // A power of two, so that no block ends in the middle of a value.
        let block_bytes = ANALOGUE_BYTES / cursors.len().next_power_of_two() as u64;

        let mut values = vec![f64::NAN; self.names.len()];
        for sample in 0_u64.. {
            let mut has_ended = true;
            for cursor in &mut cursors {
                let value = cursor.next(self.archive, block_bytes)?;
                values[cursor.channel] = value.unwrap_or(f64::NAN);
                has_ended &= value.is_none();
            }
            if has_ended || visit(sample as f64, &values).is_break() {
                break;
            }
        }
        Ok(Vec::new())
    }
}
