//! Each station's traffic, and the line's load.

use crate::direction::{Annotation, Direction};
use crate::event::CapturedFrame;
use bitbus::wire::{Decoded, FrameKind};
use serde::Serialize;
use std::ops::Range;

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

impl StationSummary {
    fn add(&mut self, decoded: &Decoded, annotation: &Annotation) {
        match annotation.direction {
            Direction::ToStation => self.frames_to += 1,
            Direction::FromStation => self.frames_from += 1,
        }
        match decoded {
            Decoded::Frame(frame) => {
                self.info_bytes += frame.info().len() as u64;
                self.errors += u64::from(frame.kind() == FrameKind::Frmr);
            }
            Decoded::Damaged(_) => self.errors += 1,
        }
        self.retries += u64::from(annotation.is_retry);
        if let Some(time) = annotation.response_time {
            self.add_response_time(time);
        }
    }

    fn add_response_time(&mut self, time: f64) {
        let times = self.response_time.get_or_insert(ResponseTimes {
            count: 0,
            min: time,
            mean: time,
            max: time,
        });
        times.count += 1;
        times.min = times.min.min(time);
        times.mean += (time - times.mean) / times.count as f64;
        times.max = times.max.max(time);
    }
}

/// A [`Summary`] in the making.
#[derive(Default)]
pub struct Counters {
    frames: u64,
    damaged: u64,
    /// From the earliest start to the latest end.
    span: Option<Range<f64>>,
    /// The sum of the durations that are known.
    busy: Option<f64>,
    /// In order of address.
    stations: Vec<StationSummary>,
    /// The station that the last frame was counted for.
    last_address: Option<u8>,
}

impl Counters {
    pub fn add(&mut self, captured: &CapturedFrame, annotation: &Annotation) {
        self.frames += 1;
        if let Decoded::Damaged(_) = captured.decoded {
            self.damaged += 1;
        }
        let span = self.span.get_or_insert(captured.time..captured.end());
        span.start = span.start.min(captured.time);
        span.end = span.end.max(captured.end());
        if let Some(duration) = captured.duration {
            *self.busy.get_or_insert(0.0) += duration;
        }

        if let Some(address) = annotation.unanswered
            && let Ok(index) = self.search(address)
        {
            self.stations[index].unanswered += 1;
        }
        self.last_address = self.address_of(&captured.decoded, annotation.direction);
        if let Some(address) = self.last_address {
            self.station(address).add(&captured.decoded, annotation);
        }
    }

    fn address_of(&self, decoded: &Decoded, direction: Direction) -> Option<u8> {
        let damaged = match decoded {
            Decoded::Frame(frame) => return Some(frame.address()),
            Decoded::Damaged(damaged) => damaged,
        };
        // Its address may be what is damaged, and must not make up a station.
        if let Some(&address) = damaged.bytes().first()
            && self.search(address).is_ok()
        {
            return Some(address);
        }
        match direction {
            Direction::FromStation => self.last_address,
            Direction::ToStation => None,
        }
    }

    /// Where the station is among `stations`, or else where it belongs.
    fn search(&self, address: u8) -> Result<usize, usize> {
        self.stations
            .binary_search_by_key(&address, |station| station.address)
    }

    fn station(&mut self, address: u8) -> &mut StationSummary {
        let index = match self.search(address) {
            Ok(index) => index,
            Err(index) => {
                let station = StationSummary {
                    address,
                    ..StationSummary::default()
                };
                self.stations.insert(index, station);
                index
            }
        };
        &mut self.stations[index]
    }

    pub fn summary(&self) -> Summary {
        let seconds = self.span.as_ref().map_or(0.0, |span| span.end - span.start);
        let load = match self.busy {
            Some(busy) if seconds > 0.0 => Some((busy / seconds).min(1.0)),
            _ => None,
        };
        Summary {
            frames: self.frames,
            damaged: self.damaged,
            seconds,
            load,
            stations: self.stations.clone(),
        }
    }
}
