//! The `[safety]` table, and the points' safe values.

use super::points::Points;
use bitbus::Safety;
use bitbus::station::StationBuilder;
use bitbus_config::{Entry, Mistake, Table};

pub(super) fn add(
    builder: StationBuilder,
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
    Ok(builder.safety(safety))
}

/// Why writing this point may not protect anything.
pub(super) fn doubt(points: &Points, place: usize) -> Option<&'static str> {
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
pub(super) fn is_blind(points: &Points, place: usize) -> bool {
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
