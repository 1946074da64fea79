//! What a point with `keep` would be given at the next start.

use super::plan::PointSpec;
use bitbus_core::points::Datum;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Kept {
    /// It has never been written.
    Unset,
    /// Nobody knows what it should be, as after a write of unknown outcome.
    Lost,
    /// From before the restart, and still to be restored.
    Recalled(Datum),
    /// What was last asked for, which the instrument has not been seen to hold.
    Wanted(Datum),
    Confirmed(Datum),
    /// It was confirmed, but the instrument shows another value now: somebody has used its panel,
    /// or it has restarted. Either way, the old value is no longer known to be wanted.
    Contradicted(Datum),
}

impl Kept {
    /// What it becomes when the instrument shows `held`, with no write under way.
    pub fn after_sample(&self, held: &Datum, spec: &PointSpec) -> Option<Self> {
        let (Self::Wanted(value) | Self::Confirmed(value) | Self::Contradicted(value)) = self
        else {
            return None;
        };
        let agrees = spec.is_near(held, value);
        match self {
            Self::Wanted(_) | Self::Contradicted(_) if agrees => {
                Some(Self::Confirmed(value.clone()))
            }
            // "Off" stays, whatever the panel says.
            _ if agrees || spec.is_off(value) => None,
            Self::Confirmed(_) if spec.is_switch() && spec.is_off(held) => {
                Some(Self::Confirmed(held.clone()))
            }
            Self::Confirmed(_) => Some(Self::Contradicted(value.clone())),
            _ => None,
        }
    }

    /// The value to be saved, if there is one.
    pub fn value(&self) -> Option<&Datum> {
        match self {
            Self::Recalled(value) | Self::Wanted(value) | Self::Confirmed(value) => Some(value),
            Self::Unset | Self::Lost | Self::Contradicted(_) => None,
        }
    }
}
