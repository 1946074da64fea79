//! Looking after the master itself.

use crate::problem::Problem;
use crate::reload::NO_FILE;
use crate::report::{Delivery, Reloaded};
use crate::web::response::JsonResult;
use crate::web::state::Shared;
use axum::Json;
use axum::extract::State;

/// Send a test notice by every notifier
#[utoipa::path(post, path = "/api/notices/test", responses((status = 200, body = Vec<Delivery>)))]
pub async fn test_notices(State(service): Shared) -> Json<Vec<Delivery>> {
    Json(service.notices.test().await)
}

/// Read the configuration's file again
///
/// A bad file changes nothing, and the failure says why.
#[utoipa::path(post, path = "/api/reload", responses((status = 200, body = Reloaded)))]
pub async fn reload(State(service): Shared) -> JsonResult<Reloaded> {
    let reloader = service
        .reloader
        .as_ref()
        .ok_or_else(|| Problem::bad_request(NO_FILE))?;
    reloader
        .reload()
        .await
        .map(Json)
        .map_err(|error| Problem::bad_request(format!("the reload is refused: {error}")))
}
