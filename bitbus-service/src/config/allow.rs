//! An `[[allow]]` table.

use super::checked::LineConfig;
use super::permit::{Permit, Place};
use bitbus_config::{Mistake, Parsed};
use serde::Deserialize;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AllowTable {
    from: Spanned<Parsed<String>>,
    to: Spanned<Parsed<String>>,
    read: Option<Parsed<String>>,
    write: Option<Parsed<String>>,
    call: Option<Parsed<String>>,
}

pub fn check_allow(table: &AllowTable, lines: &[LineConfig]) -> Result<Permit, Mistake> {
    let lists = [&table.read, &table.write, &table.call];
    let unlisted = if lists.iter().all(|it| it.is_none()) {
        "*"
    } else {
        ""
    };
    let names = lists.map(|list| {
        let names = list
            .as_ref()
            .map_or(unlisted, |it| &it.0)
            .split(',')
            .map(str::trim);
        names
            .filter(|it| !it.is_empty())
            .map(str::to_owned)
            .collect()
    });
    Ok(Permit {
        from: place(&table.from, lines)?,
        to: place(&table.to, lines)?,
        names,
    })
}

fn place(written: &Spanned<Parsed<String>>, lines: &[LineConfig]) -> Result<Place, Mistake> {
    let text = &written.get_ref().0;
    let (wanted, station) = text
        .split_once(':')
        .map_or((None, &**text), |(line, station)| (Some(line), station));
    let lines = lines
        .iter()
        .filter(|line| wanted.is_none_or(|it| it.eq_ignore_ascii_case(line.shown_name())));
    let mut found =
        lines.filter_map(|line| Some((line.shown_name().to_owned(), line.station(station)?)));
    match (found.next(), found.next()) {
        (Some(only), None) => Ok(only),
        (Some((line, address)), Some(_)) => Err(Mistake::at(
            written,
            format!("several lines have this station: say which, as in \"{line}:{address}\""),
        )),
        _ => Err(Mistake::at(
            written,
            "no listed station has this address or name: check it",
        )),
    }
}
