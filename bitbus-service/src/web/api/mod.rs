//! The API's routes, and their handlers.
//!
//! To add a route:
//!
//! 1. Write its handler, with a `utoipa::path` attribute like its neighbours'. Its doc comment, and
//!    those of its types, are what the API's users will read.
//! 2. List it in [`routes`] below, and in `describe.rs`.
//! 3. Run `UPDATE_OPENAPI=1 cargo test -p bitbus-service --lib`, and commit `openapi.json`.
//!
//! A test fails if these disagree. utoipa runs only in that test, since it takes long to compile.

mod admin;
mod alarms;
#[cfg(test)]
mod describe;
mod files;
mod history;
mod lines;
mod params;
mod points;
mod query_keys;
mod stations;
mod time;
mod watches;

use super::response::Json;
use super::state::{AppState, Shared};
use super::{events, idempotency, metrics, openapi};
use axum::extract::{Request, State};
use axum::handler::Handler;
use axum::response::Response;
use axum::routing::{MethodFilter, get, on};
use axum::{Router, middleware};
use futures_util::future::BoxFuture;
use std::sync::Arc;

const GET: MethodFilter = MethodFilter::GET;
const POST: MethodFilter = MethodFilter::POST;
const PUT: MethodFilter = MethodFilter::PUT;
const DELETE: MethodFilter = MethodFilter::DELETE;

/// `{*name}` takes the rest of the path, since a name may have slashes.
#[rustfmt::skip]
fn routes() -> Vec<Route> {
    vec![
        Route::new(GET, "/api/lines", lines::lines),
        Route::new(GET, "/api/frames", lines::frames),
        Route::new(GET, "/api/faults", lines::faults),
        Route::new(POST, "/api/scan", lines::scan),
        Route::new(GET, "/api/stations", stations::stations),
        Route::new(GET, "/api/stations/{station}", stations::station),
        Route::new(GET, "/api/stations/{station}/commands", stations::commands),
        Route::new(POST, "/api/stations/{station}/commands", stations::command),
        Route::new(POST, "/api/stations/{station}/commands/{*name}", stations::call),
        Route::new(POST, "/api/stations/{station}/reset", stations::reset),
        Route::new(POST, "/api/stations/{station}/messages", stations::message),
        Route::new(POST, "/api/stations/{station}/rac", stations::rac),
        Route::new(GET, "/api/stations/{station}/clock", stations::read_clock),
        Route::new(POST, "/api/stations/{station}/clock", stations::set_clock),
        Route::new(POST, "/api/groups", stations::group),
        Route::new(GET, "/api/points", points::points),
        Route::new(GET, "/api/alarms", alarms::alarms),
        Route::new(GET, "/api/alarms/log", alarms::log),
        Route::new(POST, "/api/alarms/acknowledge", alarms::acknowledge_many),
        Route::new(POST, "/api/alarms/{id}/acknowledge", alarms::acknowledge),
        Route::new(POST, "/api/alarms/{id}/shelve", alarms::shelve),
        Route::new(POST, "/api/alarms/{id}/unshelve", alarms::unshelve),
        Route::new(POST, "/api/notices/test", admin::test_notices),
        Route::new(POST, "/api/reload", admin::reload),
        Route::new(GET, "/api/stations/{station}/points", points::read_points),
        Route::new(GET, "/api/stations/{station}/points/{*name}", points::read_point),
        Route::new(PUT, "/api/stations/{station}/points/{*name}", points::write_point),
        Route::new(GET, "/api/addresses/{address}", points::read_address),
        Route::new(PUT, "/api/addresses/{address}", points::write_address),
        Route::new(DELETE, "/api/stations/{station}/extremes/{*name}", points::clear_extremes),
        Route::new(GET, "/api/stations/{station}/watch/{*name}", points::watch),
        Route::new(GET, "/api/stations/{station}/files", files::list_files),
        Route::new(GET, "/api/stations/{station}/files/{*name}", files::get_file),
        Route::new(PUT, "/api/stations/{station}/files/{*name}", files::put_file),
        Route::new(DELETE, "/api/stations/{station}/files/{*name}", files::remove_file),
        Route::new(GET, "/api/transfers", files::transfers),
        Route::new(GET, "/api/archive", files::archive),
        Route::new(GET, "/api/archive/{station}/{*name}", files::get_record),
        Route::new(GET, "/api/stations/{station}/records", files::records),
        Route::new(POST, "/api/stations/{station}/purge", files::purge),
        Route::new(GET, "/api/history", history::history),
        Route::new(GET, "/api/history/curves", history::curves),
        Route::new(GET, "/api/history/series", history::series),
        Route::new(GET, "/api/history/alarms", history::alarm_history),
        Route::new(GET, "/api/history/settings", history::settings),
        Route::new(GET, "/api/history/outlook", history::outlook),
        Route::new(POST, "/api/watches", watches::watch_and_store),
        Route::new(GET, "/api/events", events::events),
        Route::new(GET, "/metrics", metrics::metrics),
    ]
}

/// A layer that is added later sees the request earlier.
pub fn router(service: &Arc<AppState>) -> Router<Arc<AppState>> {
    let mut router = Router::new();
    for route in routes() {
        let handler = route.handler;
        let call = move |State(service): Shared, request: Request| handler(request, service);
        router = router.route(route.path, on(route.method, call));
    }
    router
        .route_layer(middleware::from_fn_with_state(
            service.clone(),
            idempotency::at_most_once,
        ))
        .route_layer(middleware::from_fn(query_keys::check))
        .route(
            "/api/openapi.json",
            get(async || Json(openapi::description())),
        )
}

type ResponseFuture = BoxFuture<'static, Response>;

struct Route {
    method: MethodFilter,
    path: &'static str,
    /// All have this one type, so that axum's layers of wrappers are compiled once for them all.
    handler: Arc<dyn Fn(Request, Arc<AppState>) -> ResponseFuture + Send + Sync>,
    #[cfg(test)]
    handler_name: &'static str,
}

impl Route {
    fn new<Function, Extractors>(
        method: MethodFilter,
        path: &'static str,
        handler: Function,
    ) -> Self
    where
        Function: Handler<Extractors, Arc<AppState>, Future = ResponseFuture>,
    {
        Self {
            method,
            path,
            handler: Arc::new(move |request, service| handler.clone().call(request, service)),
            #[cfg(test)]
            handler_name: std::any::type_name::<Function>(),
        }
    }
}
