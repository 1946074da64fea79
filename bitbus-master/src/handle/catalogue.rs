use bitbus_core::points::PointInfo;
use bitbus_core::{Error, Failure, Refusal};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A station's points, as it last listed them.
#[derive(Default)]
pub(crate) struct Catalogue {
    pub fingerprint: u32,
    pub points: Vec<Arc<PointInfo>>,
    pub(super) by_name: BTreeMap<String, usize>,
}

impl Catalogue {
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
