//! Named commands, and the named values that go to and from them.

use super::datum::Datum;
use super::info::{PointInfo, is_fit_text};
use super::value::Kind;
use crate::{ConfigError, Failure};
use alloc::borrow::ToOwned;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

/// The most named commands on one station.
pub const MAX_COMMANDS: usize = 1024;
/// The most arguments of one command, and the most results.
pub const MAX_FIELDS: usize = 64;

/// Named values in order: a command's arguments or results.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Values(pub Vec<(String, Datum)>);

impl Values {
    /// None.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds one.
    #[must_use]
    pub fn with(mut self, name: &str, datum: impl Into<Datum>) -> Self {
        self.0.push((name.to_owned(), datum.into()));
        self
    }

    /// The one with this name.
    pub fn find(&self, name: &str) -> Option<&Datum> {
        self.0.iter().find(|it| it.0 == name).map(|it| &it.1)
    }

    /// The one with this name as the type that it was declared with: `f64`, `i64`, `bool`, `u32`
    /// or `String`.
    pub fn get<T: TryFrom<Datum>>(&self, name: &str) -> Result<T, Failure> {
        self.find(name)
            .and_then(|datum| T::try_from(datum.clone()).ok())
            .ok_or_else(|| {
                let wanted = core::any::type_name::<T>();
                Failure::new(
                    Failure::FAILED,
                    format!("{name:?} is not declared as {wanted}"),
                )
            })
    }
}

/// A named command as its station declares it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[must_use]
pub struct CommandInfo {
    /// Unique among its station's commands, and made like a point's.
    pub name: String,
    /// Up to 255 bytes, or empty.
    pub description: String,
    /// Up to 64, each with its default if it may be left out.
    pub arguments: Vec<(PointInfo, Option<Datum>)>,
    /// Up to 64.
    pub results: Vec<PointInfo>,
    /// It changes nothing, so a read-only station runs it.
    pub is_query: bool,
}

impl CommandInfo {
    /// A command with no arguments and no results.
    pub fn new(name: &str) -> Self {
        let (description, arguments, results) = Default::default();
        Self {
            name: name.to_owned(),
            description,
            arguments,
            results,
            is_query: false,
        }
    }

    /// Sets the description.
    pub fn with_description(self, description: &str) -> Self {
        Self {
            description: description.to_owned(),
            ..self
        }
    }

    /// Adds an argument that must be given.
    pub fn argument(mut self, argument: PointInfo) -> Self {
        self.arguments.push((argument, None));
        self
    }

    /// Adds an argument that may be left out.
    pub fn optional(mut self, argument: PointInfo, default: impl Into<Datum>) -> Self {
        self.arguments.push((argument, Some(default.into())));
        self
    }

    /// Adds a result.
    pub fn result(mut self, result: PointInfo) -> Self {
        self.results.push(result);
        self
    }

    /// Says that it changes nothing.
    pub fn query(self) -> Self {
        Self {
            is_query: true,
            ..self
        }
    }

    /// Checks the declaration.
    pub fn check(&self) -> Result<(), ConfigError> {
        let refuse = |problem: &str| {
            let name = &self.name;
            Err(ConfigError::new(format!(
                "the command {name:?} cannot be declared: {problem}"
            )))
        };
        if let Some(problem) = PointInfo::new(&self.name, Kind::Bits).problem() {
            return refuse(problem);
        } else if !is_fit_text(&self.description) {
            return refuse("its description must be one line of up to 255 bytes");
        } else if self.arguments.len().max(self.results.len()) > MAX_FIELDS {
            return refuse("it may have up to 64 arguments and 64 results");
        }
        let arguments: Vec<_> = self.arguments.iter().map(|it| &it.0).collect();
        for fields in [arguments, self.results.iter().collect()] {
            for (place, field) in fields.iter().enumerate() {
                let is_repeated = fields[..place].iter().any(|other| other.name == field.name);
                let problem = field.problem().or(is_repeated.then_some("it stands twice"));
                let problem = problem.or(field.name.contains('=').then_some("leave = out of it"));
                problem.map_or(Ok(()), |it| refuse(&format!("{:?}: {it}", field.name)))?;
            }
        }
        let mut defaults = self
            .arguments
            .iter()
            .filter_map(|it| Some(it.0.accept(it.1.clone()?)));
        defaults
            .find_map(Result::err)
            .map_or(Ok(()), |problem| refuse(&problem))
    }

    /// Every argument, in order and of its declared type. Otherwise says what is wrong.
    pub fn admit(&self, given: &Values) -> Result<Values, String> {
        let names: Vec<&str> = self.arguments.iter().map(|it| &*it.0.name).collect();
        let takes = if names.is_empty() {
            "none".to_owned()
        } else {
            names.join(", ")
        };
        for (place, (name, _)) in given.0.iter().enumerate() {
            if !names.contains(&&**name) {
                return Err(format!(
                    "{} has no argument {name:?}: it takes {takes}",
                    self.name
                ));
            } else if given.0[..place].iter().any(|other| other.0 == *name) {
                return Err(format!("{name} is given twice: give it once"));
            }
        }
        let admit = |(argument, default): &(PointInfo, Option<Datum>)| {
            let datum = given.find(&argument.name).or(default.as_ref());
            let datum = datum.ok_or_else(|| format!("{} needs {}", self.name, argument.name))?;
            Ok((argument.name.clone(), argument.accept(datum.clone())?))
        };
        self.arguments
            .iter()
            .map(admit)
            .collect::<Result<_, String>>()
            .map(Values)
    }
}
