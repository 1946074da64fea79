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
use std::collections::HashMap;
use std::sync::Arc;

/// The samples in one block.
pub(super) const MAX_IN_A_BLOCK: usize = 4096;

// A sample's tag.
/// A number of variable length.
const SHORT: u8 = 0;
/// A number of eight bytes. In a compressed block, it is the tag of every number.
const LONG: u8 = 1;
const TEXT: u8 = 2;
const STALE: u8 = 3;
const FAILED: u8 = 4;

// A block's first byte.
const PLAIN: u8 = 0;
const INTEGERS: u8 = 1;
const FLOATS: u8 = 2;

/// Below this, a number is shorter with a variable length than with eight bytes.
const SHORT_LIMIT: u64 = 1 << 48;

fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

fn without_checksum(bytes: &[u8]) -> Result<Fields<'_>, Malformed> {
    let (body, checksum) = bytes.split_last_chunk().ok_or(Malformed)?;
    if crc32fast::hash(body) != u32::from_le_bytes(*checksum) {
        return Err(Malformed);
    }
    Ok(Fields(body))
}

fn put_number(out: &mut Vec<u8>, number: i64) {
    // Zigzag puts the sign in the lowest bit, so that small negative numbers are short too.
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

/// Bytes, with their length before them.
fn put_part(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len() as i64);
    out.extend_from_slice(bytes);
}

fn take_part<'a>(fields: &mut Fields<'a>) -> Result<&'a [u8], Malformed> {
    let length = take_number(fields)?;
    fields.bytes(length.try_into().map_err(|_| Malformed)?)
}

fn take_text(fields: &mut Fields<'_>) -> Result<Arc<String>, Malformed> {
    let text = str::from_utf8(take_part(fields)?).map_err(|_| Malformed)?;
    Ok(Arc::new(text.to_owned()))
}

