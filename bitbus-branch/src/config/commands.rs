//! The `[[command]]` tables: named commands that write points in order.

use super::declaration::datum;
use super::points::Points;
use bitbus::points::{CommandInfo, Datum, PointInfo, Values};
use bitbus::station::StationBuilder;
use bitbus_config::{Entry, Item, Mistake, Table};

/// Every station with an interlock has this command already.
const RESERVED_NAME: &str = "reset_interlocks";

pub(super) struct DeclaredCommand {
    /// Each argument is declared like the first point that it sets, and each point is a result.
    pub info: CommandInfo,
    steps: Vec<Step>,
}

/// One write of a command.
struct Step {
    point: String,
    source: Source,
}

/// Where a step's value comes from.
enum Source {
    Fixed(Datum),
    Argument(String),
}

pub(super) fn read_all(file: &Table, points: &Points) -> Result<Vec<DeclaredCommand>, Mistake> {
    let mut commands = Vec::<DeclaredCommand>::new();
    for table in file.tables("command")? {
        let command = DeclaredCommand::read(table, points)?;
        let name = &command.info.name;
        if name == RESERVED_NAME || commands.iter().any(|other| other.info.name == *name) {
            let entry = table.needed("name")?;
            return Err(entry.mistake("another command has this name: choose another"));
        }
        commands.push(command);
    }
    Ok(commands)
}

impl DeclaredCommand {
    fn read(table: &Table, points: &Points) -> Result<Self, Mistake> {
        table.only("a command", &[&["name", "description", "set", "defaults"]])?;
        let mut info = CommandInfo::new(table.needed("name")?.text()?);
        if let Some(entry) = table.find("description") {
            info = info.with_description(entry.text()?);
        }
        let mut command = Self {
            info,
            steps: Vec::new(),
        };

        // A list of tables can set one point several times, which one table cannot.
        for settings in table.needed("set")?.list() {
            for entry in &settings.table()?.entries {
                command = command.with_step(entry, points)?;
            }
        }
        if let Some(defaults) = table.get("defaults", Entry::table)? {
            for entry in &defaults.entries {
                command.set_default(entry)?;
            }
        }
        command.info.check().map_err(|error| table.mistake(error))?;
        Ok(command)
    }

    fn with_step(mut self, entry: &Entry, points: &Points) -> Result<Self, Mistake> {
        let target = points.target(entry)?.info();
        let source = match argument_name(entry, target) {
            Some(name) => {
                let mut arguments = self.info.arguments.iter();
                if !arguments.any(|(argument, _)| argument.name == name) {
                    self.info = self.info.argument(declared_like(target, name));
                }
                Source::Argument(name.to_owned())
            }
            None => Source::Fixed(points.setting(entry)?),
        };
        if !self
            .info
            .results
            .iter()
            .any(|result| result.name == target.name)
        {
            self.info = self.info.result(declared_like(target, &target.name));
        }
        self.steps.push(Step {
            point: target.name.clone(),
            source,
        });
        Ok(self)
    }

    fn set_default(&mut self, entry: &Entry) -> Result<(), Mistake> {
        for (argument, default) in &mut self.info.arguments {
            if argument.name == entry.key {
                *default = Some(datum(entry, argument)?);
                return Ok(());
            }
        }
        Err(entry.mistake(format!("nothing is set to \"{{{}}}\"", entry.key)))
    }

    pub fn add_to(self, builder: StationBuilder) -> StationBuilder {
        let Self { info, steps } = self;
        builder.command(info, move |command, arguments| {
            let writes = writes(&steps, &arguments);
            async move {
                let Values(mut results) = command.station().write_all(&writes).await?;
                // A point that is set twice has its last value as its result.
                results.reverse();
                Ok(Values(results))
            }
        })
    }
}

/// The name in `"{amps}"`, or the point's own for `"{}"`. `None` for a fixed value.
fn argument_name<'a>(entry: &'a Entry, target: &'a PointInfo) -> Option<&'a str> {
    let Item::Text(text) = &entry.item else {
        return None;
    };
    let name = text.trim().strip_prefix('{')?.strip_suffix('}')?.trim();
    Some(if name.is_empty() { &target.name } else { name })
}

fn declared_like(point: &PointInfo, name: &str) -> PointInfo {
    let mut field = point.clone();
    name.clone_into(&mut field.name);
    field.address = None;
    field
}

fn writes(steps: &[Step], arguments: &Values) -> Values {
    let mut writes = Vec::new();
    for step in steps {
        let value = match &step.source {
            Source::Fixed(value) => Some(value),
            Source::Argument(name) => arguments.find(name),
        };
        if let Some(value) = value {
            writes.push((step.point.clone(), value.clone()));
        }
    }
    Values(writes)
}
