//! The `[[interlock]]` tables.

use super::points::Points;
use super::safety::{doubt, is_blind};
use bitbus::Interlock;
use bitbus::station::StationBuilder;
use bitbus_config::{Entry, Mistake, Table};
use std::collections::BTreeSet;
use std::time::Duration;

const INTERLOCK_KEYS: [&str; 8] =
    ["point", "above", "below", "when", "set", "name", "stale_after", "ride_through"];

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
    let mut interlock =
        table.apply(Interlock::on(&input.info().name), "name", Entry::text, Interlock::name)?;
    interlock = table.apply(interlock, "above", Entry::number, Interlock::above)?;
    interlock = table.apply(interlock, "below", Entry::number, Interlock::below)?;
    interlock = table.apply(interlock, "when", Entry::typed, Interlock::when)?;
    interlock = table.apply(interlock, "stale_after", Entry::time, Interlock::stale_after)?;
    interlock = table.apply(interlock, "ride_through", Entry::time, Interlock::ride_through)?;
    for entry in &table.needed("set")?.table()?.entries {
        let target = points.target(entry)?;
        interlock = interlock.set(&target.name, points.setting(entry)?);
        warnings
            .extend(doubt(points, points.place(&target.name, entry)?).map(|it| entry.mistake(it)));
    }
    interlock.check(&points.all).map_err(|error| table.mistake(error))?;
    let sampling =
        input.sampling_period().zip(points.timeouts[place]).filter(|_| !is_blind(points, place));
    match (table.find("stale_after"), sampling) {
        (Some(_), _) => Ok(interlock),
        (None, Some((period, timeout))) => {
            // One question that goes unanswered costs the instrument three timeouts.
            let usual = 3 * period + 4 * timeout.max(Duration::from_secs(1));
            let queueing = points.queueing.get(&input.info().name).copied().unwrap_or_default();
            let ride_through = table.get("ride_through", Entry::time)?.unwrap_or_default();
            Ok(interlock.stale_after(usual + queueing + ride_through))
        }
        (None, None) => Err(mention.mistake(
            "no instrument is read for this point: say with stale_after how often it is written",
        )),
    }
}
