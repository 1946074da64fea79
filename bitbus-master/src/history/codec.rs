//! Samples as bytes. Nothing is rounded.
//!
//! *Plain* is quick, and good for a few. Each sample is its time less the one before, and a tag
//! that says what follows. Numbers of no fixed length are zigzag LEB128. A row of the journal is
//! plain, with each sample's point before it, as a difference too.
//!
//! A block begins with 0 if it is plain. Otherwise it has 1 for integers or 2 for floats, and then
//! its times, tags and numbers, each as a length and a standalone pco file, and last its different
//! texts. The tags are left out if all are numbers, and a text's number is its place among those.
//!
//! Rows and blocks end in their CRC-32, since SQLite does not notice a damaged byte.

use super::sample::{Content, Sample};
use bitbus_core::internal::{Fields, Malformed};
use pco::ChunkConfig;
use pco::data_types::Number;
use pco::standalone::{simple_compress, simple_decompress_into};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The samples in one block.
pub(super) const MAX_IN_A_BLOCK: usize = 4096;

const SHORT: u8 = 0;
const LONG: u8 = 1;
const TEXT: u8 = 2;
const STALE: u8 = 3;
const FAILED: u8 = 4;

const PLAIN: u8 = 0;
const INTEGERS: u8 = 1;
const FLOATS: u8 = 2;

fn with_check(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

fn checked(bytes: &[u8]) -> Result<Fields<'_>, Malformed> {
    let (body, check) = bytes.split_last_chunk().ok_or(Malformed)?;
    (crc32fast::hash(body) == u32::from_le_bytes(*check))
        .then_some(Fields(body))
        .ok_or(Malformed)
}

fn put_number(out: &mut Vec<u8>, number: i64) {
    let mut rest = ((number << 1) ^ (number >> 63)).cast_unsigned();
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

fn take_number(fields: &mut Fields<'_>) -> Result<i64, Malformed> {
    let mut zigzag = 0;
    for shift in (0..64).step_by(7) {
        let byte = fields.u8()?;
        zigzag |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok((zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed());
        }
    }
    Err(Malformed)
}

fn put_part(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len() as i64);
    out.extend_from_slice(bytes);
}

fn take_part<'a>(fields: &mut Fields<'a>) -> Result<&'a [u8], Malformed> {
    let length = take_number(fields)?;
    fields.bytes(length.try_into().map_err(|_| Malformed)?)
}

fn take_text(fields: &mut Fields<'_>) -> Result<Arc<String>, Malformed> {
    Ok(Arc::new(
        str::from_utf8(take_part(fields)?)
            .map_err(|_| Malformed)?
            .to_owned(),
    ))
}

fn put_sample(out: &mut Vec<u8>, sample: &Sample, time: &mut i64) {
    put_number(
        out,
        sample
            .time
            .wrapping_sub(std::mem::replace(time, sample.time)),
    );
    match &sample.content {
        Content::Number(number) if number.unsigned_abs() < 1 << 48 => {
            out.push(SHORT);
            put_number(out, *number);
        }
        Content::Number(number) => {
            out.push(LONG);
            out.extend(number.to_le_bytes());
        }
        Content::Text(text) => {
            out.push(TEXT);
            put_part(out, text.as_bytes());
        }
        Content::Stale => out.push(STALE),
        Content::Failed => out.push(FAILED),
    }
}

fn take_sample(fields: &mut Fields<'_>, time: &mut i64) -> Result<Sample, Malformed> {
    *time = time.wrapping_add(take_number(fields)?);
    let content = match fields.u8()? {
        SHORT => Content::Number(take_number(fields)?),
        LONG => Content::Number(fields.u64()?.cast_signed()),
        TEXT => Content::Text(take_text(fields)?),
        STALE => Content::Stale,
        FAILED => Content::Failed,
        _ => return Err(Malformed),
    };
    Ok(Sample {
        time: *time,
        content,
    })
}

