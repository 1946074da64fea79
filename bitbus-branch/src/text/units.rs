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
        let prefix = text.chars().next().filter(|first| is_unit(&text[first.len_utf8()..]))?;
        let power = match prefix {
            'p' => -12,
            'n' | 'N' => -9,
            'u' | 'U' | 'µ' | 'μ' => -6,
            // SCPI has no lower case: its M is milli, but for MOHM and MHZ.
            'M' if unit == OHM || unit == HERTZ || text != text.to_uppercase() => 6,
            'm' | 'M' => -3,
            'h' => 2,
            'k' | 'K' => 3,
            'G' => 9,
            _ => return None,
        };
        Some((unit, power))
    };
    UNITS.iter().enumerate().find_map(split)
}

/// The power of ten that turns a number in the unit `heard` into one in the unit `wanted`. `None`
/// if both are known and measure different things.
pub(super) fn shift(heard: &str, wanted: &str) -> Option<i32> {
    match (parse(heard), parse(wanted)) {
        _ if heard == wanted => Some(0),
        // In upper case, this may be pascals or picoamperes.
        (_, Some((_, power))) if heard == "PA" && wanted.ends_with('A') => Some(-12 - power),
        (Some(heard), Some(wanted)) => (heard.0 == wanted.0).then_some(heard.1 - wanted.1),
        (Some((_, power)), None) if wanted.is_empty() => Some(power),
        _ => Some(0),
    }
}
