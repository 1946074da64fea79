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
const OHM: usize = 1;
const HERTZ: usize = 6;

/// Which unit it is, and the power of ten of its prefix.
fn parse(text: &str) -> Option<(usize, i32)> {
    let text = text.replace(' ', "");
    let split = |(unit, spellings): (usize, &&[&str])| {
        let is_unit = |rest: &str| spellings.contains(&&*rest.to_lowercase());
        // Picoamperes, where the case says so.
        if is_unit(&text) && text != "pA" {
            return Some((unit, 0));
        }
        let prefix = text
            .chars()
            .next()
            .filter(|first| is_unit(&text[first.len_utf8()..]))?;
        // SCPI has no lower case: its M is milli, but for MOHM and MHZ.
        let is_milli = prefix == 'M' && unit != OHM && unit != HERTZ && text == text.to_uppercase();
        let power = if is_milli { -3 } else { power_of(prefix)? };
        Some((unit, power))
    };
    UNITS.iter().enumerate().find_map(split)
}

fn power_of(prefix: char) -> Option<i32> {
    Some(match prefix {
        'p' => -12,
        'n' | 'N' => -9,
        'u' | 'U' | 'µ' | 'μ' => -6,
        'm' => -3,
        'h' => 2,
        'k' | 'K' => 3,
        'M' => 6,
        'G' => 9,
        _ => return None,
    })
}

/// The power of `text`'s prefix, if the rest is `unit`.
fn prefixed(text: &str, unit: &str) -> Option<i32> {
    let mut prefix = text.strip_suffix(unit)?.chars();
    prefix
        .next()
        .filter(|_| prefix.next().is_none())
        .and_then(power_of)
}

/// False for what is more like a message, as in `-08 INVALID COMMAND`.
pub(super) fn may_be_one(text: &str) -> bool {
    let is_symbol = |word: &str| {
        word.chars().filter(|it| it.is_alphabetic()).count() <= 4 || word.contains('/')
    };
    let is_alarming = ["err", "fail", "open", "over", "ovld"]
        .iter()
        .any(|it| text.to_lowercase().contains(it));
    !is_alarming
        && (parse(text).is_some()
            || text.len() <= 12 && text.split_whitespace().all(is_symbol)
            || text.ends_with("rms"))
}

/// The power of ten that turns a number in the unit `heard` into one in the unit `wanted`. `None`
/// if they seem to measure different things.
pub(super) fn shift(heard: &str, wanted: &str) -> Option<i32> {
    // What follows a unit, as in `V RMS`, only qualifies it.
    let lower = heard.to_lowercase();
    let qualifier = ["rms", "pp", "pk", " dc", " ac"]
        .into_iter()
        .find(|it| lower.ends_with(it));
    let bare = qualifier
        .and_then(|it| heard.get(..heard.len().checked_sub(it.len())?))
        .unwrap_or(heard);
    match (parse(bare), parse(wanted)) {
        _ if heard == wanted || heard.is_empty() => Some(0),
        // In upper case, this may be pascals or picoamperes.
        (_, Some((_, power))) if heard == "PA" && wanted.ends_with('A') => Some(-12 - power),
        (Some(heard), Some(wanted)) => (heard.0 == wanted.0).then_some(heard.1 - wanted.1),
        (Some((_, power)), None) if wanted.is_empty() => Some(power),
        (None, Some(_)) if matches!(&*lower, "°" | "deg") => Some(0),
        (None, Some((_, power))) => Some(prefixed(heard, "")? - power),
        _ if wanted.is_empty() => Some(0),
        _ => Some(
            prefixed(heard, wanted)
                .or(prefixed(wanted, heard).map(|it| -it))
                .unwrap_or(0),
        ),
    }
}
