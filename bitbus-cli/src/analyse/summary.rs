//! `--summary`: a row for each station.

use crate::output::text::Text;
use bitbus_capture::{StationSummary, Summary};
use std::fmt::{self, Write};

impl Text for Summary {
    fn write(&self, f: &mut String) -> fmt::Result {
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
            ..
        } in &self.stations
        {
            let times = response_time.map_or("-".to_owned(), |it| {
                format!(
                    "{:.3}, {:.3}, {:.3}",
                    it.min * 1e3,
                    it.mean * 1e3,
                    it.max * 1e3
                )
            });
            writeln!(
                f,
                "{address:>7} {frames_to:>10} {frames_from:>8} {info_bytes:>10} {retries:>8} {unanswered:>11} {errors:>7}  {times}"
            )?;
        }
        write!(
            f,
            "{} frames in {:.6} s, {} damaged; ",
            self.frames, self.seconds, self.damaged
        )?;
        match self.load {
            Some(load) => write!(f, "line load {:.1}%", 100.0 * load),
            None => write!(
                f,
                "the frames have no durations, so the load is unknown and a response time includes its poll"
            ),
        }
    }
}
