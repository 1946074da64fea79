//! What the archive must hold, given only how many rows each writer wrote.

use std::collections::BTreeMap;

/// Each file's bytes, by its name.
pub type Archive = BTreeMap<String, Vec<u8>>;

/// A row tells its writer and its number, and the rest of it follows from those.
pub fn row(writer: &str, number: u64) -> String {
    let mut random = fastrand::Rng::with_seed(number);
    format!("{writer},{number},{}\n", "7".repeat(random.usize(..60)))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Promise {
    /// The files, in order of name, are the rows.
    InOrder,
    /// Every row is there once. Parts that were rotated while the station was down keep their names.
    Once,
    /// Every row is there, in few copies.
    Saved,
    /// The last row is there, and few others.
    Last,
}

/// The files that no longer begin as they did.
pub fn replaced(before: &Archive, now: &Archive) -> Vec<String> {
    let is_intact = |name: &String, bytes: &[u8]| match now.get(name) {
        Some(later) => later.starts_with(bytes),
        None => name.ends_with(".tmp") && now.values().any(|later| later.starts_with(bytes)),
    };
    let lost = before
        .iter()
        .filter(|(name, bytes)| !is_intact(name, bytes));
    lost.map(|(name, _)| format!("{name} lost bytes that it had"))
        .collect()
}

pub struct Audit {
    /// A line about the writer's files.
    pub summary: String,
    pub breaches: Vec<String>,
}

/// Judges the files of `writer`, which has written `written` rows.
pub fn audit(writer: &str, promise: Promise, written: u64, archive: &Archive) -> Audit {
    let mut file_count = 0;
    let mut numbers = Vec::new();
    let mut breaches = Vec::new();
    for (name, bytes) in archive.iter().filter(|(name, _)| name.starts_with(writer)) {
        file_count += 1;
        let text = String::from_utf8_lossy(bytes);
        // A preallocated file ends in the room that was left.
        for line in text.trim_end_matches('\0').split_inclusive('\n') {
            match row_number(line) {
                Some(number) if number < written && line == row(writer, number) => {
                    numbers.push(number);
                }
                _ => breaches.push(format!("{name} has {line:?}, which nobody wrote")),
            }
        }
    }

    let count = numbers.len() as u64;
    let mut distinct = numbers.clone();
    distinct.sort();
    distinct.dedup();
    let is_complete = distinct.len() as u64 == written;
    let is_fulfilled = match promise {
        Promise::InOrder => is_complete && numbers == distinct,
        Promise::Once => is_complete && count == written,
        Promise::Saved => is_complete && count <= 2 * written,
        Promise::Last => numbers.last() == Some(&(written - 1)) && count <= 10 + written / 20,
    };

    let summary = format!(
        "{writer}: {written} rows written; {count} archived in {file_count} files, {} of them distinct",
        distinct.len()
    );
    if !is_fulfilled {
        breaches.push(summary.clone());
    }
    Audit { summary, breaches }
}

fn row_number(line: &str) -> Option<u64> {
    line.split(',').nth(1)?.parse().ok()
}

#[test]
fn the_ledger_catches_each_kind_of_breach() {
    let archive = |files: &[&[u64]]| -> Archive {
        let mut archive = Archive::new();
        for (index, numbers) in files.iter().enumerate() {
            let rows: String = numbers.iter().map(|number| row("w", *number)).collect();
            archive.insert(format!("w{index}"), rows.into_bytes());
        }
        archive
    };
    let breaches =
        |promise, files: &[&[u64]]| audit("w", promise, 3, &archive(files)).breaches.len();
    assert_eq!(breaches(Promise::InOrder, &[&[0], &[1, 2]]), 0);
    assert_eq!(breaches(Promise::InOrder, &[&[1, 2], &[0]]), 1);
    assert_eq!(breaches(Promise::Once, &[&[0, 1], &[1, 2]]), 1);
    assert_eq!(breaches(Promise::Saved, &[&[0, 2]]), 1);
    assert_eq!(
        breaches(Promise::Saved, &[&[0, 1, 2], &[0, 1, 2], &[0, 1, 2]]),
        1
    );
    assert_eq!(breaches(Promise::Last, &[&[1]]), 1);
    assert_eq!(breaches(Promise::Once, &[&[0, 1, 2, 3]]), 1);
    assert_eq!(
        replaced(&archive(&[&[0], &[1], &[2]]), &archive(&[&[0, 1], &[2]])).len(),
        2
    );
}
