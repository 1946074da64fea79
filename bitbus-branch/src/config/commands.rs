//! The `[[command]]` tables: named commands that write points in order.

use super::points::{Points, datum};
use bitbus::points::{CommandInfo, Datum, PointInfo, Values};
use bitbus::station::StationBuilder;
use bitbus_config::{Entry, Item, Mistake, Table};
use std::collections::BTreeSet;

/// Where a step's value comes from.
enum Source {
    Fixed(Datum),
    Argument(String),
}

pub(super) fn add(
    mut builder: StationBuilder,
    file: &Table,
    points: &Points,
) -> Result<StationBuilder, Mistake> {
    let mut names = BTreeSet::from(["reset_interlocks".to_owned()]);
    for table in file.tables("command")? {
        let (info, steps) = declare(&table, points)?;
        if !names.insert(info.name.clone()) {
            return Err(table
                .needed("name")?
                .mistake("another command has this name: choose another"));
        }
        builder = builder.command(info, move |command, arguments| {
            let value = |source: &Source| match source {
                Source::Fixed(value) => Some(value.clone()),
                Source::Argument(name) => arguments.find(name).cloned(),
            };
            let writes = Values(
                steps
                    .iter()
                    .filter_map(|(point, it)| Some((point.clone(), value(it)?)))
                    .collect(),
            );
            async move {
                // A point that is set twice has its last value as its result.
                let held = command.station().write_all(&writes).await?;
                Ok(Values(held.0.into_iter().rev().collect()))
            }
        });
    }
    Ok(builder)
}

/// Each argument is declared like the first point that it sets, and each point is a result.
fn declare(
    table: &Table,
    points: &Points,
) -> Result<(CommandInfo, Vec<(String, Source)>), Mistake> {
    table.only("a command", &[&["name", "description", "set", "defaults"]])?;
    let info = CommandInfo::new(table.needed("name")?.text()?);
    let (mut info, mut steps) = (
        table.apply(
            info,
            "description",
            Entry::text,
            CommandInfo::with_description,
        )?,
        Vec::new(),
    );
    table.needed("set")?;
    for entry in table.tables("set")?.iter().flat_map(|step| &step.entries) {
        let target = points.target(entry)?;
        let like_target = |name: &str| {
            let mut field = PointInfo::clone(target);
            (field.name, field.address) = (name.to_owned(), None);
            field
        };
        let argument = match &entry.item {
            Item::Text(text) => text
                .trim()
                .strip_prefix('{')
                .and_then(|it| it.strip_suffix('}')),
            _ => None,
        };
        let source = match argument.map(str::trim) {
            Some(name) => {
                let name = if name.is_empty() { &target.name } else { name };
                if info.arguments.iter().all(|it| it.0.name != name) {
                    info = info.argument(like_target(name));
                }
                Source::Argument(name.to_owned())
            }
            None => Source::Fixed(points.setting(entry)?),
        };
        if info.results.iter().all(|it| it.name != target.name) {
            info = info.result(like_target(&target.name));
        }
        steps.push((target.name.clone(), source));
    }
    for entry in table
        .get("defaults", Entry::table)?
        .iter()
        .flat_map(|it| &it.entries)
    {
        let Some((argument, default)) = info.arguments.iter_mut().find(|it| it.0.name == entry.key)
        else {
            return Err(entry.mistake(format!("nothing is set to \"{{{}}}\"", entry.key)));
        };
        *default = Some(datum(entry, argument)?);
    }
    info.check()
        .map_err(|error| table.mistake(error))
        .map(|()| (info, steps))
}
