//! `bitbus station --probe`: reads each point once, and shows what was sent and heard.

use crate::exit::AfterResult;
use crate::output::Output;
use crate::output::text::Text;
use anyhow::bail;
use bitbus::printable;
use bitbus_branch::config::Bench;
use bitbus_branch::{Direction, Overload, Probed};
use bitbus_service::internal::report::ValueReport;
use bitbus_service::internal::{Outcome, Problem};
use serde::Serialize;

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Traffic {
    Sent(String),
    Heard(String),
}

/// One question to an instrument, and the points that its answer gives.
#[derive(Serialize)]
struct Exchange {
    instrument: String,
    traffic: Vec<Traffic>,
    points: Vec<ValueReport>,
    seconds: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    overload: Option<OverloadReport>,
}

#[derive(Serialize)]
struct OverloadReport {
    load: f64,
    input_age_seconds: Option<f64>,
}

impl From<Overload> for OverloadReport {
    fn from(overload: Overload) -> Self {
        Self {
            load: overload.load,
            input_age_seconds: overload.input_age.map(|age| age.as_secs_f64()),
        }
    }
}

impl Exchange {
    fn new(station: u8, probed: Probed) -> Self {
        let mut traffic = Vec::new();
        for (direction, text) in probed.traffic {
            traffic.push(match direction {
                Direction::Sent => Traffic::Sent(text),
                Direction::Heard => Traffic::Heard(text),
            });
        }

        let mut points = Vec::new();
        for (info, sample) in probed.points {
            points.push(match sample {
                Ok(datum) => ValueReport::holding(station, &info, &datum),
                Err(reason) => ValueReport::new(station, &info, (Err(reason), None)),
            });
        }

        Self {
            instrument: probed.instrument,
            traffic,
            points,
            seconds: probed.took.as_secs_f64(),
            overload: probed.overload.map(OverloadReport::from),
        }
    }
}

impl Text for Exchange {
    fn text(&self) -> String {
        let instrument = &self.instrument;
        let mut lines = Vec::new();
        for traffic in &self.traffic {
            let line = match traffic {
                Traffic::Sent(text) => format!("    {instrument} > {text}"),
                Traffic::Heard(text) => format!("    {instrument} < {text}"),
            };
            lines.push(printable(&line));
        }
        lines.extend(self.points.iter().map(Text::text));

        if let Some(overload) = &self.overload {
            lines.push(overload_text(instrument, overload));
        }
        lines.join("\n")
    }
}

fn overload_text(instrument: &str, overload: &OverloadReport) -> String {
    let load = overload.load;
    let mut text =
        format!("{instrument} cannot keep up: its periods ask for {load:.1} times what it can do");
    if let Some(age) = overload.input_age_seconds {
        text += &format!(", so an interlock's input can be {age:.1} s old");
    }
    text + ". Give some points a longer period"
}

pub async fn run(bench: Bench, output: Output) -> anyhow::Result<()> {
    let station = bench.address().get();
    let mut exchanges = Vec::new();
    // Text is shown as it comes, and JSON as one value at the end.
    let mut show = |probed| {
        let exchange = Exchange::new(station, probed);
        if !output.json {
            let _ = output.print(&exchange);
        }
        exchanges.push(exchange);
    };
    bench.probe(&mut show).await;
    if output.json {
        output.print(&exchanges)?;
    }

    let points = exchanges.iter().flat_map(|exchange| &exchange.points);
    let total = points.clone().count();
    let failed = points.filter(|point| point.value.is_none()).count();
    let reason = if total == 0 {
        "no point is read from an instrument, so there is nothing to probe".to_owned()
    } else if failed > 0 {
        format!("{failed} of {total} points cannot be read")
    } else {
        return Ok(());
    };
    bail!(AfterResult(Problem::new(Outcome::Failed, reason)))
}
