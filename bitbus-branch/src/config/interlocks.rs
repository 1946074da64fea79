//! The `[[interlock]]` tables.

use super::points::Points;
use super::safety::{doubt, is_blind};
use bitbus::Interlock;
use bitbus::station::StationBuilder;
use bitbus_config::{Entry, Mistake, Table};
use std::collections::BTreeSet;
use std::time::Duration;

const INTERLOCK_KEYS: [&str; 8] = [
    "point",
    "above",
    "below",
    "when",
    "set",
    "name",
    "stale_after",
    "ride_through",
];

/// The names of the points that interlocks watch.
pub(super) fn inputs(file: &Table) -> Result<BTreeSet<String>, Mistake> {
    let mut names = BTreeSet::new();
    for table in file.tables("interlock")? {
        names.extend(table.get("point", Entry::typed)?);
    }
    Ok(names)
}

pub(super) fn add(
    mut builder: StationBuilder,
    file: &Table,
    points: &Points,
    warnings: &mut Vec<Mistake>,
) -> Result<StationBuilder, Mistake> {
    let mut names = BTreeSet::new();
    for table in file.tables("interlock")? {
        builder = builder.interlock(interlock(&table, points, warnings)?);
        if let Some(entry) = table.find("name")
            && (points.place(entry.text()?, entry).is_ok()
                || !names.insert(entry.text()?.to_owned()))
        {
            return Err(entry.mistake("a point or another interlock has this name: choose another"));
        }
    }
    Ok(builder)
}

fn interlock(
    table: &Table,
    points: &Points,
    warnings: &mut Vec<Mistake>,
) -> Result<Interlock, Mistake> {
    table.only("an interlock", &[&INTERLOCK_KEYS])?;
    let mention = table.needed("point")?;
    let place = points.place(&mention.typed()?, mention)?;
    let input = &points.all[place];
    let mut interlock = table.apply(
        Interlock::on(&input.info().name),
        "name",
        Entry::text,
        Interlock::name,
    )?;
    interlock = table.apply(interlock, "above", Entry::number, Interlock::above)?;
    interlock = table.apply(interlock, "below", Entry::number, Interlock::below)?;
    interlock = table.apply(interlock, "when", Entry::typed, Interlock::when)?;
    interlock = table.apply(
        interlock,
        "stale_after",
        Entry::time,
        Interlock::stale_after,
    )?;
    interlock = table.apply(
        interlock,
        "ride_through",
        Entry::time,
        Interlock::ride_through,
    )?;
    for entry in &table.needed("set")?.table()?.entries {
        let target = points.target(entry)?;
        interlock = interlock.set(&target.name, points.setting(entry)?);
        if let Some(doubt) = doubt(points, points.place(&target.name, entry)?) {
            warnings.push(entry.mistake(doubt));
        }
    }
    interlock
        .check(&points.all)
        .map_err(|error| table.mistake(error))?;
    if table.find("stale_after").is_some() {
        return Ok(interlock);
    }
    let Some(stale_after) = usual_stale_after(points, place) else {
        return Err(mention.mistake(
            "no instrument is read for this point: say with stale_after how often it is written",
        ));
    };
    let ride_through = table.get("ride_through", Entry::time)?.unwrap_or_default();
    Ok(interlock.stale_after(stale_after + ride_through))
}

/// `None` if no instrument is read for this point.
fn usual_stale_after(points: &Points, place: usize) -> Option<Duration> {
    if is_blind(points, place) {
        return None;
    }
    let input = &points.all[place];
    let period = input.sampling_period()?;
    let timeout = points.timeouts[place]?;
    let queueing = points
        .queueing
        .get(&input.info().name)
        .copied()
        .unwrap_or_default();
    // One question that goes unanswered costs the instrument three timeouts.
    Some(3 * period + 4 * timeout.max(Duration::from_secs(1)) + queueing)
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
        let inputs = (0..watched).map(|number| format!("t{number}")).collect();
        let instruments = Instruments::new(&file.tables("instrument")?, &mut Vec::new())?;
        let points = Points::new(file.tables("point")?, instruments, &inputs, &mut Vec::new())?;
        Ok(usual_stale_after(&points, 0))
    }

    #[test]
    fn an_input_may_wait_for_the_other_inputs_on_its_port() {
        for (watched, seconds) in [(1, 7), (20, 45), (21, 27)] {
            assert_eq!(
                stale_after(watched).ok(),
                Some(Some(Duration::from_secs(seconds)))
            );
        }
    }
}
