//! Finds points by words, as the page's filter does.

use crate::lab::Lab;
use bitbus::Address;
use bitbus_core::internal::lock;
use serde::Deserialize;
use std::collections::HashMap;

const MAX_WORDS: usize = 16;

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct Search {
    /// Only those whose name, unit, line or station has each of these words, in either case
    words: Option<String>,
    /// At most this many
    limit: Option<u16>,
}

pub struct Matcher {
    /// In lower case.
    words: Vec<String>,
    /// The stations' names in lower case, by line and address.
    station_names: HashMap<String, HashMap<Address, String>>,
}

impl Search {
    pub fn limit(&self) -> usize {
        self.limit.map_or(usize::MAX, usize::from)
    }

    pub fn matcher(&self, lab: &Lab) -> Matcher {
        let typed = self.words.as_deref().unwrap_or_default();
        let words = typed
            .split_whitespace()
            .take(MAX_WORDS)
            .map(str::to_lowercase)
            .collect();

        let mut station_names = HashMap::new();
        for line in lab.lines() {
            let names = lock(&line.names)
                .iter()
                .map(|(address, name)| (*address, name.to_lowercase()))
                .collect();
            station_names.insert(line.name.clone(), names);
        }
        Matcher {
            words,
            station_names,
        }
    }
}

impl Matcher {
    /// Whether each word is the station's address or line, or is in its name or in one of `texts`.
    pub fn matches(&self, line: &str, station: Address, texts: &[&str]) -> bool {
        let station_name = self
            .station_names
            .get(line)
            .and_then(|names| names.get(&station));
        self.words.iter().all(|word| {
            word.parse() == Ok(station)
                || word.eq_ignore_ascii_case(line)
                || station_name.is_some_and(|name| name.contains(word))
                || texts.iter().any(|text| text.to_lowercase().contains(word))
        })
    }
}
