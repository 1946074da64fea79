//! The `[safety]` table, and the warnings about the points' safe and kept values.

use super::points::{DeclaredPoint, Points};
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
/// A point's first word is the one for false, so it is hardly one of these.
const WORDS_FOR_TRUE: [&str; 3] = ["on", "true", "start"];

/// What the file says of the safe state.
pub(super) struct DeclaredSafety {
    pub safety: Safety,
    /// Whether anything leads to the safe state.
    pub has_trigger: bool,
    /// An output would stay as it is when the station stops, and the file does not say so.
    pub leaves_exit_unsaid: bool,
}

pub(super) fn read(
    file: &Table,
    points: &Points,
    warnings: &mut Vec<Mistake>,
) -> Result<DeclaredSafety, Mistake> {
    let table = file.get("safety", Entry::table)?;
    let mut declared = match table {
        Some(table) => read_table(table, points)?,
        None => DeclaredSafety {
            safety: Safety::default(),
            has_trigger: false,
            leaves_exit_unsaid: true,
        },
    };
    declared.leaves_exit_unsaid &= points.declared.iter().any(DeclaredPoint::is_output);

    warn_of_safe_values(&declared, points, warnings);
    warn_of_unsaid_keys(&declared, table, points, warnings);
    warnings.extend(switch_kept_alone(points));
    Ok(declared)
}

fn read_table(table: &Table, points: &Points) -> Result<DeclaredSafety, Mistake> {
    table.only("[safety]", &[&KEYS])?;
    let on_stop = table.is_on("on_stop")?;
    let on_reset = table.is_on("on_reset")?;
    let on_crash = table.is_on("on_crash")?;
    let on_exit = table.get("on_exit", Entry::flag)?.unwrap_or(on_stop);

    let mut safety = Safety::new()
        .on_stop(on_stop)
        .on_reset(on_reset)
        .on_shutdown(on_exit)
        .on_crash(on_crash);
    let timeout = table.find("master_timeout");
    if let Some(entry) = timeout {
        safety = safety.master_timeout(entry.time()?);
    }
    if let Some(entry) = table.find("keep_within") {
        safety = safety.keep_within(entry.time()?);
    }
    safety.check(&points.all()).map_err(|error| match timeout {
        Some(entry) => entry.mistake(error),
        None => table.mistake(error),
    })?;

    Ok(DeclaredSafety {
        safety,
        has_trigger: timeout.is_some() || on_stop || on_reset || on_exit || on_crash,
        leaves_exit_unsaid: !table.has("on_exit") && !on_stop,
    })
}

fn warn_of_safe_values(declared: &DeclaredSafety, points: &Points, warnings: &mut Vec<Mistake>) {
    let first_safe_value = points
        .declared
        .iter()
        .find_map(|point| point.table.find("safe"));
    if let Some(entry) = first_safe_value
        && !declared.has_trigger
    {
        let advice = "no safe value is ever written: add [safety] with a master_timeout";
        warnings.push(entry.mistake(advice));
    }
    for point in &points.declared {
        if let Some(entry) = point.table.find("safe")
            && let Some(reason) = why_it_may_not_protect(point)
        {
            warnings.push(entry.mistake(reason));
        }
    }
}

/// Outputs stay as they are by default, and that must be a choice.
fn warn_of_unsaid_keys(
    declared: &DeclaredSafety,
    table: Option<&Table>,
    points: &Points,
    warnings: &mut Vec<Mistake>,
) {
    let warning = |advice: &str| match table {
        Some(table) => table.mistake(advice),
        None => Mistake::anywhere(advice),
    };
    let has_safe_values = points.declared.iter().any(|point| point.table.has("safe"));

    if declared.leaves_exit_unsaid {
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
    if has_safe_values && !table.is_some_and(|table| table.has("on_crash")) {
        warnings.push(warning(
            "when the station starts after a crash, outputs stay as they are: \
             add on_crash = true to [safety]. If that is meant, add on_crash = false",
        ));
    }
}

/// A switch that is kept without its instrument's settings would go on with whatever those are.
fn switch_kept_alone(points: &Points) -> Option<Mistake> {
    let instrument_of = |point: &DeclaredPoint| point.table.find("instrument")?.typed().ok();
    let outputs = points.declared.iter().filter(|point| point.is_output());
    let (switches, settings): (Vec<_>, Vec<_>) = outputs.partition(|point| point.info().is_state());

    for switch in switches {
        let Some(keep) = switch.table.find("keep") else {
            continue;
        };
        if !matches!(keep.flag(), Ok(true)) {
            continue;
        }
        for setting in &settings {
            if !setting.table.has("keep") && instrument_of(setting) == instrument_of(switch) {
                let name = &setting.info().name;
                return Some(keep.mistake(format!(
                    "after a restart this is switched on whatever {name} is: \
                     give {name} keep = true, or if that is meant keep = false"
                )));
            }
        }
    }
    None
}

/// Why an interlock or the safe state may achieve nothing by writing this point.
pub(super) fn why_it_may_not_protect(point: &DeclaredPoint) -> Option<&'static str> {
    if point.port.is_none() {
        return Some("this switches nothing, since the point has no instrument");
    }
    if point.is_write_only() {
        return Some("nothing can confirm this, since the point is not read: give it the key read");
    }
    let first_word = point.table.list("words").first()?.typed().ok()?;
    if WORDS_FOR_TRUE.contains(&first_word.to_lowercase().as_str()) {
        return Some("the point's words seem reversed: the first is the one for false");
    }
    None
}
