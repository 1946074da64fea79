//! Stands in for inotify on other systems. With no events, the sweep alone finds what changes.

use super::events::{Events, WatchId};
use std::io::{self, ErrorKind};
use std::path::Path;

pub enum Watch {}

impl Watch {
    pub fn start(_root: &Path) -> io::Result<Self> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn add(&self, _folder: &Path) -> io::Result<WatchId> {
        match *self {}
    }

    pub fn remove(&self, _id: WatchId, _folder: &Path) {
        match *self {}
    }

    pub fn take(&self) -> Events {
        match *self {}
    }
}
