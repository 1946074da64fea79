//! What a station says of itself, for people.

use crate::output::text::Text;
use bitbus::printable;
use bitbus_service::internal::report::{CommandReport, Declaration, ValueReport};
use serde::Serialize;
use std::fmt;

#[derive(Serialize)]
pub struct Description {
    points: Vec<Declaration>,
    commands: Vec<CommandReport>,
}

impl Description {
    pub fn new(points: Vec<ValueReport>, commands: Vec<CommandReport>) -> Self {
        Self {
            points: points.into_iter().map(|point| point.declaration).collect(),
            commands,
        }
    }
}

/// What may be written there, as in `float, 0 to 20 A`.
fn values(declaration: &Declaration) -> String {
    let Declaration {
        kind,
        unit,
        range,
        labels,
        ..
    } = declaration;
    let names = labels.iter().map(|label| &*label.name).collect::<Vec<_>>();
    let text = match range.as_deref() {
        _ if kind == "bits" && !names.is_empty() => format!("any of {}", names.join(", ")),
        _ if !names.is_empty() => names.join(" | "),
        Some([low, high]) => format!("{kind}, {low} to {high} {unit}"),
        _ if unit.is_empty() => kind.clone(),
        _ => format!("{kind}, {unit}"),
    };
    text.trim_end().to_owned()
}

fn entry(heading: String, details: impl IntoIterator<Item = String>) -> String {
    let details = details
        .into_iter()
        .filter(|it| !it.is_empty())
        .map(|it| format!("\n    {}", printable(&it)));
    printable(&heading) + &details.collect::<String>()
}

impl Text for CommandReport {
    fn write(&self, f: &mut String) -> fmt::Result {
        let arguments = self.arguments.iter().map(|argument| {
            let Declaration {
                name, description, ..
            } = &argument.declaration;
            let default = argument
                .default
                .as_ref()
                .map(|it| format!(", or else {it}"))
                .unwrap_or_default();
            format!(
                "{name}=({}{default})  {description}",
                values(&argument.declaration)
            )
            .trim_end()
            .to_owned()
        });
        *f += &entry(
            self.name.clone(),
            [self.description.clone()].into_iter().chain(arguments),
        );
        Ok(())
    }
}

impl Text for Description {
    fn write(&self, f: &mut String) -> fmt::Result {
        let points = self.points.iter().map(|point| {
            let access = if point.writable { ", writable" } else { "" };
            entry(
                format!("point {} ({}{access})", point.name, values(point)),
                [point.description.clone()],
            )
        });
        let entries: Vec<_> = points
            .chain(
                self.commands
                    .iter()
                    .map(|it| format!("command {}", it.text())),
            )
            .collect();
        *f += &if entries.is_empty() {
            "the station declares nothing".to_owned()
        } else {
            entries.join("\n")
        };
        Ok(())
    }
}
