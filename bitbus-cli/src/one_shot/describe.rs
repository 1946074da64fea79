//! `bitbus describe`: the points and named commands that a station declares.

use super::connection::{Connection, Target};
use crate::output::Output;
use crate::output::text::Text;
use bitbus::printable;
use bitbus_service::internal::operations;
use bitbus_service::internal::report::{CommandReport, Declaration};
use serde::Serialize;

#[derive(Serialize)]
struct Description {
    points: Vec<Declaration>,
    commands: Vec<CommandReport>,
}

pub async fn run(target: Target, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let values;
    let commands;
    match connection {
        Connection::Server(client) => {
            values = client.read_points(&target.station, &[]).await?;
            commands = client.commands(&target.station).await?;
        }
        Connection::Line(line) => {
            let station = line.station(&target.station).await?;
            values = operations::read(&station, &[]).await?;
            commands = operations::commands(&station).await?;
        }
    }

    let points = values.into_iter().map(|value| value.declaration).collect();
    Ok(output.print(&Description { points, commands })?)
}

impl Text for Description {
    fn text(&self) -> String {
        let mut entries = Vec::new();
        for point in &self.points {
            let access = if point.writable { ", writable" } else { "" };
            let heading = format!("point {} ({}{access})", point.name, allowed_values(point));
            entries.push(printable(&heading) + &detail_line(&point.description));
        }
        for command in &self.commands {
            entries.push(format!("command {}", command.text()));
        }

        if entries.is_empty() {
            return "the station declares nothing".to_owned();
        }
        entries.join("\n")
    }
}

impl Text for CommandReport {
    fn text(&self) -> String {
        let mut text = printable(&self.name) + &detail_line(&self.description);
        for argument in &self.arguments {
            let declaration = &argument.declaration;
            let mut values = allowed_values(declaration);
            if let Some(default) = &argument.default {
                values += &format!(", or else {default}");
            }
            let detail = format!(
                "{}=({values})  {}",
                declaration.name, declaration.description
            );
            text += &detail_line(detail.trim_end());
        }
        text
    }
}

/// An indented line to go below a heading, or nothing if there is no `detail`.
fn detail_line(detail: &str) -> String {
    if detail.is_empty() {
        return String::new();
    }
    format!("\n    {}", printable(detail))
}

/// What a point or an argument can hold, as in `float, 0 to 20 A`.
fn allowed_values(declaration: &Declaration) -> String {
    let Declaration { kind, unit, .. } = declaration;
    let labels: Vec<_> = declaration
        .labels
        .iter()
        .map(|label| &*label.name)
        .collect();

    let text = if !labels.is_empty() && kind == "bits" {
        format!("any of {}", labels.join(", "))
    } else if !labels.is_empty() {
        labels.join(" | ")
    } else if let Some([low, high]) = declaration.range.as_deref() {
        format!("{kind}, {low} to {high} {unit}")
    } else if unit.is_empty() {
        kind.clone()
    } else {
        format!("{kind}, {unit}")
    };
    text.trim_end().to_owned()
}
