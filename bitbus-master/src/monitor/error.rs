//! How looking up a point by its address fails.

use super::PointId;
use bitbus_core::points::PointAddress;
use bitbus_core::{Cause, Error};

/// Why a point's address leads nowhere.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LookupError {
    /// No known point has it.
    #[error("no point has the address {0}: check it, and that its station is awake")]
    Unassigned(PointAddress),
    /// Two points have it, so neither is used.
    #[error("the address {0} belongs to both {1} and {2}: give one of them another")]
    Overlap(PointAddress, PointId, PointId),
}

impl From<LookupError> for Error {
    fn from(error: LookupError) -> Self {
        Self::NeverSent(Cause::Invalid(error.to_string()))
    }
}
