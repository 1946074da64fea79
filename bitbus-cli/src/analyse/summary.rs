//! `--summary`: a row for each station.

use crate::output::text::Text;
use bitbus_capture::{StationSummary, Summary};

const HEADING: &str = "station  frames to     from      bytes  retries  unanswered  errors  response in ms: min, mean, max";

impl Text for Summary {
    fn text(&self) -> String {
        let load = match self.load {
            Some(load) => format!("line load {:.1}%", 100.0 * load),
            None => "the frames have no durations, so the load is unknown and a response time includes its poll".to_owned(),
        };

        let mut lines = vec![HEADING.to_owned()];
        lines.extend(self.stations.iter().map(row));
        lines.push(format!(
            "{} frames in {:.6} s, {} damaged; {load}",
            self.frames, self.seconds, self.damaged
        ));
        lines.join("\n")
    }
}

fn row(station: &StationSummary) -> String {
    let response_times = match station.response_time {
        Some(seconds) => format!(
            "{:.3}, {:.3}, {:.3}",
            seconds.min * 1e3,
            seconds.mean * 1e3,
            seconds.max * 1e3
        ),
        None => "-".to_owned(),
    };
    format!(
        "{:>7} {:>10} {:>8} {:>10} {:>8} {:>11} {:>7}  {response_times}",
        station.address,
        station.frames_to,
        station.frames_from,
        station.info_bytes,
        station.retries,
        station.unanswered,
        station.errors
    )
}
