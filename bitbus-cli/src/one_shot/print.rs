//! Lists of results, and when an empty or a failed one fails the command.

use crate::output::text::{List, Text};
use crate::output::{Output, note};
use anyhow::bail;
use bitbus::master::Diagnosis;
use bitbus_service::internal::report::{CommandReport, Found, ValueReport};
use bitbus_service::internal::{Outcome, Problem};
use serde::Serialize;

pub fn print_found(found: Vec<Found>, output: Output) -> anyhow::Result<()> {
    if found.is_empty() {
        bail!(Problem::new(Outcome::NeverSent, Diagnosis::NobodyAnswers));
    }
    Ok(output.print(&List(found))?)
}

pub fn print_files(files: Vec<impl Serialize + Text>, output: Output) -> anyhow::Result<()> {
    if output.json || !files.is_empty() {
        output.print(&List(files))?;
    }
    Ok(())
}

pub fn print_commands(commands: Vec<CommandReport>, output: Output) -> anyhow::Result<()> {
    if commands.is_empty() && !output.json {
        note("the station has no named commands");
    }
    print_files(commands, output)
}

/// A point that was asked for by name and has failed is a failure of the command.
pub fn print_values(values: Vec<ValueReport>, by_name: bool, output: Output) -> anyhow::Result<()> {
    let failed = values
        .iter()
        .any(|report| by_name && report.value.is_none());
    if values.is_empty() && !output.json {
        note("the station declares no points");
        return Ok(());
    }
    output.print(&List(values))?;
    if failed && !output.json {
        bail!(Problem::new(
            Outcome::Refused,
            "a point has no value: see its reason above"
        ));
    }
    Ok(())
}
