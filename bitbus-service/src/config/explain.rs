//! `--check --explain`: a point's effective rule, and the rules that it is made of.

use super::checked::{Config, find_stations};
use bitbus::ConfigError;
use bitbus::monitor::Rule;

/// `point` is `STATION/POINT`, where the station is a name, an address or `LINE:ADDRESS`.
///
/// # Errors
///
/// If `point` has another form, or no line lists that station.
pub fn explain(config: &Config, point: &str) -> Result<String, ConfigError> {
    let Some((station, name)) = point.split_once('/') else {
        return Err(ConfigError::new(
            "write the station and the point, as in 7/temperature",
        ));
    };
    let stations = find_stations(&config.lines, station);
    if stations.is_empty() {
        return Err(ConfigError::new(format!(
            "no listed station is called {station:?}: give its address or its name"
        )));
    }

    let mut text = Vec::new();
    for (line, address) in stations {
        let effective = Rule::resulting(&line.rules, address, name);
        text.push(format!("on {}, {effective}", line.shown_name()));

        let mut is_covered = false;
        for rule in &line.rules {
            if rule.covers(address, name) {
                text.push(format!("  from {rule}"));
                is_covered = true;
            }
        }
        if !is_covered {
            text.push("  no rule matches this name, so it has no limits".to_owned());
        }
    }
    Ok(text.join("\n"))
}
