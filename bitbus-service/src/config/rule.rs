//! A `[[point]]` table, which becomes a rule of each line that it concerns.

use super::checked::LineConfig;
use bitbus::Address;
use bitbus::monitor::{Limits, Rule};
use bitbus_config::{Entry, Mistake, Table};

const KEYS: [&str; 11] = [
    "name",
    "line",
    "station",
    "period",
    "peaks",
    "latches",
    "time_constant",
    "second_time_constant",
    "split",
    "warning",
    "alarm",
];
const LIMIT_KEYS: [&str; 7] = [
    "low",
    "high",
    "hysteresis",
    "flags",
    "errors",
    "within",
    "smoothed",
];

pub(super) fn add(table: &Table, lines: &mut [LineConfig]) -> Result<(), Mistake> {
    let mut rule = read(table)?;
    let line_name = table.get("line", Entry::exact_text)?;
    let station = table.get("station", Entry::joined)?;

    // An address may be on several lines, but a station's name is on one.
    let names_a_station = station
        .as_ref()
        .is_some_and(|text| text.parse::<Address>().is_err());
    if line_name.is_some() || names_a_station {
        rule = rule.for_one_line();
    }

    let mut is_line_found = false;
    let mut is_added = false;
    for line in lines {
        if line_name.is_some_and(|name| !line.is_called(name)) {
            continue;
        }
        is_line_found = true;
        let mut rule = rule.clone();
        if let Some(text) = &station {
            let Some(address) = line.station(text) else {
                continue;
            };
            rule = rule.station(address);
        }
        line.rules.push(rule);
        is_added = true;
    }

    if !is_line_found {
        let entry = table.needed("line")?;
        return Err(entry.mistake("no line has this name: check it against the [[line]] tables"));
    }
    if !is_added {
        let entry = table.needed("station")?;
        return Err(entry.mistake("no listed station has this address or name: check it"));
    }
    Ok(())
}

/// The rule, not yet confined to a line or a station.
fn read(table: &Table) -> Result<Rule, Mistake> {
    table.expect_keys(&KEYS)?;
    let mut rule = Rule::new(table.needed("name")?.exact_text()?);
    if let Some(entry) = table.find("period") {
        rule = rule.period(entry.time()?);
    }
    if table.is_on("peaks")? {
        rule = rule.peaks();
    }
    if table.is_on("latches")? {
        rule = rule.latches();
    }
    if let Some(entry) = table.find("split") {
        rule = rule.split(unsigned(entry)?);
    }

    match (
        table.find("time_constant"),
        table.find("second_time_constant"),
    ) {
        (None, None) => {}
        (Some(first), None) => rule = rule.time_constant(seconds(first)?),
        (Some(first), Some(second)) => {
            rule = rule.time_constants(seconds(first)?, seconds(second)?);
        }
        (None, Some(second)) => {
            return Err(second.mistake("give time_constant too, for the first stage"));
        }
    }

    if let Some(entry) = table.find("warning") {
        rule = rule.warning(limits(entry.table()?)?);
    }
    if let Some(entry) = table.find("alarm") {
        rule = rule.alarm(limits(entry.table()?)?);
    }
    rule.check().map_err(|error| table.mistake(error))?;
    Ok(rule)
}

fn limits(table: &Table) -> Result<Limits, Mistake> {
    table.expect_keys(&LIMIT_KEYS)?;
    let hysteresis = table.get("hysteresis", Entry::float)?.unwrap_or(0.0);
    let flags = table.get("flags", unsigned)?.unwrap_or(0);
    let errors = table.get("errors", unsigned)?.unwrap_or(1);
    let within = table.get("within", Entry::time)?.unwrap_or_default();

    let mut limits = Limits::new()
        .hysteresis(hysteresis)
        .flags(flags)
        .rate(errors, within);
    if table.is_on("smoothed")? {
        limits = limits.smoothed();
    }
    if let Some(entry) = table.find("low") {
        limits = limits.low(entry.float()?);
    }
    if let Some(entry) = table.find("high") {
        limits = limits.high(entry.float()?);
    }
    Ok(limits)
}

fn unsigned(entry: &Entry) -> Result<u32, Mistake> {
    entry.whole(0..=u32::MAX.into())
}

fn seconds(entry: &Entry) -> Result<f64, Mistake> {
    Ok(entry.time()?.as_secs_f64())
}
