use crate::Foreign;
use crate::archive::Collection;
use crate::handle::Catalogue;
use std::sync::{Arc, Mutex};
use tokio::sync::Semaphore;
use tokio::time::Instant;

/// One station's requests that are served at once. As many again can be told that it is too many.
const MAX_SERVED: usize = 64;

/// What the master's tasks for one station have in common.
#[derive(Default)]
pub(crate) struct StationState {
    pub serving: Slots,
    pub collection: Collection,
    pub catalogue: Mutex<Option<Arc<Catalogue>>>,
    pub foreign: Mutex<Option<Arc<Foreign>>>,
    /// The link on which a named command last succeeded, and when.
    pub last_call: Mutex<Option<(u64, Instant)>>,
}

pub(crate) struct Slots {
    pub serving: Semaphore,
    pub refusing: Semaphore,
}

impl Default for Slots {
    fn default() -> Self {
        Self {
            serving: Semaphore::new(MAX_SERVED),
            refusing: Semaphore::new(MAX_SERVED),
        }
    }
}