/// `time` is that of the sample before, and becomes this one's.
fn put_sample(out: &mut Vec<u8>, sample: &Sample, time: &mut i64) {
    put_number(out, sample.time.wrapping_sub(*time));
    *time = sample.time;
    match &sample.content {
        Content::Number(number) if number.unsigned_abs() < SHORT_LIMIT => {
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

/// A row of the journal, from samples with their points' ids.
pub(super) fn encode_row<'a>(samples: impl IntoIterator<Item = (i64, &'a Sample)>) -> Vec<u8> {
    let mut out = Vec::new();
    let mut last_point = 0;
    let mut time = 0;
    for (point, sample) in samples {
        put_number(&mut out, point.wrapping_sub(last_point));
        last_point = point;
        put_sample(&mut out, sample, &mut time);
    }
    with_checksum(out)
}

pub(super) fn decode_row(
    bytes: &[u8],
    mut visit: impl FnMut(i64, Sample),
) -> Result<(), Malformed> {
    let mut fields = without_checksum(bytes)?;
    let mut point: i64 = 0;
    let mut time = 0;
    while !fields.is_empty() {
        point = point.wrapping_add(take_number(&mut fields)?);
        visit(point, take_sample(&mut fields, &mut time)?);
    }
    Ok(())
}

/// The block is plain unless compressing makes it shorter.
pub(super) fn encode_block(
    samples: &[Sample],
    is_float: bool,
    is_worth_compressing: bool,
) -> Vec<u8> {
    let mut plain = vec![PLAIN];
    let mut time = 0;
    for sample in samples {
        put_sample(&mut plain, sample, &mut time);
    }
    if is_worth_compressing
        && let Some(compressed) = compress(samples, is_float)
        && compressed.len() < plain.len()
    {
        return with_checksum(compressed);
    }
    with_checksum(plain)
}

/// Appends the block's `count` samples to `out`.
pub(super) fn decode_block(
    bytes: &[u8],
    count: usize,
    out: &mut Vec<Sample>,
) -> Result<(), Malformed> {
    if count > MAX_IN_A_BLOCK {
        return Err(Malformed);
    }
    let mut fields = without_checksum(bytes)?;
    match fields.u8()? {
        PLAIN => {
            let mut time = 0;
            for _ in 0..count {
                out.push(take_sample(&mut fields, &mut time)?);
            }
            Ok(())
        }
        layout @ (INTEGERS | FLOATS) => decompress(fields, count, layout == FLOATS, out),
        _ => Err(Malformed),
    }
}

/// `None` if pco fails, which leaves the plain form.
fn compress(samples: &[Sample], is_float: bool) -> Option<Vec<u8>> {
    let mut tags = Vec::new();
    let mut numbers = Vec::new();
    let mut texts = Vec::new();
    let mut text_indices = HashMap::new();
    for sample in samples {
        let tag = match &sample.content {
            Content::Number(number) => {
                numbers.push(*number);
                LONG
            }
            Content::Text(text) => {
                if !text_indices.contains_key(text) {
                    text_indices.insert(text, text_indices.len() as i64);
                    put_part(&mut texts, text.as_bytes());
                }
                numbers.push(text_indices[text]);
                TEXT
            }
            Content::Stale => STALE,
            Content::Failed => FAILED,
        };
        tags.push(u16::from(tag));
    }
    if tags.iter().all(|tag| *tag == u16::from(LONG)) {
        tags.clear();
    }

    let times: Vec<i64> = samples.iter().map(|sample| sample.time).collect();
    let mut out = vec![if is_float { FLOATS } else { INTEGERS }];
    put_column(&mut out, &times)?;
    put_column(&mut out, &tags)?;
    if is_float {
        // As floats, pco can find that they are multiples of some decimal step.
        let to_float = |bits: i64| f64::from_bits(bits.cast_unsigned());
        let floats: Vec<f64> = numbers.into_iter().map(to_float).collect();
        put_column(&mut out, &floats)?;
    } else {
        put_column(&mut out, &numbers)?;
    }
    out.extend(texts);
    Some(out)
}

fn decompress(
    mut fields: Fields<'_>,
    count: usize,
    is_float: bool,
    out: &mut Vec<Sample>,
) -> Result<(), Malformed> {
    let times: Vec<i64> = take_column(&mut fields, count)?;
    let tags: Vec<u16> = take_column(&mut fields, count)?;
    let numbers: Vec<i64> = if is_float {
        let floats = take_column::<f64>(&mut fields, count)?.into_iter();
        floats.map(|float| float.to_bits().cast_signed()).collect()
    } else {
        take_column(&mut fields, count)?
    };
    let mut texts = Vec::new();
    while !fields.is_empty() {
        texts.push(take_text(&mut fields)?);
    }
    if times.len() != count {
        return Err(Malformed);
    }

    let mut numbers = numbers.into_iter();
    for (index, time) in times.into_iter().enumerate() {
        let content = match tags.get(index).map_or(LONG, |tag| *tag as u8) {
            LONG => Content::Number(numbers.next().ok_or(Malformed)?),
            TEXT => {
                let text_index = numbers.next().ok_or(Malformed)?;
                let text = texts.get(text_index as usize).ok_or(Malformed)?;
                Content::Text(text.clone())
            }
            STALE => Content::Stale,
            FAILED => Content::Failed,
            _ => return Err(Malformed),
        };
        out.push(Sample { time, content });
    }
    Ok(())
}

/// A column with no numbers has no bytes.
fn put_column<T: Number>(out: &mut Vec<u8>, numbers: &[T]) -> Option<()> {
    let bytes = if numbers.is_empty() {
        Vec::new()
    } else {
        simple_compress(numbers, &ChunkConfig::default()).ok()?
    };
    put_part(out, &bytes);
    Some(())
}

/// Takes at most `max_count` numbers, whatever the bytes claim.
fn take_column<T: Number>(fields: &mut Fields<'_>, max_count: usize) -> Result<Vec<T>, Malformed> {
    let bytes = take_part(fields)?;
    if bytes.is_empty() || max_count == 0 {
        return Ok(Vec::new());
    }
    let mut numbers = vec![T::default(); max_count];
    let progress = simple_decompress_into(bytes, &mut numbers).map_err(|_| Malformed)?;
    numbers.truncate(progress.n_processed);
    Ok(numbers)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mixture(random: &mut fastrand::Rng, has_texts: bool) -> Vec<Sample> {
        let odd = [0.0, -0.0, f64::MAX, f64::MIN_POSITIVE, f64::NAN, 0.1 + 0.2]
            .map(|float| float.to_bits().cast_signed());
        let style = random.u8(..4);
        let mut time = random.i64(0..1 << 57);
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
            let has_texts = round % 5 == 0;
            let is_float = round % 2 == 0 && !has_texts;
            let is_worth_compressing = round % 3 != 0;
            let samples = mixture(&mut random, has_texts);

            let mut bytes = encode_block(&samples, is_float, is_worth_compressing);
            let mut from_block = Vec::new();
            decode_block(&bytes, samples.len(), &mut from_block).unwrap();
            assert_eq!(from_block, samples);

            let row = samples.iter().map(|sample| (sample.time % 7, sample));
            let mut from_row = Vec::new();
            decode_row(&encode_row(row.clone()), |point, sample| {
                from_row.push((point, sample));
            })
            .unwrap();
            assert!(
                from_row
                    .iter()
                    .map(|(point, sample)| (*point, sample))
                    .eq(row)
            );

            assert!(
                decode_block(&bytes[..bytes.len() / 2], samples.len(), &mut Vec::new()).is_err()
            );
            let place = random.usize(..bytes.len());
            bytes[place] ^= random.u8(1..);
            assert!(decode_block(&bytes, samples.len(), &mut Vec::new()).is_err());
        }
    }
}
