//! The unit that an instrument writes after a number. It may change its prefix with its range.

/// Each unit's spellings, in lower case. Longer ones come first, so that `mAh` is not milliamperes.
const UNITS: [&[&str]; 15] = [
    &["torr"],
    &["ohms", "ohm", "ω"],
    &["bar"],
    &["vdc", "vac", "volts", "volt", "v"],
    &["ah"],
    &["wh"],
    &["hz"],
    &["pa"],
    &["adc", "aac", "amps", "amp", "a"],
    &["w"],
    &["°c", "degc", "cel", "c"],
    &["°f", "degf", "far", "f"],
    &["k"],
    &["s"],
    &["g"],
];
/// Their indices in `UNITS`.
const OHM: usize = 1;
const HERTZ: usize = 6;

const PICO: i32 = -12;
const MILLI: i32 = -3;
/// What follows a unit, as in `V RMS`, and only qualifies it.
const QUALIFIERS: [&str; 5] = ["rms", "pp", "pk", " dc", " ac"];
/// Parts of what instruments say in the place of a reading.
const ERROR_WORDS: [&str; 5] = ["err", "fail", "open", "over", "ovld"];
/// Limits of what passes for a unit that is not in `UNITS`.
const MAX_UNKNOWN_LENGTH: usize = 12;
const MAX_SYMBOL_LETTERS: usize = 4;

/// A known unit with its prefix.
#[derive(Clone, Copy)]
struct Unit {
    /// Its index in `UNITS`.
    base: usize,
    /// Of ten.
    power: i32,
}

fn parse(text: &str) -> Option<Unit> {
    let text = text.replace(' ', "");
    (0..UNITS.len()).find_map(|base| parse_as(base, &text))
}

fn parse_as(base: usize, text: &str) -> Option<Unit> {
    let is_base = |rest: &str| UNITS[base].contains(&rest.to_lowercase().as_str());
    // That is picoamperes, and not pascals.
    if is_base(text) && text != "pA" {
        return Some(Unit { base, power: 0 });
    }

    let mut characters = text.chars();
    let prefix = characters.next()?;
    if !is_base(characters.as_str()) {
        return None;
    }
    // SCPI has no lower case: its M is milli, but for MOHM and MHZ.
    let is_milli = prefix == 'M' && base != OHM && base != HERTZ && text == text.to_uppercase();
    let power = if is_milli { MILLI } else { power_of(prefix)? };
    Some(Unit { base, power })
}

fn power_of(prefix: char) -> Option<i32> {
    match prefix {
        'p' => Some(PICO),
        'n' | 'N' => Some(-9),
        'u' | 'U' | 'µ' | 'μ' => Some(-6),
        'm' => Some(MILLI),
        'h' => Some(2),
        'k' | 'K' => Some(3),
        'M' => Some(6),
        'G' => Some(9),
        _ => None,
    }
}

/// The power of `text`'s prefix, if the rest is `unit`.
fn prefix_before(unit: &str, text: &str) -> Option<i32> {
    let prefix: char = text.strip_suffix(unit)?.parse().ok()?;
    power_of(prefix)
}

/// False for what is more like a message, as in `-08 INVALID COMMAND`.
pub(super) fn may_be_unit(text: &str) -> bool {
    let lower = text.to_lowercase();
    if ERROR_WORDS.iter().any(|word| lower.contains(word)) {
        return false;
    }
    let is_symbol = |word: &str| {
        let letters = word.chars().filter(|character| character.is_alphabetic());
        letters.count() <= MAX_SYMBOL_LETTERS || word.contains('/')
    };
    let is_short = text.len() <= MAX_UNKNOWN_LENGTH && text.split_whitespace().all(is_symbol);
    is_short || parse(text).is_some() || text.ends_with("rms")
}

/// The power of ten that turns a number in the unit `heard` into one in the unit `wanted`. `None`
/// if they seem to measure different things.
pub(super) fn shift(heard: &str, wanted: &str) -> Option<i32> {
    if heard == wanted || heard.is_empty() {
        return Some(0);
    }
    match (parse(without_qualifier(heard)), parse(wanted)) {
        // In upper case, this may be pascals or picoamperes.
        (_, Some(to)) if heard == "PA" && wanted.ends_with('A') => Some(PICO - to.power),
        (Some(from), Some(to)) => (from.base == to.base).then_some(from.power - to.power),
        (None, Some(_)) if heard == "°" || heard.eq_ignore_ascii_case("deg") => Some(0),
        // A prefix alone, as in `4.7k`.
        (None, Some(to)) => Some(prefix_before("", heard)? - to.power),
        (Some(from), None) if wanted.is_empty() => Some(from.power),
        (None, None) if wanted.is_empty() => Some(0),
        (_, None) => Some(shift_to_unknown(heard, wanted)),
    }
}

fn without_qualifier(unit: &str) -> &str {
    let lower = unit.to_lowercase();
    let Some(qualifier) = QUALIFIERS
        .iter()
        .find(|qualifier| lower.ends_with(**qualifier))
    else {
        return unit;
    };
    // Lower case may have another length in bytes.
    let length = unit.len().checked_sub(qualifier.len());
    length.and_then(|length| unit.get(..length)).unwrap_or(unit)
}

/// Of a unit that is not in `UNITS`, only a prefix on one side can be told.
fn shift_to_unknown(heard: &str, wanted: &str) -> i32 {
    if let Some(power) = prefix_before(wanted, heard) {
        return power;
    }
    prefix_before(heard, wanted).map_or(0, |power| -power)
}
