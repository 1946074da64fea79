//! What every handler is given.

use super::feed::Feed;
use super::spool::Spool;
use crate::config::HttpConfig;
use crate::lab::Lab;
use std::sync::Arc;

pub struct AppState {
    pub lab: Arc<Lab>,
    pub config: HttpConfig,
    pub feed: Feed,
    pub spool: Spool,
}

pub type Shared = axum::extract::State<Arc<AppState>>;