pub(super) fn encode_row<'a>(samples: impl IntoIterator<Item = (i64, &'a Sample)>) -> Vec<u8> {
    let (mut out, mut last_point, mut time) = (Vec::new(), 0, 0);
    for (point, sample) in samples {
        put_number(
            &mut out,
            point.wrapping_sub(std::mem::replace(&mut last_point, point)),
        );
        put_sample(&mut out, sample, &mut time);
    }
    with_check(out)
}

pub(super) fn decode_row(bytes: &[u8], mut each: impl FnMut(i64, Sample)) -> Result<(), Malformed> {
    let (mut fields, mut point, mut time) = (checked(bytes)?, 0i64, 0);
    while !fields.is_empty() {
        point = point.wrapping_add(take_number(&mut fields)?);
        each(point, take_sample(&mut fields, &mut time)?);
    }
    Ok(())
}

pub(super) fn encode_block(
    samples: &[Sample],
    is_float: bool,
    is_worth_compressing: bool,
) -> Vec<u8> {
    let (mut plain, mut time) = (vec![PLAIN], 0);
    samples
        .iter()
        .for_each(|sample| put_sample(&mut plain, sample, &mut time));
    let compressed = is_worth_compressing
        .then(|| compress(samples, is_float))
        .flatten();
    with_check(
        compressed
            .filter(|it| it.len() < plain.len())
            .unwrap_or(plain),
    )
}

fn compress(samples: &[Sample], is_float: bool) -> Option<Vec<u8>> {
    fn column<T: Number>(numbers: impl Iterator<Item = T>) -> Option<Vec<u8>> {
        match numbers.collect::<Vec<_>>() {
            numbers if numbers.is_empty() => Some(Vec::new()),
            numbers => simple_compress(&numbers, &ChunkConfig::default()).ok(),
        }
    }
    let (mut tags, mut numbers, mut places, mut texts) =
        (Vec::new(), Vec::new(), BTreeMap::new(), Vec::new());
    for sample in samples {
        let (tag, number) = match &sample.content {
            Content::Number(number) => (LONG, Some(*number)),
            Content::Text(text) => {
                let next = places.len() as i64;
                let place = *places.entry(text).or_insert_with(|| {
                    put_part(&mut texts, text.as_bytes());
                    next
                });
                (TEXT, Some(place))
            }
            Content::Stale => (STALE, None),
            Content::Failed => (FAILED, None),
        };
        tags.push(u16::from(tag));
        numbers.extend(number);
    }
    if tags.iter().all(|tag| *tag == u16::from(LONG)) {
        tags.clear();
    }
    let mut out = vec![if is_float { FLOATS } else { INTEGERS }];
    put_part(&mut out, &column(samples.iter().map(|sample| sample.time))?);
    put_part(&mut out, &column(tags.into_iter())?);
    let numbers = match is_float {
        true => column(
            numbers
                .into_iter()
                .map(|bits| f64::from_bits(bits.cast_unsigned())),
        ),
        false => column(numbers.into_iter()),
    };
    put_part(&mut out, &numbers?);
    Some([out, texts].concat())
}

