//! Named commands.

use super::points::{Declaration, Scalar};
use bitbus::points::{CommandInfo, Values};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use utoipa::ToSchema;

/// A named command as its station declares it.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct CommandReport {
    pub name: String,
    pub description: String,
    pub arguments: Vec<Argument>,
    pub results: Vec<Declaration>,
    /// It changes nothing.
    pub query: bool,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Argument {
    #[serde(flatten)]
    pub declaration: Declaration,
    /// Its value if it is left out. Without one, it must be given.
    pub default: Option<Scalar>,
}

impl From<&CommandInfo> for CommandReport {
    fn from(command: &CommandInfo) -> Self {
        let arguments = command.arguments.iter().map(|(info, default)| Argument {
            declaration: info.into(),
            default: default
                .clone()
                .map(|it| info.accept(it.clone()).unwrap_or(it).into()),
        });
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
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Called {
    /// By name.
    pub results: BTreeMap<String, Scalar>,
    /// The same for people: in order, with units and the names of states.
    pub lines: Vec<String>,
}

impl Called {
    pub fn new(command: Option<&CommandInfo>, Values(results): Values) -> Self {
        let lines = results.iter().map(|(name, datum)| {
            let info = command.and_then(|it| it.results.iter().find(|it| it.name == *name));
            format!(
                "{name} = {}",
                info.map_or_else(|| datum.to_string(), |info| info.show(datum))
            )
        });
        Self {
            lines: lines.collect(),
            results: results.into_iter().map(|it| (it.0, it.1.into())).collect(),
        }
    }
}
