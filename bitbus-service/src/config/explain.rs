//! `--check --explain`: the rule that results for a point, and the rules that it is made of.

use super::checked::Config;
use bitbus::ConfigError;
use bitbus::monitor::Rule;

/// `point` is `STATION/POINT`, where the station is a name, an address or `LINE:ADDRESS`.
pub fn explain(config: &Config, point: &str) -> Result<String, ConfigError> {
    let (place, name) = point
        .split_once('/')
        .ok_or_else(|| ConfigError::new("write the station and the point, as in 7/temperature"))?;
    let (only, station) = place
        .split_once(':')
        .map_or((None, place), |(line, it)| (Some(line), it));
    let lines = config
        .lines
        .iter()
        .filter(|it| only.is_none_or(|only| it.shown_name().eq_ignore_ascii_case(only)));
    let mut text = Vec::new();
    for (line, address) in lines.filter_map(|line| Some((line, line.station(station)?))) {
        text.push(format!(
            "on {}, {}",
            line.shown_name(),
            Rule::resulting(&line.rules, address, name)
        ));
        let covering: Vec<_> = line
            .rules
            .iter()
            .filter(|rule| rule.covers(address, name))
            .collect();
        text.extend(covering.iter().map(|rule| format!("  from {rule}")));
        text.extend(
            covering
                .is_empty()
                .then(|| "  no rule matches this name, so it has no limits".to_owned()),
        );
    }
    match text.is_empty() {
        true => Err(ConfigError::new(format!(
            "no listed station is called {place:?}: give its address or its name"
        ))),
        false => Ok(text.join("\n")),
    }
}
