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
        let (_, datum) = self.0.iter().find(|(other, _)| other == name)?;
        Some(datum)
    }

    /// The one with this name as the type that it was declared with: `f64`, `i64`, `bool`, `u32`
    /// or `String`.
    ///
    /// # Errors
    ///
    /// A [`Failure`] with the code [`FAILED`](Failure::FAILED) if there is none with this name, or it
    /// is of another type. A handler can pass that on with `?`.
    pub fn get<T: TryFrom<Datum>>(&self, name: &str) -> Result<T, Failure> {
        if let Some(datum) = self.find(name)
            && let Ok(value) = T::try_from(datum.clone())
        {
            return Ok(value);
        }
        let wanted = core::any::type_name::<T>();
        let reason = format!("{name:?} is not declared as {wanted}");
        Err(Failure::new(Failure::FAILED, reason))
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
        Self {
            name: name.to_owned(),
            description: String::new(),
            arguments: Vec::new(),
            results: Vec::new(),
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
    ///
    /// # Errors
    ///
    /// A [`ConfigError`] that names the first problem: a name or description that breaks the rules of
    /// a point's, over 64 arguments or results, one of those that fails [`PointInfo::check`], stands
    /// twice or has `=` in its name, or a default that its argument would not accept.
    pub fn check(&self) -> Result<(), ConfigError> {
        self.find_problem().map_err(|problem| {
            let name = &self.name;
            ConfigError::new(format!(
                "the command {name:?} cannot be declared: {problem}"
            ))
        })
    }

    fn find_problem(&self) -> Result<(), String> {
        // Its name follows the rules of a point's.
        if let Some(problem) = PointInfo::new(&self.name, Kind::Bits).problem() {
            return Err(problem.into());
        }
        if !is_fit_text(&self.description) {
            return Err("its description must be one line of up to 255 bytes".into());
        }
        if self.arguments.len() > MAX_FIELDS || self.results.len() > MAX_FIELDS {
            return Err("it may have up to 64 arguments and 64 results".into());
        }

        check_fields(self.arguments.iter().map(|(argument, _)| argument))?;
        check_fields(self.results.iter())?;
        for (argument, default) in &self.arguments {
            if let Some(default) = default {
                argument.accept(default.clone())?;
            }
        }
        Ok(())
    }

    /// Every argument, in order and of its declared type, with defaults for those left out.
    ///
    /// # Errors
    ///
    /// A sentence for the caller, if an argument is unknown, is given twice, is missing and has no
    /// default, or fails [`PointInfo::accept`].
    pub fn admit(&self, given: &Values) -> Result<Values, String> {
        self.check_names(given)?;

        let mut admitted = Values::new();
        for (argument, default) in &self.arguments {
            let Some(datum) = given.find(&argument.name).or(default.as_ref()) else {
                return Err(format!("{} needs {}", self.name, argument.name));
            };
            admitted = admitted.with(&argument.name, argument.accept(datum.clone())?);
        }
        Ok(admitted)
    }

    /// Checks that each given value names an argument, and that none is named twice.
    fn check_names(&self, given: &Values) -> Result<(), String> {
        let arguments = self.arguments.iter();
        let names: Vec<&str> = arguments.map(|(argument, _)| &*argument.name).collect();
        for (place, (name, _)) in given.0.iter().enumerate() {
            if !names.contains(&name.as_str()) {
                let takes = if names.is_empty() {
                    "none".to_owned()
                } else {
                    names.join(", ")
                };
                let command = &self.name;
                return Err(format!(
                    "{command} has no argument {name:?}: it takes {takes}"
                ));
            }
            if given.0[..place].iter().any(|(earlier, _)| earlier == name) {
                return Err(format!("{name} is given twice: give it once"));
            }
        }
        Ok(())
    }
}

/// Checks a command's arguments, or its results.
fn check_fields<'a>(fields: impl Iterator<Item = &'a PointInfo>) -> Result<(), String> {
    let mut earlier_names = Vec::new();
    for field in fields {
        let name = &field.name;
        if let Some(problem) = field.problem() {
            return Err(format!("{name:?}: {problem}"));
        }
        if earlier_names.contains(&name) {
            return Err(format!("{name:?}: it stands twice"));
        }
        // The program takes an argument as `name=value`.
        if name.contains('=') {
            return Err(format!("{name:?}: leave = out of it"));
        }
        earlier_names.push(name);
    }
    Ok(())
}
