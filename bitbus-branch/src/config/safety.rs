//! The `[safety]` table, and what is doubtful about the points' safe and kept values.

use super::points::Points;
use bitbus::Safety;
use bitbus_config::{Entry, Mistake, Table};

const KEYS: [&str; 6] = [
    "master_timeout",
    "on_stop",
    "on_reset",
    "on_exit",
    "on_crash",
    "keep_within",
];

/// What the file says of the safe state.
#[derive(Default)]
pub(super) struct SafetyTable {
    pub safety: Safety,
    /// Whether the safe state is ever wanted.
    pub is_ever: bool,
    /// An output would stay as it is when the station stops, and the file does not say so.
    pub leaves_exit_unsaid: bool,
}

pub(super) fn read(
    file: &Table,
    points: &Points,
    warnings: &mut Vec<Mistake>,
) -> Result<SafetyTable, Mistake> {
    let table = file.get("safety", Entry::table)?;
    let mut read = match table {
        Some(table) => read_table(table, points)?,
        None => SafetyTable {
            leaves_exit_unsaid: true,
            ..SafetyTable::default()
        },
    };
    let mut has_safe_values = false;
    for (place, point) in points.tables.iter().enumerate() {
        let Some(entry) = point.find("safe") else {
            continue;
        };
        if !has_safe_values && !read.is_ever {
            let advice = "no safe value is ever written: add [safety] with a master_timeout";
            warnings.push(entry.mistake(advice));
        }
        has_safe_values = true;
        warnings.extend(doubt(points, place).map(|doubt| entry.mistake(doubt)));
    }

    read.leaves_exit_unsaid &= (0..points.all.len()).any(|place| is_output(points, place));
    let warning =
        |advice: &str| table.map_or(Mistake::anywhere(advice), |table| table.mistake(advice));
    if read.leaves_exit_unsaid {
        let first = if has_safe_values {
            ""
        } else {
            "give them a safe value, and "
        };
        warnings.push(warning(&format!(
            "when the station stops, outputs stay as they are and no interlock guards them: \
             {first}add on_exit = true to [safety]. If that is meant, add on_exit = false"
        )));
    }
    if has_safe_values && table.is_none_or(|table| table.find("on_crash").is_none()) {
        warnings.push(warning(
            "when the station starts after a crash, outputs stay as they are: \
             add on_crash = true to [safety]. If that is meant, add on_crash = false",
        ));
    }
    warnings.extend(switch_kept_alone(points));
    Ok(read)
}

fn read_table(table: &Table, points: &Points) -> Result<SafetyTable, Mistake> {
    table.only("[safety]", &[&KEYS])?;
    let on_stop = table.get("on_stop", Entry::flag)?.unwrap_or(false);
    let on_reset = table.get("on_reset", Entry::flag)?.unwrap_or(false);
    let on_crash = table.get("on_crash", Entry::flag)?.unwrap_or(false);
    let said_on_exit = table.get("on_exit", Entry::flag)?;
    let on_exit = said_on_exit.unwrap_or(on_stop);

    let mut safety = Safety::new().on_stop(on_stop).on_reset(on_reset);
    safety = safety.on_shutdown(on_exit).on_crash(on_crash);
    safety = table.apply(
        safety,
        "master_timeout",
        Entry::time,
        Safety::master_timeout,
    )?;
    safety = table.apply(safety, "keep_within", Entry::time, Safety::keep_within)?;
    let timeout = table.find("master_timeout");
    if let Err(error) = safety.check(&points.all) {
        return Err(timeout.map_or(table.mistake(&error), |entry| entry.mistake(&error)));
    }
    Ok(SafetyTable {
        safety,
        is_ever: timeout.is_some() || on_stop || on_reset || on_exit || on_crash,
        leaves_exit_unsaid: said_on_exit.is_none() && !on_stop,
    })
}

/// Whether it is written to an instrument.
fn is_output(points: &Points, place: usize) -> bool {
    points.timeouts[place].is_some() && points.all[place].info().writable
}

/// A switch that is kept without its instrument's settings would go on with whatever those are.
fn switch_kept_alone(points: &Points) -> Option<Mistake> {
    let keep = |place: usize| {
        points.tables[place]
            .find("keep")
            .filter(|entry| entry.flag().is_ok_and(|keep| keep))
    };
    let instrument = |place: usize| points.tables[place].find("instrument")?.typed().ok();
    let is_switch = |place: usize| points.all[place].info().is_state();
    let outputs = || (0..points.all.len()).filter(|&place| is_output(points, place));
    for switch in outputs().filter(|&place| is_switch(place)) {
        let Some(entry) = keep(switch) else { continue };
        let is_left_out = |&place: &usize| {
            let is_unsaid = points.tables[place].find("keep").is_none();
            is_unsaid && !is_switch(place) && instrument(place) == instrument(switch)
        };
        if let Some(setting) = outputs().find(is_left_out) {
            let name = &points.all[setting].info().name;
            return Some(entry.mistake(format!(
                "after a restart this is switched on whatever {name} is: give {name} keep = true, or if that is meant keep = false"
            )));
        }
    }
    None
}

/// Why writing this point may not protect anything.
pub(super) fn doubt(points: &Points, place: usize) -> Option<&'static str> {
    let first_word = points.tables[place]
        .find("words")
        .and_then(|it| it.list().first()?.typed().ok());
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
