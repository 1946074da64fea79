//! A sample as a line of Influx line protocol:
//!
//! ```text
//! bitbus,lab=hall,line=main,point=temperature,station=7,unit=°C value=21.5 1773480600000000000
//! ```

use crate::report::fits_a_float;
use bitbus::history::SampleRow;
use bitbus::points::Value;
use std::fmt::Write;
use std::time::UNIX_EPOCH;

const MEASUREMENT: &str = "bitbus";

/// `None` for a sample of a point that had failed.
pub fn encode(lab: &str, sample: &SampleRow) -> Option<String> {
    let fields = fields(sample)?;

    let mut line = MEASUREMENT.to_owned();
    push_tag(&mut line, "lab", lab);
    push_tag(&mut line, "line", &sample.line);
    push_tag(&mut line, "point", &sample.name);
    push_tag(&mut line, "station", &sample.station.to_string());
    push_tag(&mut line, "unit", &sample.unit);

    let since_1970 = sample.time.duration_since(UNIX_EPOCH).unwrap_or_default();
    let _ = writeln!(line, " {fields} {}", since_1970.as_nanos());
    Some(line)
}

/// `value` is always a float, since a field can have only one type. An integer that this would
/// round is also given exactly.
fn fields(sample: &SampleRow) -> Option<String> {
    let Some(value) = sample.value else {
        let text = sample.text.as_ref()?;
        let escaped = text.replace('\\', "\\\\").replace('"', "\\\"");
        return Some(format!("text=\"{escaped}\""));
    };
    let float = Value::Float(value.as_f64());
    match value {
        Value::Integer(number) if !fits_a_float(number) => {
            Some(format!("value={float},integer={number}i"))
        }
        _ => Some(format!("value={float}")),
    }
}

/// The protocol has no empty tags, so one is left out.
fn push_tag(line: &mut String, key: &str, text: &str) {
    if text.is_empty() {
        return;
    }
    let _ = write!(line, ",{key}=");
    for character in text.chars() {
        match character {
            ',' | '=' | ' ' => line.extend(['\\', character]),
            // Servers disagree on what a backslash in a tag means.
            '\\' => line.push('/'),
            _ => line.push(character),
        }
    }
}
