//! Finds points by words, as the page's filter does.

use crate::lab::Lab;
use crate::sync::lock;
use bitbus::Address;
use serde::Deserialize;
use std::collections::BTreeMap;
use utoipa::IntoParams;

const MAX_WORDS: usize = 16;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Search {
    /// Only those whose name, unit, line or station has each of these words, in either case
    words: Option<String>,
    /// At most this many
    limit: Option<u16>,
}

pub struct Matcher {
    words: Vec<String>,
    /// By line and station, in lower case.
    names: BTreeMap<String, BTreeMap<Address, String>>,
}

impl Search {
    pub fn limit(&self) -> usize {
        self.limit.map_or(usize::MAX, usize::from)
    }

    pub fn matcher(&self, lab: &Lab) -> Matcher {
        let words = self
            .words
            .iter()
            .flat_map(|it| it.split_whitespace())
            .take(MAX_WORDS)
            .map(str::to_lowercase)
            .collect();
        let names = lab.lines().into_iter().map(|line| {
            let names = lock(&line.names)
                .iter()
                .map(|(address, name)| (*address, name.to_lowercase()))
                .collect();
            (line.name.clone(), names)
        });
        Matcher {
            words,
            names: names.collect(),
        }
    }
}

impl Matcher {
    pub fn matches(&self, line: &str, station: Address, texts: &[&str]) -> bool {
        let name = self.names.get(line).and_then(|names| names.get(&station));
        self.words.iter().all(|word| {
            word.parse() == Ok(station)
                || word.eq_ignore_ascii_case(line)
                || name.is_some_and(|name| name.contains(word))
                || texts.iter().any(|text| text.to_lowercase().contains(word))
        })
    }
}
