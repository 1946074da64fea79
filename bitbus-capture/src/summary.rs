//! Each station's traffic, and the line's load.

use crate::direction::{Annotation, Direction};
use crate::event::CapturedFrame;
use bitbus::wire::{Decoded, FrameKind};
use serde::Serialize;
use std::collections::BTreeMap;

/// Seconds from the end of a poll to the start of its answer. Where frames have no durations, they
/// count from the poll's start.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ResponseTimes {
    /// How many were measured.
    pub count: u64,
    /// The shortest.
    pub min: f64,
    /// Their mean.
    pub mean: f64,
    /// The longest.
    pub max: f64,
}

/// One station's traffic.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct StationSummary {
    /// As it stands in the frames, so it may be the broadcast address.
    pub address: u8,
    /// Frames that the master sent to it.
    pub frames_to: u64,
    /// Frames that it sent.
    pub frames_from: u64,
    /// Bytes in the information fields, both ways.
    pub info_bytes: u64,
    /// Frames that repeated an earlier one, both ways.
    pub retries: u64,
    /// Polls that it did not answer.
    pub unanswered: u64,
    /// Damaged frames and FRMRs.
    pub errors: u64,
    /// `None` if it never answered, or the capture has no times.
    pub response_time: Option<ResponseTimes>,
}

/// A capture's figures. It serialises as `bitbus decode --summary --json` prints it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// All frames, good and damaged.
    pub frames: u64,
    /// The damaged ones.
    pub damaged: u64,
    /// From the start of the first frame to the end of the last.
    pub seconds: f64,
    /// The share of that time for which the line was driven, where the capture shows it.
    pub load: Option<f64>,
    /// In order of address.
    pub stations: Vec<StationSummary>,
}

#[derive(Default)]
pub struct Counters {
    frames: u64,
    damaged: u64,
    span: Option<(f64, f64)>,
    busy: Option<f64>,
    stations: BTreeMap<u8, StationSummary>,
    last_address: Option<u8>,
}

impl Counters {
    pub fn add(&mut self, captured: &CapturedFrame, annotation: &Annotation) {
        let end = captured.time + captured.duration.unwrap_or(0.0);
        self.frames += 1;
        self.span = Some(self.span.map_or((captured.time, end), |(first, last)| {
            (first.min(captured.time), last.max(end))
        }));
        self.busy = captured
            .duration
            .map(|duration| self.busy.unwrap_or(0.0) + duration)
            .or(self.busy);
        let (address, info_bytes, is_error) = match &captured.decoded {
            Decoded::Frame(frame) => (
                Some(frame.address()),
                frame.info().len(),
                frame.kind() == FrameKind::Frmr,
            ),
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
                        .filter(|_| annotation.direction == Direction::FromStation)),
                    0,
                    true,
                )
            }
        };
        if let Some(station) = annotation
            .unanswered
            .and_then(|address| self.stations.get_mut(&address))
        {
            station.unanswered += 1;
        }
        self.last_address = address;
        let Some(address) = address else { return };
        let station = self
            .stations
            .entry(address)
            .or_insert_with(|| StationSummary {
                address,
                ..Default::default()
            });
        *if annotation.direction == Direction::ToStation {
            &mut station.frames_to
        } else {
            &mut station.frames_from
        } += 1;
        station.info_bytes += info_bytes as u64;
        station.retries += u64::from(annotation.is_retry);
        station.errors += u64::from(is_error);
        if let Some(time) = annotation.response_time {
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

    pub fn summary(&self) -> Summary {
        let seconds = self.span.map_or(0.0, |(first, last)| last - first);
        let load = self
            .busy
            .filter(|_| seconds > 0.0)
            .map(|busy| (busy / seconds).min(1.0));
        Summary {
            frames: self.frames,
            damaged: self.damaged,
            seconds,
            load,
            stations: self.stations.values().cloned().collect(),
        }
    }
}
