use crate::Foreign;
use bitbus_core::points::{CommandInfo, PointInfo};
use bitbus_core::{Cause, ConfigError, Error, Failure, Refusal};
use bitbus_proto::points::described::Description;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A station's points and named commands, as it last listed them.
pub(crate) struct Catalogue {
    pub fingerprint: u32,
    /// It came from "describe", so the later functions on points are to be used.
    pub is_described: bool,
    pub points: Vec<Arc<PointInfo>>,
    pub commands: Vec<CommandInfo>,
    /// For a station of another make, whose points are its ports, in the same order.
    pub foreign: Option<Arc<Foreign>>,
    by_name: BTreeMap<String, usize>,
}

impl Catalogue {
    pub(super) fn new(
        Description { points, commands }: Description,
        fingerprint: u32,
        is_described: bool,
    ) -> Result<Self, Error> {
        let invalid = |mistake: ConfigError| Error::NeverSent(Cause::Invalid(mistake.to_string()));
        points
            .iter()
            .try_for_each(PointInfo::check)
            .map_err(invalid)?;
        commands
            .iter()
            .try_for_each(CommandInfo::check)
            .map_err(invalid)?;
        let by_name = points
            .iter()
            .enumerate()
            .map(|(index, it)| (it.name.clone(), index))
            .collect();
        let points = points.into_iter().map(Arc::new).collect();
        Ok(Self {
            fingerprint,
            is_described,
            points,
            commands,
            foreign: None,
            by_name,
        })
    }

    pub(super) fn of_ports(foreign: Arc<Foreign>) -> Result<Self, Error> {
        let points = foreign.ports.iter().map(|port| port.info()).collect();
        Ok(Self {
            foreign: Some(foreign),
            ..Self::new(
                Description {
                    points,
                    commands: Vec::new(),
                },
                0,
                false,
            )?
        })
    }

    pub(super) fn find(&self, name: &str) -> Result<usize, Error> {
        self.by_name.get(name).copied().ok_or_else(|| {
            let similar = |other: &&String| other.to_lowercase().contains(&name.to_lowercase());
            let hints: Vec<_> = self
                .by_name
                .keys()
                .filter(similar)
                .chain(self.by_name.keys().filter(|it| !similar(it)))
                .take(8)
                .collect();
            let advice = if hints.is_empty() {
                "it declares none".to_owned()
            } else {
                format!("it has {hints:?}")
            };
            Error::Refused(Refusal::Failure(Failure::new(
                Failure::NO_SUCH_POINT,
                format!("the station has no point {name:?}: {advice}"),
            )))
        })
    }
}
