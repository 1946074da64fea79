//! Reads a history from its directory, with or without a running master.

use crate::errors::to_exception;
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
use std::time::Duration;

/// Gives the samples as the bytes of a Parquet file.
#[pyfunction]
pub fn read_history(
    dir: PathBuf,
    series: Vec<String>,
    since: Option<String>,
    until: Option<String>,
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
        from: since,
        to: until,
    };
    let shape = if wide {
        Shape::Wide(every.map(Duration::from))
    } else {
        Shape::Long
    };
    Pending::new(Runtime::current()?, async move {
        let parquet = export_parquet(path, &series, filter, shape).await;
        parquet.map_err(to_exception)
    })
}

async fn export_parquet(
    path: PathBuf,
    series: &[String],
    filter: Filter,
    shape: Shape,
) -> Result<Vec<u8>, Problem> {
    let mut chosen = Vec::new();
    for name in series {
        chosen.push(split_series(name)?);
    }

    let history = History::open(path)?;
    let queries = filter.queries(&chosen)?;
    let pieces = export(history, queries, Format::Parquet, shape).await?;
    pieces.try_concat().await
}
