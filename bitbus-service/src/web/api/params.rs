//! The parameters that many routes share.

use crate::lab::LabLine;
use crate::parse;
use crate::problem::Problem;
use crate::web::extract::{Path, Query};
use crate::web::state::AppState;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use bitbus::master::StationHandle;
use serde::Deserialize;
use std::sync::Arc;
use std::time::Duration;

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Path))]
pub struct StationPath {
    /// Its address, its name, or LINE:ADDRESS
    pub station: String,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Path))]
pub struct NamePath {
    /// The name of the file, point or command
    pub name: String,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct TimeoutQuery {
    /// Give up after this long, as in 500ms. Otherwise, after 40 s without progress
    timeout: Option<String>,
}

impl TimeoutQuery {
    pub fn duration(&self) -> Result<Option<Duration>, Problem> {
        self.timeout
            .as_deref()
            .map(parse::duration_in_request)
            .transpose()
    }

    /// Gives the handle this timeout, if there is one.
    pub fn apply(&self, station: StationHandle) -> Result<StationHandle, Problem> {
        match self.duration()? {
            Some(timeout) => Ok(station.with_timeout(timeout)),
            None => Ok(station),
        }
    }
}

/// The station that a path names. Its handle has the timeout that the query gives.
pub struct Target {
    pub line: Arc<LabLine>,
    pub station: StationHandle,
}

impl FromRequestParts<Arc<AppState>> for Target {
    type Rejection = Problem;

    async fn from_request_parts(
        parts: &mut Parts,
        service: &Arc<AppState>,
    ) -> Result<Self, Problem> {
        let Path(path) = Path::<StationPath>::from_request_parts(parts, service).await?;
        let Query(timeout) = Query::<TimeoutQuery>::from_request_parts(parts, service).await?;
        let (line, station) = service.lab.station(&path.station)?;
        Ok(Self {
            line,
            station: timeout.apply(station)?,
        })
    }
}
