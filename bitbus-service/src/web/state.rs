//! What every handler is given.

use super::feed::Feed;
use super::keys::Keys;
use super::spool::Spool;
use crate::config::HttpConfig;
use crate::lab::Lab;
use crate::notices::Notices;
use crate::reload::Reloader;
use std::sync::Arc;

/// HTTP and the local API share one, if a service has both.
pub struct AppState {
    pub lab: Arc<Lab>,
    pub config: HttpConfig,
    pub feed: Feed,
    pub spool: Spool,
    pub keys: Keys,
    pub notices: Arc<Notices>,
    /// `None` if the masters are the caller's own.
    pub reloader: Option<Arc<Reloader>>,
}

/// The extractor by which a handler gets it.
pub type Shared = axum::extract::State<Arc<AppState>>;
