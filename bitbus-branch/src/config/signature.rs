//! What tables mean, in a form that can be compared, so that a reload leaves alone what has not
//! changed. Comments, the order of keys, and how a number or a time is spelt do not count.

use bitbus_config::{Entry, Item, Table};

const TIME_KEYS: [&str; 4] = ["period", "timeout", "pause", "greeting_time"];
/// These only say where other keys come from.
const SOURCE_KEYS: [&str; 2] = ["model", "prefix"];
/// The order of these tables' keys is the order of the point's `words`.
const ORDERED_KEYS: [&str; 2] = ["states", "bits"];

pub(super) fn of(table: &Table) -> String {
    let mut pairs = Vec::new();
    for entry in &table.entries {
        let key = entry.plain_key();
        if !SOURCE_KEYS.contains(&key.as_str()) {
            pairs.push(format!("{key}={}", of_value(entry)));
        }
    }
    pairs.sort_unstable();
    format!("{{{}}}", pairs.join(","))
}

fn of_value(entry: &Entry) -> String {
    let key = entry.plain_key();
    if TIME_KEYS.contains(&key.as_str())
        && let Ok(time) = entry.time()
    {
        return format!("{time:?}");
    }
    match &entry.item {
        Item::Text(text) => format!("{text:?}"),
        Item::Integer(number) => number.to_string(),
        Item::Float(number) => number.to_string(),
        Item::Boolean(flag) => flag.to_string(),
        Item::List(items) => {
            let items: Vec<String> = items.iter().map(of_value).collect();
            format!("[{}]", items.join(","))
        }
        Item::Table(table) if ORDERED_KEYS.contains(&key.as_str()) => {
            let of_label = |label: &Entry| format!("{:?}={:?}", label.key, label.typed().ok());
            let labels: Vec<String> = table.entries.iter().map(of_label).collect();
            format!("{{{}}}", labels.join(","))
        }
        Item::Table(table) => of(table),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use bitbus_config::Sources;

    fn signature(text: &str) -> String {
        let table = Table::parse(&mut Sources::default(), "station.toml".as_ref(), text);
        of(&table.unwrap())
    }

    #[test]
    fn only_the_meaning_counts() {
        let usual = signature("read = 'V?'\nperiod = 1\nrange = [0, 5]\nsync_query = 'A'");
        let respelt = "# A note\nSync-Query = \"A\"\nrange = [0.0, 5]\nperiod = '1s'\nread = 'V?'";
        assert_eq!(signature(respelt), usual);
        assert_ne!(signature(&respelt.replace("5]", "6]")), usual);
        assert_ne!(
            signature("states = { a = 1, b = 2 }"),
            signature("states = { b = 2, a = 1 }")
        );
    }
}
