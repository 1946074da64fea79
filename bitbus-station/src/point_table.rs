//! Answers the master's three questions about points.

use crate::point::Declared;
use bitbus_core::internal::points::{
    BATCH, fingerprint, put_info, put_reading, put_value, take_value,
};
use bitbus_core::internal::{Fields, Put, guarded, lock};
use bitbus_core::points::{MAX_POINTS, Reading};
use bitbus_core::{ConfigError, Failure, HandlerResult};
use futures_util::future::join_all;
use std::sync::OnceLock;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct PointTable {
    points: Vec<Declared>,
    fingerprint: OnceLock<u32>,
}

impl PointTable {
    pub fn add(&mut self, point: Declared) -> Result<(), ConfigError> {
        point.mistake.clone().map_or_else(|| point.info.check(), Err)?;
        let (name, address) = (&point.info.name, point.info.address);
        let clash = self.points.iter().find(|other| {
            other.info.name == *name || (address.is_some() && other.info.address == address)
        });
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

    pub fn list(&self, mut args: Fields<'_>) -> HandlerResult {
        let head = Vec::new().u32(self.fingerprint()).u16(self.points.len() as u16);
        Ok(self
            .points
            .iter()
            .skip(args.u16()?.into())
            .take(BATCH)
            .fold(head, |out, point| put_info(out, &point.info)))
    }

    /// An instrument that fails or hangs spoils only its own reading.
    pub async fn read(&self, mut args: Fields<'_>, patience: Duration) -> HandlerResult {
        self.check_fingerprint(&mut args)?;
        let mut wanted = Vec::new();
        while !args.is_empty() {
            let (first, count) = (usize::from(args.u16()?), usize::from(args.u16()?));
            let run = self
                .points
                .get(first..first + count)
                .filter(|run| wanted.len() + run.len() <= BATCH);
            wanted.extend(run.ok_or_else(|| {
                Failure::new(Failure::BAD_ARGUMENTS, "ask for at most 500 points that exist")
            })?);
        }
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
        Ok(wanted.iter().fold(Vec::new(), |out, point| put_reading(out, &lock(&point.held))))
    }

    pub async fn write(&self, mut args: Fields<'_>, patience: Duration) -> HandlerResult {
        self.check_fingerprint(&mut args)?;
        let point = self
            .points
            .get(usize::from(args.u16()?))
            .ok_or_else(|| Failure::new(Failure::NO_SUCH_POINT, "there is no such point"))?;
        let refuse = |reason: String| {
            Failure::new(
                if point.info.writable { Failure::OUT_OF_RANGE } else { Failure::READ_ONLY },
                reason,
            )
        };
        let mut value = point.info.admit(take_value(&mut args)?).map_err(refuse)?;
        if let Some(write) = &point.write {
            value = guarded(async { write(value).await }, patience).await??;
        }
        *lock(&point.held) = Ok(value);
        Ok(put_value(Vec::new(), value))
    }

    fn fingerprint(&self) -> u32 {
        *self.fingerprint.get_or_init(|| fingerprint(self.points.iter().map(|point| &point.info)))
    }

    fn check_fingerprint(&self, args: &mut Fields<'_>) -> Result<(), Failure> {
        match args.u32()? == self.fingerprint() {
            true => Ok(()),
            false => Err(Failure::new(
                Failure::STALE_LIST,
                "the station's points have changed: list them again",
            )),
        }
    }
}
