//! A `[[forward]]` table.

use super::notify::{Url, check_headers};
use bitbus_config::{Mistake, Parsed};
use serde::Deserialize;
use std::collections::BTreeMap;
use toml::Spanned;
use ureq::http::HeaderMap;

const MAX_FORWARDS: usize = 16;

#[derive(Clone, PartialEq)]
pub struct ForwardConfig {
    /// No other has it. How far it has got is remembered by it.
    pub name: String,
    /// The tag that tells this master's samples from another's.
    pub lab: String,
    pub url: Url,
    pub headers: HeaderMap,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ForwardTable {
    name: Option<String>,
    url: Parsed<Url>,
    headers: Option<Spanned<BTreeMap<String, Parsed<String>>>>,
}

/// A table with no name is known by its place, so that a mended URL still gets what it has missed.
pub fn check_forwards(
    tables: &[Spanned<ForwardTable>],
    lab: &str,
    has_history: bool,
) -> Result<Vec<ForwardConfig>, Mistake> {
    let mut forwards = Vec::<ForwardConfig>::new();
    for (place, spanned) in (1..).zip(tables) {
        let table = spanned.get_ref();
        let name = table
            .name
            .as_deref()
            .map_or(format!("{place}"), |name| bitbus::printable(name.trim()));
        if !has_history {
            return Err(Mistake::at(
                spanned,
                "samples are forwarded from the history: enable it under [history]",
            ));
        } else if place > MAX_FORWARDS
            || name.len() > 64
            || forwards.iter().any(|other| other.name == name)
        {
            return Err(Mistake::at(
                spanned,
                "there may be 16 of these, each with its own name of up to 64 bytes",
            ));
        }
        let headers = table
            .headers
            .as_ref()
            .map(check_headers)
            .transpose()?
            .unwrap_or_default();
        forwards.push(ForwardConfig {
            name,
            lab: lab.to_owned(),
            url: table.url.0.clone(),
            headers,
        });
    }
    Ok(forwards)
}
