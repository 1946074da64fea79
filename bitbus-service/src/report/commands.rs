//! Named commands.

use super::points::{Declaration, Scalar};
use bitbus::points::{CommandInfo, Datum, PointInfo, Values};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A named command as its station declares it.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct CommandReport {
    pub name: String,
    pub description: String,
    pub arguments: Vec<Argument>,
    pub results: Vec<Declaration>,
    /// It changes nothing.
    pub query: bool,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Argument {
    #[serde(flatten)]
    pub declaration: Declaration,
    /// Its value if it is left out. Without one, it must be given.
    pub default: Option<Scalar>,
}

impl Argument {
    fn new(info: &PointInfo, default: Option<&Datum>) -> Self {
        // Accepting it turns a default such as a state's name into the argument's own type.
        let default = default.map(|datum| info.accept(datum.clone()).unwrap_or(datum.clone()));
        Self {
            declaration: Declaration::from(info),
            default: default.map(Scalar::from),
        }
    }
}

impl From<&CommandInfo> for CommandReport {
    fn from(command: &CommandInfo) -> Self {
        let arguments = command
            .arguments
            .iter()
            .map(|(info, default)| Argument::new(info, default.as_ref()));
        Self {
            name: command.name.clone(),
            description: command.description.clone(),
            arguments: arguments.collect(),
            results: command.results.iter().map(Declaration::from).collect(),
            query: command.is_query,
        }
    }
}

/// What a named command returned.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Called {
    /// By name.
    pub results: BTreeMap<String, Scalar>,
    /// The same for people: in order, with units and the names of states.
    pub lines: Vec<String>,
}

impl Called {
    /// `command` is its declaration, if the station has listed one.
    pub(crate) fn new(command: Option<&CommandInfo>, Values(values): Values) -> Self {
        let declared = command.map_or(&[][..], |command| &command.results);
        let mut results = BTreeMap::new();
        let mut lines = Vec::new();
        for (name, datum) in values {
            let shown = match declared.iter().find(|info| info.name == name) {
                Some(info) => info.show(&datum),
                None => datum.to_string(),
            };
            lines.push(format!("{name} = {shown}"));
            results.insert(name, Scalar::from(datum));
        }
        Self { results, lines }
    }
}
