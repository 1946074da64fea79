//! Results as text for people.
//!
//! Whatever came from a station or a server is made printable first, so that it cannot drive the
//! terminal. This file has the reports that several commands print. The others are beside their
//! commands.

use bitbus::printable;
use bitbus_service::internal::Problem;
use bitbus_service::internal::report::{
    Called, Declaration, Done, EventReport, Scalar, ValueReport,
};

/// Like `Display`, which this crate cannot implement for the libraries' types.
pub trait Text {
    /// One line or several, with no line end after the last.
    fn text(&self) -> String;
}

/// Makes each of `lines` one printable line, and joins them.
pub fn printable_lines(lines: &[String]) -> String {
    let lines: Vec<_> = lines.iter().map(|line| printable(line)).collect();
    lines.join("\n")
}

/// Makes `text` printable, but keeps its line breaks.
pub fn printable_multiline(text: &str) -> String {
    let lines: Vec<_> = text.lines().map(printable).collect();
    lines.join("\n")
}

/// The lines of a reply, which may be empty and must still show that it came.
pub fn lines_or_done(lines: &[String]) -> String {
    if lines.is_empty() {
        return "done".to_owned();
    }
    printable_lines(lines)
}

impl<T: Text> Text for Vec<T> {
    fn text(&self) -> String {
        let mut text = String::new();
        for (index, item) in self.iter().enumerate() {
            if index > 0 {
                text.push('\n');
            }
            text += &item.text();
        }
        text
    }
}

impl Text for Done {
    fn text(&self) -> String {
        printable(&self.done)
    }
}

impl Text for EventReport {
    fn text(&self) -> String {
        printable(&self.text)
    }
}

impl Text for Called {
    fn text(&self) -> String {
        lines_or_done(&self.lines)
    }
}

impl Text for Problem {
    fn text(&self) -> String {
        printable_multiline(&self.error)
    }
}

impl Text for ValueReport {
    fn text(&self) -> String {
        let name = &self.declaration.name;
        let reason = self.reason.as_deref().unwrap_or_default();
        let text = match &self.value {
            Some(value) => format!("{name} = {}", value_text(self, value)),
            None => format!("{name} has failed: {reason}"),
        };
        printable(text.trim_end())
    }
}

/// As in `21.5 °C`, `open`, `0x0005 (run, fault)` or `tripped: at ...`.
fn value_text(report: &ValueReport, value: &Scalar) -> String {
    let Declaration { kind, unit, .. } = &report.declaration;
    let is_bits = kind == "bits";
    let number = match value {
        Scalar::Integer(bits) if is_bits => format!("{bits:#06x}"),
        value => value.to_string(),
    };

    match (&report.words.label, &report.words.cause) {
        (Some(label), Some(cause)) => format!("{label}: {cause}"),
        (Some(label), None) if is_bits => format!("{number} ({label})"),
        (Some(label), None) => label.to_string(),
        (None, _) => format!("{number} {unit}"),
    }
}
