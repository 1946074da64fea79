//! Answers the master's three questions about points.

use crate::point::Declared;
use bitbus_core::internal::{guarded, lock};
use bitbus_core::points::Reading;
use bitbus_core::{ConfigError, Failure, HandlerResult};
use bitbus_proto::points::wire::{put_reading, put_value};
use bitbus_proto::points::{Declaration, MAX_POINTS};
use bitbus_proto::station::points::PointList;
use futures_util::future::join_all;
use std::sync::OnceLock;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct PointTable {
    points: Vec<Declared>,
    list: OnceLock<PointList>,
}

impl PointTable {
    pub fn add(&mut self, point: Declared) -> Result<(), ConfigError> {
        point.mistake.clone().map_or_else(|| point.info.check(), Err)?;
        let (name, address) = (&point.info.name, point.info.address);
        let declaration = point.info.declaration();
        let clash =
            self.points.iter().find(|other| other.info.declaration().clashes_with(&declaration));
        let problem = match (clash, address) {
            (Some(other), Some(address)) if other.info.name != *name => {
                format!("{:?} has the address {address} too", other.info.name)
            }
            (Some(_), _) => "another has that name".to_owned(),
            _ if self.points.len() == MAX_POINTS => format!("a station has at most {MAX_POINTS}"),
            _ => {
                self.points.push(point);
                return Ok(());
            }
        };
        Err(ConfigError::new(format!("the point {name:?} cannot be declared: {problem}")))
    }

    pub fn page(&self, args: &[u8]) -> HandlerResult {
        Ok(self.list().page(self.declarations(), args, Vec::new(), usize::MAX)?)
    }

    /// An instrument that fails or hangs spoils only its own reading.
    pub async fn read(&self, args: &[u8], patience: Duration) -> HandlerResult {
        let wanted: Vec<_> = self.list().to_read(args)?.map(|index| &self.points[index]).collect();
        let measure = wanted.iter().filter_map(|point| Some((point, point.read.as_ref()?))).map(
            async |(point, read)| {
                let reading: Reading = match guarded(async { read(()).await }, patience).await {
                    Ok(result) => result.map_err(|failure| failure.text()),
                    Err(_) => Err(format!("reading it panicked or took over {patience:?}")),
                };
                *lock(&point.held) = reading;
            },
        );
        join_all(measure.collect::<Vec<_>>()).await;
        Ok(wanted.iter().fold(Vec::new(), |out, point| {
            put_reading(out, lock(&point.held).as_ref().copied().map_err(String::as_str))
        }))
    }

    pub async fn write(&self, args: &[u8], patience: Duration) -> HandlerResult {
        let (index, value) = self.list().to_write(args)?;
        let point = &self.points[index];
        let mut value = point.info.declaration().admit(value).map_err(|unfit| {
            Failure::new(unfit.code(), point.info.admit(value).err().unwrap_or_default())
        })?;
        if let Some(write) = &point.write {
            value = guarded(async { write(value).await }, patience).await??;
        }
        *lock(&point.held) = Ok(value);
        Ok(put_value(Vec::new(), value))
    }

    fn list(&self) -> &PointList {
        self.list.get_or_init(|| PointList::new(self.declarations()))
    }

    fn declarations(&self) -> impl ExactSizeIterator<Item = Declaration<'_>> {
        self.points.iter().map(|point| point.info.declaration())
    }
}
