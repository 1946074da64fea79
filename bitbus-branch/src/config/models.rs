//! Files that describe a model of instrument, for many benches to include.

use bitbus::points::MAX_POINTS;
use bitbus_config::{Entry, Mistake, Sources, Table, nearest};
use std::collections::BTreeMap;
use std::collections::btree_map::Entry::{Occupied, Vacant};
use std::path::{Path, PathBuf};

const VERSION: i64 = 1;
const MAX_INSTRUMENTS: usize = 256;

struct Model {
    instrument: Table,
    points: Vec<Table>,
}

pub(super) fn check_version(file: &Table) -> Result<(), Mistake> {
    match file.find("version") {
        Some(version) if version.whole::<i64>(1, i64::MAX)? != VERSION => Err(version.mistake(
            format!("this program knows version {VERSION}: use a newer bitbus"),
        )),
        _ => Ok(()),
    }
}

/// The tables of the instruments and of the points, with what they inherit. The models' points come
/// first, but for those that the station's file mentions, which stand where it has them.
pub(super) fn expand(
    file: &Table,
    base: &Path,
    sources: &mut Sources,
) -> Result<(Vec<Table>, Vec<Table>), Mistake> {
    let (mut instruments, mut own) = (file.tables("instrument")?, file.tables("point")?);
    let (mut models, mut inherited) = (BTreeMap::<PathBuf, Model>::new(), Vec::new());
    if let Some(extra) = instruments.get(MAX_INSTRUMENTS) {
        return Err(extra.mistake(format!(
            "a station has at most {MAX_INSTRUMENTS} instruments"
        )));
    }
    for instrument in &mut instruments {
        let Some(entry) = instrument.find("model") else {
            continue;
        };
        let model = match models.entry(entry.path(base)?) {
            Occupied(known) => known.into_mut(),
            Vacant(place) => {
                let model = read(entry, place.key(), sources)?;
                place.insert(model)
            }
        };
        let name = instrument.needed("name")?.typed()?;
        let prefix = instrument
            .get("prefix", Entry::exact_text)?
            .unwrap_or_default();
        for mut point in model.points.iter().cloned() {
            let full_name = format!("{prefix}{}", point.needed("name")?.typed()?);
            let says = |table: &Table, key, text: &str| {
                table
                    .find(key)
                    .map(|it| it.typed().is_ok_and(|it| it == text))
            };
            let is_meant = |it: &&mut Table| {
                says(it, "name", &full_name) == Some(true)
                    && says(it, "instrument", &name) != Some(false)
            };
            point.set("instrument", name.clone());
            point.set("name", full_name.clone());
            match own.iter_mut().find(is_meant) {
                Some(table) => table.inherit(&point),
                None => inherited.push(point),
            }
        }
        if inherited.len() > MAX_POINTS {
            return Err(instrument.mistake(format!("a station has at most {MAX_POINTS} points")));
        }
        instrument.inherit(&model.instrument);
    }
    for table in own
        .iter()
        .filter(|it| it.find("instrument").is_none() && it.find("value").is_none())
    {
        // It would become the station's own, and its range or safe value would guard nothing.
        let (entry, names) = (
            table.needed("name")?,
            inherited
                .iter()
                .filter_map(|it| it.find("name")?.text().ok()),
        );
        let name = entry.typed()?;
        if let Some(meant) = names
            .clone()
            .find(|it| it.ends_with(&name))
            .or_else(|| nearest(&name, names))
        {
            let advice = "If the station itself holds this point, give it a value";
            return Err(entry.mistake(format!(
                "no model has this point: did you mean {meant:?}? {advice}"
            )));
        }
    }
    inherited.extend(own);
    Ok((instruments, inherited))
}

fn read(mention: &Entry, path: &Path, sources: &mut Sources) -> Result<Model, Mistake> {
    let text = bitbus::files::read_text(path)
        .map_err(|error| mention.mistake(format!("cannot read {}: {error}", path.display())))?;
    let file = Table::parse(sources, path, &text)?;
    check_version(&file)?;
    file.only("a model", &[&["version", "instrument", "point"]])?;
    let Ok([instrument]) = <[Table; 1]>::try_from(file.tables("instrument")?) else {
        return Err(mention.mistake(format!("{} needs one [instrument] table", path.display())));
    };
    if let Some(entry) = ["name", "model", "prefix"]
        .into_iter()
        .find_map(|key| instrument.find(key))
    {
        return Err(entry.mistake("this belongs in the station's file: leave it out of the model"));
    }
    Ok(Model {
        instrument,
        points: file.tables("point")?,
    })
}
