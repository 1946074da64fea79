//! Results as text for people. Whatever came from a station or a server is made printable first.

use bitbus::printable;
use bitbus_service::internal::Problem;
use bitbus_service::internal::report::{
    Called, Clock, Declaration, Done, EventReport, File, Found, Purged, RecordReport, Replied,
    Scalar, ValueReport,
};
use serde::Serialize;
use std::fmt::{self, Write};

/// Like `Display`, which this crate cannot implement for the libraries' types.
pub trait Text {
    fn write(&self, f: &mut String) -> fmt::Result;

    fn text(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = self.write(&mut text);
        text
    }
}

/// A JSON array, or a line for each item.
#[derive(Serialize)]
#[serde(transparent)]
pub struct List<T>(pub Vec<T>);

impl<T: Text> Text for List<T> {
    fn write(&self, f: &mut String) -> fmt::Result {
        f.write_str(&self.0.iter().map(T::text).collect::<Vec<_>>().join("\n"))
    }
}

/// A verdict on a file, which may have several lines.
#[derive(Serialize)]
#[serde(transparent)]
pub struct Checked(pub Done);

impl Text for Checked {
    fn write(&self, f: &mut String) -> fmt::Result {
        f.write_str(
            &self
                .0
                .done
                .lines()
                .map(printable)
                .collect::<Vec<_>>()
                .join("\n"),
        )
    }
}

impl Text for Found {
    fn write(&self, f: &mut String) -> fmt::Result {
        let [name, version] =
            [&self.name, &self.version].map(|text| printable(text.as_deref().unwrap_or("?")));
        let protocol = if self.extended { "extended" } else { "plain" };
        self.line
            .iter()
            .try_for_each(|line| write!(f, "{}  ", printable(line)))?;
        write!(
            f,
            "{:3}  {name:6}  version {version:2}  buffer {:3}  {protocol}",
            self.address, self.buffer
        )
    }
}

impl Text for Replied {
    fn write(&self, f: &mut String) -> fmt::Result {
        f.write_str(&printable(&self.body))
    }
}

impl Text for File {
    fn write(&self, f: &mut String) -> fmt::Result {
        match &self.sha256 {
            Some(hash) => write!(
                f,
                "{}: {} bytes, SHA-256 {}",
                printable(&self.name),
                self.size,
                printable(hash)
            ),
            None => write!(f, "{:>10}  {}", self.size, printable(&self.name)),
        }
    }
}

impl Text for Clock {
    fn write(&self, f: &mut String) -> fmt::Result {
        let state = if self.synchronised {
            "synchronised"
        } else {
            "not synchronised"
        };
        write!(
            f,
            "{}  {:+.4} s from the master  {state}",
            printable(&self.time),
            self.offset
        )
    }
}

impl Text for Done {
    fn write(&self, f: &mut String) -> fmt::Result {
        f.write_str(&printable(&self.done))
    }
}

impl Text for EventReport {
    fn write(&self, f: &mut String) -> fmt::Result {
        f.write_str(&printable(&self.text))
    }
}

impl Text for ValueReport {
    fn write(&self, f: &mut String) -> fmt::Result {
        let Declaration {
            name, kind, unit, ..
        } = &self.declaration;
        let value = self.value.as_ref().map(|value| match value {
            Scalar::Integer(bits) if kind == "bits" => format!("{bits:#06x}"),
            value => value.to_string(),
        });
        let text = match (value, &self.words.label, &self.words.cause) {
            (None, ..) => {
                format!(
                    "{name} has failed: {}",
                    self.reason.as_deref().unwrap_or_default()
                )
            }
            (_, Some(label), Some(cause)) => format!("{name} = {label}: {cause}"),
            (Some(bits), Some(label), _) if kind == "bits" => format!("{name} = {bits} ({label})"),
            (_, Some(label), _) => format!("{name} = {label}"),
            (Some(value), ..) => format!("{name} = {value} {unit}"),
        };
        f.write_str(&printable(text.trim_end()))
    }
}

impl Text for Called {
    fn write(&self, f: &mut String) -> fmt::Result {
        let lines: Vec<_> = self.lines.iter().map(|line| printable(line)).collect();
        f.write_str(&if lines.is_empty() {
            "done".to_owned()
        } else {
            lines.join("\n")
        })
    }
}

impl Text for RecordReport {
    fn write(&self, f: &mut String) -> fmt::Result {
        write!(
            f,
            "{:>10}  {:9}  {}",
            self.size,
            printable(&self.stage),
            printable(&self.name)
        )?;
        self.archived_as
            .iter()
            .try_for_each(|copy| write!(f, " -> {}", printable(copy)))
    }
}

impl Text for Purged {
    fn write(&self, f: &mut String) -> fmt::Result {
        if !self.failed.is_empty() {
            self.removed
                .iter()
                .try_for_each(|name| writeln!(f, "removed {}", printable(name)))?;
        }
        for name in &self.kept {
            // A 0.1.0 master gives no reasons, as it has only this one.
            let reason = self
                .reasons
                .get(name)
                .map_or("it is not in the archive", |it| it);
            writeln!(f, "kept {}: {}", printable(name), printable(reason))?;
        }
        write!(
            f,
            "{} removed, {} kept",
            self.removed.len(),
            self.kept.len()
        )
    }
}

impl Text for Problem {
    fn write(&self, f: &mut String) -> fmt::Result {
        f.write_str(
            &self
                .error
                .lines()
                .map(printable)
                .collect::<Vec<_>>()
                .join("\n"),
        )
    }
}
