//! The `[[interlock]]` tables.

use super::points::{DeclaredPoint, Points};
use super::safety::why_it_may_not_protect;
use bitbus::Interlock;
use bitbus_config::{Entry, Mistake, Table};
use std::collections::HashSet;
use std::time::Duration;

const KEYS: [&str; 8] = [
    "point",
    "above",
    "below",
    "when",
    "set",
    "name",
    "stale_after",
    "ride_through",
];
/// A shorter timeout does not shorten the default of `stale_after`.
const MIN_ALLOWED_TIMEOUT: Duration = Duration::from_secs(1);

/// The names of the points that interlocks watch.
pub(super) fn inputs(file: &Table) -> Result<HashSet<String>, Mistake> {
    let mut names = HashSet::new();
    for table in file.tables("interlock")? {
        names.extend(table.get("point", Entry::typed)?);
    }
    Ok(names)
}

pub(super) fn read_all(
    file: &Table,
    points: &Points,
    warnings: &mut Vec<Mistake>,
) -> Result<Vec<Interlock>, Mistake> {
    let mut interlocks = Vec::new();
    let mut names = HashSet::new();
    for table in file.tables("interlock")? {
        interlocks.push(read(table, points, warnings)?);

        // An interlock's state is a point, under the interlock's name.
        if let Some(entry) = table.find("name") {
            let name = entry.text()?;
            let is_new = names.insert(name);
            if !is_new || points.has(name) {
                return Err(
                    entry.mistake("a point or another interlock has this name: choose another")
                );
            }
        }
    }
    Ok(interlocks)
}

fn read(table: &Table, points: &Points, warnings: &mut Vec<Mistake>) -> Result<Interlock, Mistake> {
    table.only("an interlock", &[&KEYS])?;
    let mention = table.needed("point")?;
    let input = points.find(&mention.typed()?, mention)?;
    let mut interlock = with_conditions(table, Interlock::on(&input.info().name))?;

    for entry in &table.needed("set")?.table()?.entries {
        let target = points.target(entry)?;
        interlock = interlock.set(&target.info().name, points.setting(entry)?);
        if let Some(reason) = why_it_may_not_protect(target) {
            warnings.push(entry.mistake(reason));
        }
    }
    interlock
        .check(&points.all())
        .map_err(|error| table.mistake(error))?;

    if table.has("stale_after") {
        return Ok(interlock);
    }
    let Some(stale_after) = default_stale_after(points, input) else {
        return Err(mention.mistake(
            "no instrument is read for this point: say with stale_after how often it is written",
        ));
    };
    let ride_through = table.get("ride_through", Entry::time)?.unwrap_or_default();
    Ok(interlock.stale_after(stale_after + ride_through))
}

fn with_conditions(table: &Table, mut interlock: Interlock) -> Result<Interlock, Mistake> {
    if let Some(entry) = table.find("name") {
        interlock = interlock.name(entry.text()?);
    }
    if let Some(entry) = table.find("above") {
        interlock = interlock.above(entry.number()?);
    }
    if let Some(entry) = table.find("below") {
        interlock = interlock.below(entry.number()?);
    }
    if let Some(entry) = table.find("when") {
        interlock = interlock.when(entry.typed()?);
    }
    if let Some(entry) = table.find("stale_after") {
        interlock = interlock.stale_after(entry.time()?);
    }
    if let Some(entry) = table.find("ride_through") {
        interlock = interlock.ride_through(entry.time()?);
    }
    Ok(interlock)
}

/// `None` if no instrument is read for this point.
fn default_stale_after(points: &Points, input: &DeclaredPoint) -> Option<Duration> {
    if input.is_write_only() {
        return None;
    }
    let period = input.point.sampling_period()?;
    let timing = &points.timings[input.port?];
    // One question that goes unanswered costs the instrument three timeouts.
    let timeout = timing.timeout.max(MIN_ALLOWED_TIMEOUT);
    Some(3 * period + 4 * timeout + timing.input_queueing)
}

#[cfg(test)]
mod tests {
    use super::super::instruments::Instruments;
    use super::*;
    use bitbus_config::Sources;

    /// Of the first of 21 channels on one instrument.
    fn stale_after(watched: usize) -> Result<Option<Duration>, Mistake> {
        let mut text =
            "[[instrument]]\nname = 'box'\nprotocol = 'text'\nurl = 'tcp://127.0.0.1:1'\n"
                .to_owned();
        for number in 0..21 {
            text +=
                &format!("[[point]]\nname = 't{number}'\ninstrument = 'box'\nread = '{number}?'\n");
        }
        let file = Table::parse(&mut Sources::default(), "station.toml".as_ref(), &text)?;
        let tables = |key| file.tables(key).unwrap().into_iter().cloned().collect();
        let inputs = (0..watched).map(|number| format!("t{number}")).collect();
        let instruments = Instruments::new(tables("instrument"), &mut Vec::new())?;
        let points = Points::new(tables("point"), instruments, &inputs, &mut Vec::new())?;
        Ok(default_stale_after(&points, &points.declared[0]))
    }

    #[test]
    fn an_input_may_wait_for_the_other_inputs_on_its_port() {
        for (watched, seconds) in [(1, 7), (20, 45), (21, 27)] {
            assert_eq!(
                stale_after(watched).unwrap(),
                Some(Duration::from_secs(seconds))
            );
        }
    }
}
