use super::direction::{Direction, Judged};
use crate::capture::Sighting;
use bitbus::wire::{Decoded, FrameKind};
use serde::Serialize;
use std::collections::BTreeMap;
use std::fmt;

/// Seconds from the end of a poll to the start of its answer.
#[derive(Clone, Copy, Serialize)]
struct ResponseTimes {
    count: u64,
    min: f64,
    mean: f64,
    max: f64,
}

#[derive(Clone, Default, Serialize)]
struct StationSummary {
    address: u8,
    frames_to: u64,
    frames_from: u64,
    info_bytes: u64,
    retries: u64,
    unanswered: u64,
    /// Damaged frames and FRMRs.
    errors: u64,
    response_time: Option<ResponseTimes>,
}

#[derive(Default)]
pub struct Summary {
    pub frames: u64,
    pub damaged: u64,
    span: Option<(f64, f64)>,
    busy: Option<f64>,
    stations: BTreeMap<u8, StationSummary>,
    last_address: Option<u8>,
}

#[derive(Serialize)]
pub struct Report {
    frames: u64,
    damaged: u64,
    seconds: f64,
    /// The share of that time for which the line was driven, where the capture shows it.
    load: Option<f64>,
    stations: Vec<StationSummary>,
}

impl Summary {
    pub fn add(&mut self, sighting: &Sighting, judged: &Judged) {
        let end = sighting.time + sighting.duration.unwrap_or(0.0);
        self.frames += 1;
        self.span = Some(self.span.map_or((sighting.time, end), |(first, last)| {
            (first.min(sighting.time), last.max(end))
        }));
        self.busy =
            sighting.duration.map(|duration| self.busy.unwrap_or(0.0) + duration).or(self.busy);
        let (address, info_bytes, is_error) = match &sighting.decoded {
            Decoded::Frame(frame) => {
                (Some(frame.address()), frame.info().len(), frame.kind() == FrameKind::Frmr)
            }
            Decoded::Damaged(damaged) => {
                self.damaged += 1;
                // Its address may be what is damaged, and must not make up a station.
                let known = damaged
                    .bytes()
                    .first()
                    .copied()
                    .filter(|address| self.stations.contains_key(address));
                (
                    known.or(self
                        .last_address
                        .filter(|_| judged.direction == Direction::FromStation)),
                    0,
                    true,
                )
            }
        };
        if let Some(station) = judged.unanswered.and_then(|address| self.stations.get_mut(&address))
        {
            station.unanswered += 1;
        }
        self.last_address = address;
        let Some(address) = address else { return };
        let station = self
            .stations
            .entry(address)
            .or_insert_with(|| StationSummary { address, ..Default::default() });
        *if judged.direction == Direction::ToStation {
            &mut station.frames_to
        } else {
            &mut station.frames_from
        } += 1;
        station.info_bytes += info_bytes as u64;
        station.retries += u64::from(judged.is_retry);
        station.errors += u64::from(is_error);
        if let Some(time) = judged.response_time {
            let times = station.response_time.get_or_insert(ResponseTimes {
                count: 0,
                min: time,
                mean: time,
                max: time,
            });
            times.count += 1;
            (times.min, times.mean, times.max) = (
                times.min.min(time),
                times.mean + (time - times.mean) / times.count as f64,
                times.max.max(time),
            );
        }
    }

    pub fn report(&self) -> Report {
        let seconds = self.span.map_or(0.0, |(first, last)| last - first);
        let load = self.busy.filter(|_| seconds > 0.0).map(|busy| (busy / seconds).min(1.0));
        Report {
            frames: self.frames,
            damaged: self.damaged,
            seconds,
            load,
            stations: self.stations.values().cloned().collect(),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "station  frames to     from      bytes  retries  unanswered  errors  response in ms: min, mean, max"
        )?;
        for StationSummary {
            address,
            frames_to,
            frames_from,
            info_bytes,
            retries,
            unanswered,
            errors,
            response_time,
        } in &self.stations
        {
            let times = response_time.map_or("-".to_owned(), |it| {
                format!("{:.3}, {:.3}, {:.3}", it.min * 1e3, it.mean * 1e3, it.max * 1e3)
            });
            writeln!(
                f,
                "{address:>7} {frames_to:>10} {frames_from:>8} {info_bytes:>10} {retries:>8} {unanswered:>11} {errors:>7}  {times}"
            )?;
        }
        write!(f, "{} frames in {:.6} s, {} damaged; ", self.frames, self.seconds, self.damaged)?;
        match self.load {
            Some(load) => write!(f, "line load {:.1}%", 100.0 * load),
            None => write!(
                f,
                "the frames have no durations, so the load is unknown and a response time includes its poll"
            ),
        }
    }
}
