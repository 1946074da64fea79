//! Reads a history from its directory, with or without a running master.

use crate::errors::raised;
use crate::pending::Pending;
use crate::runtime::Runtime;
use crate::values::Seconds;
use bitbus::history::History;
use bitbus_service::internal::Problem;
use bitbus_service::internal::export::{FILE_NAME, Filter, Format, Shape, export, split_series};
use futures_util::TryStreamExt;
use pyo3::exceptions::PyFileNotFoundError;
use pyo3::prelude::*;
use std::path::PathBuf;

/// Gives Parquet.
#[pyfunction]
pub fn read_history(
    dir: PathBuf,
    series: Vec<String>,
    span: (Option<String>, Option<String>),
    wide: bool,
    every: Option<Seconds>,
) -> PyResult<Pending> {
    let path = dir.join(FILE_NAME);
    if !path.is_file() {
        let text = format!(
            "there is no history at {}: give the master's dir",
            path.display()
        );
        return Err(PyFileNotFoundError::new_err(text));
    }
    let filter = Filter {
        line: None,
        station: None,
        point: None,
        from: span.0,
        to: span.1,
    };
    let shape = if wide {
        Shape::Wide(every.map(|it| it.0))
    } else {
        Shape::Long
    };
    let work = async move {
        let picked = series
            .iter()
            .map(|it| split_series(it))
            .collect::<Result<Vec<_>, _>>()?;
        let (history, queries) = (History::open(path)?, filter.queries(&picked)?);
        export(history, queries, Format::Parquet, shape)
            .await?
            .try_concat()
            .await
    };
    Pending::new(Runtime::current()?, async {
        work.await.map_err(|problem: Problem| raised(problem))
    })
}
