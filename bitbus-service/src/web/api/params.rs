//! The parameters that many routes share.

use crate::lab::LabLine;
use crate::problem::Problem;
use crate::web::extract;
use crate::web::state::AppState;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use bitbus::master::StationHandle;
use serde::Deserialize;
use std::sync::Arc;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct StationPath {
    /// Its address, its name, or LINE:ADDRESS
    pub station: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct NamePath {
    /// The name of the file, point or command
    pub name: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct TimeoutQuery {
    /// Give up after this long, as in 500ms. Otherwise, after 40 s without progress
    timeout: Option<String>,
}

impl TimeoutQuery {
    pub fn duration(&self) -> Result<Option<std::time::Duration>, Problem> {
        self.timeout
            .as_deref()
            .map(crate::parse::duration)
            .transpose()
            .map_err(Problem::bad_request)
    }

    pub fn apply(&self, station: &StationHandle) -> Result<StationHandle, Problem> {
        Ok(self
            .duration()?
            .map_or_else(|| station.clone(), |timeout| station.with_timeout(timeout)))
    }
}

/// The station that a path names.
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
        let path = extract::Path::<StationPath>::from_request_parts(parts, service)
            .await?
            .0;
        let timeout = extract::Query::<TimeoutQuery>::from_request_parts(parts, service)
            .await?
            .0;
        let (line, station) = service.lab.station(&path.station)?;
        Ok(Self {
            line,
            station: timeout.apply(&station)?,
        })
    }
}
