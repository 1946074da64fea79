//! sigrok's `.sr` sessions: a zip archive with `metadata` and numbered chunks of samples.

use crate::error::{Error, with_sources};
use crate::event::Sink;
use crate::hints::Hints;
use crate::input::Input;
use crate::signal::{self, MOST_CHANNELS, Signals, Visit};
use crate::units::{TimeBase, parse_rate};
use std::collections::BTreeMap;
use std::io::{BufReader, ErrorKind, Read};
use zip::ZipArchive;

const LONGEST_METADATA: u64 = 1 << 20;

/// The logic channels, which share their samples, or one analogue channel.
struct Track<'a, 'b> {
    archive: &'a mut ZipArchive<&'b mut dyn Input>,
    /// Chunks are named after this, with `-1`, `-2` and so on.
    stem: String,
    sample_bytes: usize,
    /// Each logic channel's bit. Empty for an analogue one.
    bits: Vec<usize>,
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
        .take(LONGEST_METADATA)
        .read_to_string(&mut metadata)
        .map_err(|error| Error::malformed(advice, &error))?;
    let keys: BTreeMap<&str, &str> = metadata
        .lines()
        .filter_map(|line| line.split_once('='))
        .map(|(key, value)| (key.trim(), value.trim()))
        .collect();
    let rate = keys.get("samplerate").and_then(|rate| parse_rate(rate).ok());
    let time_base = rate.map_or(TimeBase::Samples, |rate| TimeBase::Seconds(rate.recip()));
    let named = |kind: &str| -> Vec<(usize, String)> {
        (1..=2 * MOST_CHANNELS)
            .filter_map(|number| {
                Some((number, (*keys.get(&*format!("{kind}{number}"))?).to_owned()))
            })
            .collect()
    };

    let mut tracks = Vec::new();
    if let (Some(stem), Some(size @ 1..=8)) =
        (keys.get("capturefile"), keys.get("unitsize").and_then(|size| size.parse::<usize>().ok()))
    {
        let (bits, names) = named("probe")
            .into_iter()
            .map(|(number, name)| (number - 1, name))
            .filter(|(bit, _)| *bit < 8 * size)
            .unzip();
        tracks.push(((*stem).to_owned(), size, bits, names));
    }
    tracks.extend(
        named("analog")
            .into_iter()
            .map(|(number, name)| (format!("analog-1-{number}"), 4, Vec::new(), vec![name])),
    );

    let mut first_error = None;
    for (stem, sample_bytes, bits, names) in tracks.into_iter().filter(|track| !track.3.is_empty())
    {
        let mut track = Track { archive: &mut archive, stem, sample_bytes, bits, names, time_base };
        match signal::find(&mut track, hints) {
            Ok(decoder) => return decoder.decode(&mut track, hints, sink),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    let advice =
        "it is a sigrok session with no channel: enable the bus's channel and capture again";
    Err(first_error.unwrap_or_else(|| Error::Malformed(advice.to_owned())))
}

impl Signals for Track<'_, '_> {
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
        let (mut values, mut last, mut samples) = (vec![0.0; self.names.len()], None, 0_u64);
        // The format's first version has one chunk, with no number.
        for number in 0.. {
            let name =
                if number == 0 { self.stem.clone() } else { format!("{}-{number}", self.stem) };
            let mut chunk = match self.archive.index_for_name(&name) {
                Some(index) => BufReader::new(
                    self.archive
                        .by_index(index)
                        .map_err(|error| Error::Malformed(with_sources(&error)))?,
                ),
                None if number == 0 => continue,
                None => break,
            };
            loop {
                let mut bytes = [0; 8];
                match chunk.read_exact(&mut bytes[..self.sample_bytes]) {
                    Err(error) if error.kind() == ErrorKind::UnexpectedEof => break,
                    result => result.map_err(|error| {
                        Error::malformed(&format!("its part {name:?} is damaged"), &error)
                    })?,
                }
                let word = u64::from_le_bytes(bytes);
                samples += 1;
                if last.replace(word) != Some(word) || self.bits.is_empty() {
                    values[0] = f32::from_bits(word as u32).into();
                    values
                        .iter_mut()
                        .zip(&self.bits)
                        .for_each(|(value, bit)| *value = (word >> bit & 1) as f64);
                    if visit((samples - 1) as f64, &values).is_break() {
                        return Ok(Vec::new());
                    }
                }
            }
        }
        Ok(Vec::new())
    }
}