/// Appends the block's `count` samples to `out`.
pub(super) fn decode_block(
    bytes: &[u8],
    count: usize,
    out: &mut Vec<Sample>,
) -> Result<(), Malformed> {
    fn column<T: Number>(bytes: &[u8], count: usize) -> Result<Vec<T>, Malformed> {
        let mut numbers = vec![T::default(); if bytes.is_empty() { 0 } else { count }];
        if !numbers.is_empty() {
            let progress = simple_decompress_into(bytes, &mut numbers).map_err(|_| Malformed)?;
            numbers.truncate(progress.n_processed);
        }
        Ok(numbers)
    }
    let (mut fields, mut time) = (checked(bytes)?, 0);
    let is_float = match fields.u8()? {
        _ if count > MAX_IN_A_BLOCK => return Err(Malformed),
        PLAIN => {
            return (0..count)
                .try_for_each(|_| take_sample(&mut fields, &mut time).map(|it| out.push(it)));
        }
        INTEGERS => false,
        FLOATS => true,
        _ => return Err(Malformed),
    };
    let times = column::<i64>(take_part(&mut fields)?, count)?;
    let tags = column::<u16>(take_part(&mut fields)?, count)?;
    let numbers = match (take_part(&mut fields)?, is_float) {
        (bytes, true) => column::<f64>(bytes, count)?
            .into_iter()
            .map(|it| it.to_bits().cast_signed())
            .collect(),
        (bytes, false) => column::<i64>(bytes, count)?,
    };
    let mut texts = Vec::new();
    while !fields.is_empty() {
        texts.push(take_text(&mut fields)?);
    }
    let mut numbers = numbers.into_iter();
    for (index, &time) in times.iter().enumerate() {
        let content = match tags.get(index).map_or(LONG, |tag| *tag as u8) {
            LONG => numbers.next().map(Content::Number),
            TEXT => numbers
                .next()
                .and_then(|place| texts.get(place as usize))
                .cloned()
                .map(Content::Text),
            STALE => Some(Content::Stale),
            FAILED => Some(Content::Failed),
            _ => None,
        };
        out.push(Sample {
            time,
            content: content.ok_or(Malformed)?,
        });
    }
    if times.len() == count {
        Ok(())
    } else {
        Err(Malformed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mixture(random: &mut fastrand::Rng, has_texts: bool) -> Vec<Sample> {
        let odd = [0.0, -0.0, f64::MAX, f64::MIN_POSITIVE, f64::NAN, 0.1 + 0.2]
            .map(|it| it.to_bits().cast_signed());
        let (style, mut time) = (random.u8(..4), random.i64(0..1 << 57));
        let mut sample = |_| {
            time += if random.u8(..) == 0 {
                random.i64(0..1 << 40)
            } else {
                1_000_000 + random.i64(-900..900)
            };
            let content = match (random.u8(..20), style) {
                (0, 1..) => [Content::Stale, Content::Failed][random.usize(..2)].clone(),
                _ if has_texts => Content::Text("°ab".repeat(random.usize(..3)).into()),
                (1, _) => Content::Number(
                    random
                        .choice([odd, [i64::MIN, i64::MAX, -1, 1 << 48, 0, 1]].concat())
                        .unwrap(),
                ),
                (_, 0 | 1) => Content::Number(
                    (f64::from(random.i32(..1_000_000)) / 1e4)
                        .to_bits()
                        .cast_signed(),
                ),
                _ => Content::Number(random.i64(..) >> (style * 20)),
            };
            Sample { time, content }
        };
        (0..[1, 2, 300, MAX_IN_A_BLOCK][usize::from(style)])
            .map(&mut sample)
            .collect()
    }

    #[test]
    fn every_sample_comes_back_to_the_bit_and_damage_is_noticed() {
        let mut random = fastrand::Rng::with_seed(15);
        for round in 0..120 {
            let samples = mixture(&mut random, round % 5 == 0);
            let (mut bytes, mut back) = (
                encode_block(&samples, round % 2 == 0 && round % 5 != 0, round % 3 != 0),
                Vec::new(),
            );
            decode_block(&bytes, samples.len(), &mut back).unwrap();
            assert_eq!(back, samples);

            let (row, mut back) = (samples.iter().map(|it| (it.time % 7, it)), Vec::new());
            decode_row(&encode_row(row.clone()), |point, sample| {
                back.push((point, sample))
            })
            .unwrap();
            assert!(back.iter().map(|it| (it.0, &it.1)).eq(row));

            assert!(
                decode_block(&bytes[..bytes.len() / 2], samples.len(), &mut Vec::new()).is_err()
            );
            let place = random.usize(..bytes.len());
            bytes[place] ^= random.u8(1..);
            assert!(decode_block(&bytes, samples.len(), &mut Vec::new()).is_err());
        }
    }
}
