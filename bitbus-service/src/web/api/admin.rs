//! Requests to the master itself: to test its notifiers, and to reload its file.

use crate::problem::Problem;
use crate::reload::NO_FILE;
use crate::report::{Delivery, Reloaded};
use crate::web::response::{Json, JsonResult};
use crate::web::state::Shared;
use axum::extract::State;

/// Send a test notice by every notifier
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/notices/test",
    responses((status = 200, body = Vec<Delivery>)),
))]
pub async fn test_notices(State(service): Shared) -> Json<Vec<Delivery>> {
    Json(service.notices.test().await)
}

/// Read the configuration's file again
///
/// A bad file changes nothing, and the failure says why.
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/reload",
    responses((status = 200, body = Reloaded)),
))]
pub async fn reload(State(service): Shared) -> JsonResult<Reloaded> {
    let Some(reloader) = &service.reloader else {
        return Err(Problem::bad_request(NO_FILE));
    };
    match reloader.reload().await {
        Ok(reloaded) => Ok(Json(reloaded)),
        Err(error) => Err(Problem::bad_request(format!(
            "the reload is refused: {error}"
        ))),
    }
}
