//! `station --probe`: each point once, with the traffic.

use crate::exit::AfterResult;
use crate::output::Output;
use crate::output::text::{List, Text};
use bitbus::printable;
use bitbus_branch::config::Bench;
use bitbus_branch::{Direction, Overload, Probed};
use bitbus_service::internal::report::ValueReport;
use bitbus_service::internal::{Outcome, Problem};
use serde::Serialize;
use std::fmt::{self, Write};

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Traffic {
    Sent(String),
    Heard(String),
}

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
        let input_age_seconds = overload.input_age.map(|age| age.as_secs_f64());
        Self {
            load: overload.load,
            input_age_seconds,
        }
    }
}

impl Exchange {
    fn new(
        station: u8,
        Probed {
            instrument,
            traffic,
            points,
            took,
            overload,
            ..
        }: Probed,
    ) -> Self {
        let traffic = traffic
            .into_iter()
            .map(|(direction, text)| match direction {
                Direction::Sent => Traffic::Sent(text),
                Direction::Heard => Traffic::Heard(text),
            });
        let points = points.into_iter().map(|(info, sample)| match sample {
            Ok(datum) => ValueReport::holding(station, &info, &datum),
            Err(reason) => ValueReport::new(station, &info, (Err(reason), None)),
        });
        Self {
            instrument,
            traffic: traffic.collect(),
            points: points.collect(),
            seconds: took.as_secs_f64(),
            overload: overload.map(OverloadReport::from),
        }
    }
}

impl Text for Exchange {
    fn write(&self, f: &mut String) -> fmt::Result {
        let traffic = self.traffic.iter().map(|traffic| match traffic {
            Traffic::Sent(text) => printable(&format!("    {} > {text}", self.instrument)),
            Traffic::Heard(text) => printable(&format!("    {} < {text}", self.instrument)),
        });
        *f += &traffic
            .chain(self.points.iter().map(Text::text))
            .collect::<Vec<_>>()
            .join("\n");
        if let Some(OverloadReport {
            load,
            input_age_seconds,
        }) = self.overload
        {
            let name = &self.instrument;
            write!(
                f,
                "\n{name} cannot keep up: its periods ask for {load:.1} times what it can do"
            )?;
            if let Some(age) = input_age_seconds {
                write!(f, ", so an interlock's input can be {age:.1} s old")?;
            }
            write!(f, ". Give some points a longer period")?;
        }
        Ok(())
    }
}

pub async fn run(bench: Bench, output: Output) -> anyhow::Result<()> {
    let (station, mut exchanges) = (bench.address().get(), Vec::new());
    let mut show = |probed| {
        let exchange = Exchange::new(station, probed);
        if !output.json {
            let _ = output.print(&exchange);
        }
        exchanges.push(exchange);
    };
    bench.probe(&mut show).await;
    let points = || exchanges.iter().flat_map(|exchange| &exchange.points);
    let (all, failed) = (
        points().count(),
        points().filter(|point| point.value.is_none()).count(),
    );
    if output.json {
        output.print(&List(exchanges))?;
    }
    let problem = match (all, failed) {
        (0, _) => "no point is read from an instrument, so there is nothing to probe".to_owned(),
        (_, 0) => return Ok(()),
        _ => format!("{failed} of {all} points cannot be read"),
    };
    Err(AfterResult(Problem::new(Outcome::Failed, problem)).into())
}
