//! The `[safety]` and `[[interlock]]` tables.

use super::points::Points;
use bitbus::station::StationBuilder;
use bitbus::{Interlock, Safety};
use bitbus_config::{Entry, Mistake, Table};
use std::collections::BTreeSet;
use std::time::Duration;

const INTERLOCK_KEYS: [&str; 8] =
    ["point", "above", "below", "when", "set", "name", "stale_after", "ride_through"];

pub(super) fn add(
    mut builder: StationBuilder,
    file: &Table,
    points: &Points,
    warnings: &mut Vec<Mistake>,
) -> Result<StationBuilder, Mistake> {
    let (safety, is_ever) = safety(file, points)?;
    let safe_values =
        (0..).zip(&points.tables).filter_map(|(place, it)| Some((place, it.find("safe")?)));
    for (number, (place, entry)) in safe_values.enumerate() {
        if number == 0 && !is_ever {
            warnings.push(
                entry.mistake("no safe value is ever written: add [safety] with a master_timeout"),
            );
        }
        warnings.extend(doubt(points, place).map(|it| entry.mistake(it)));
    }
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
    Ok(builder.safety(safety))
}

/// Why writing this point may not protect anything.
fn doubt(points: &Points, place: usize) -> Option<&'static str> {
    let first_word =
        points.tables[place].find("words").and_then(|it| it.list().first()?.typed().ok());
    if points.timeouts[place].is_none() {
        Some("this switches nothing, since the point has no instrument")
    } else if is_blind(points, place) {
        Some("nothing can confirm this, since the point is not read: give it the key read")
    } else if first_word.is_some_and(|it| ["on", "true", "start"].contains(&&*it.to_lowercase())) {
        Some("the point's words seem reversed: the first is the one for false")
    } else {
        None
    }
}

/// Whether it is written to an instrument and never read.
fn is_blind(points: &Points, place: usize) -> bool {
    points.timeouts[place].is_some()
        && points.tables[place].find("write").is_some()
        && points.tables[place].find("read").is_none()
}

/// Also says whether the safe state is ever wanted.
fn safety(file: &Table, points: &Points) -> Result<(Safety, bool), Mistake> {
    let Some(table) = file.get("safety", Entry::table)? else { return Ok((Safety::new(), false)) };
    table.only("[safety]", &[&["master_timeout", "on_stop", "on_reset", "on_exit"]])?;
    let on_stop = table.get("on_stop", Entry::flag)?.unwrap_or(false);
    let on_reset = table.get("on_reset", Entry::flag)?.unwrap_or(false);
    let on_exit = table.get("on_exit", Entry::flag)?.unwrap_or(on_stop);
    let safety = Safety::new().on_stop(on_stop).on_reset(on_reset).on_shutdown(on_exit);
    let safety = table.apply(safety, "master_timeout", Entry::time, Safety::master_timeout)?;
    let timeout = table.find("master_timeout");
    safety
        .check(&points.all)
        .map_err(|error| timeout.map_or(table.mistake(&error), |it| it.mistake(&error)))?;
    Ok((safety, timeout.is_some() || on_stop || on_reset || on_exit))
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
        // One question that goes unanswered costs the instrument three timeouts.
        (None, Some((period, timeout))) => {
            Ok(interlock.stale_after(3 * period + 4 * timeout.max(Duration::from_secs(1))))
        }
        (None, None) => Err(mention.mistake(
            "no instrument is read for this point: say with stale_after how often it is written",
        )),
    }
}
