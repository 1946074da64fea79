//! A station's points and named commands, and what the master remembers of them between calls.

use crate::foreign::{Foreign, Port};
use bitbus_core::internal::lock;
use bitbus_core::points::{CommandInfo, PointInfo};
use bitbus_core::{Cause, ConfigError, Error, Failure, Refusal};
use bitbus_proto::points::described::Description;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use tokio::time::Instant;

/// Names that are suggested in place of one that the station lacks.
const MAX_SUGGESTIONS: usize = 8;

/// Where a catalogue came from, which decides how its points are read and written.
pub(crate) enum Source {
    /// The station describes itself, and knows texts and named commands.
    Described,
    /// An older station, which can only list its points.
    Listed,
    /// A station of another make. The points are these ports, in the same order.
    Ports(Arc<Foreign>),
}

/// A station's points and named commands, as it last listed them.
pub(crate) struct Catalogue {
    /// Goes with each index into `points`, so that a station whose points have changed refuses.
    pub fingerprint: u32,
    pub source: Source,
    pub points: Vec<Arc<PointInfo>>,
    pub commands: Vec<CommandInfo>,
    index_by_name: BTreeMap<String, usize>,
}

impl Catalogue {
    /// Checks every declaration, since they come from the line.
    pub fn new(description: Description, fingerprint: u32, source: Source) -> Result<Self, Error> {
        let invalid = |mistake: ConfigError| Error::NeverSent(Cause::Invalid(mistake.to_string()));
        let mut index_by_name = BTreeMap::new();
        for (index, point) in description.points.iter().enumerate() {
            point.check().map_err(invalid)?;
            index_by_name.insert(point.name.clone(), index);
        }
        for command in &description.commands {
            command.check().map_err(invalid)?;
        }
        Ok(Self {
            fingerprint,
            source,
            points: description.points.into_iter().map(Arc::new).collect(),
            commands: description.commands,
            index_by_name,
        })
    }

    pub fn of_ports(foreign: Arc<Foreign>) -> Result<Self, Error> {
        let description = Description {
            points: foreign.ports.iter().map(Port::info).collect(),
            commands: Vec::new(),
        };
        Self::new(description, 0, Source::Ports(foreign))
    }

    pub fn is_described(&self) -> bool {
        matches!(self.source, Source::Described)
    }

    /// The index of a point. Without one, the error is the one that the station would give.
    pub fn find(&self, name: &str) -> Result<usize, Error> {
        if let Some(&index) = self.index_by_name.get(name) {
            return Ok(index);
        }
        let reason = format!("the station has no point {name:?}: {}", self.suggest(name));
        let failure = Failure::new(Failure::NO_SUCH_POINT, reason);
        Err(Error::Refused(Refusal::Failure(failure)))
    }

    /// Lists some of the names, beginning with those that contain `wanted`.
    fn suggest(&self, wanted: &str) -> String {
        if self.index_by_name.is_empty() {
            return "it declares none".to_owned();
        }
        let wanted = wanted.to_lowercase();
        let names = self.index_by_name.keys();
        let (mut suggestions, others): (Vec<_>, Vec<_>) =
            names.partition(|name| name.to_lowercase().contains(&wanted));
        suggestions.extend(others);
        suggestions.truncate(MAX_SUGGESTIONS);
        format!("it has {suggestions:?}")
    }
}

/// A named command has succeeded, which shows that the catalogue was right at that moment.
#[derive(Clone, Copy)]
pub(crate) struct LastCall {
    pub link: u64,
    pub answered: Instant,
}

/// What the master remembers of one station's catalogue.
#[derive(Default)]
pub(crate) struct CatalogueCache {
    /// As the station last listed it. It may be out of date.
    pub known: Mutex<Option<Arc<Catalogue>>>,
    pub last_call: Mutex<Option<LastCall>>,
    /// For a station of another make, which is never asked.
    foreign: Mutex<Option<Arc<Foreign>>>,
}

impl CatalogueCache {
    pub fn foreign(&self) -> Option<Arc<Foreign>> {
        lock(&self.foreign).clone()
    }

    /// Returns whether that is a change.
    pub fn set_foreign(&self, foreign: Option<Foreign>) -> bool {
        let foreign = foreign.map(Arc::new);
        let before = std::mem::replace(&mut *lock(&self.foreign), foreign.clone());
        let has_changed = before != foreign;
        if has_changed {
            *lock(&self.known) = None;
        }
        has_changed
    }
}
