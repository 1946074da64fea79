//! Files that describe a model of instrument, for many benches to include.
//!
//! A model has one `[instrument]` table and its `[[point]]` tables. They are merged into the
//! station's tables before those are read, and the station's own keys win. So with a model's point
//! `limit`, and `prefix = "b_"` on the instrument, a table with just `name = "b_limit"` and a
//! `range` narrows that point.

use bitbus::points::MAX_POINTS;
use bitbus_config::{Entry, Mistake, Sources, Table, nearest};
use std::collections::HashMap;
use std::path::{Path, PathBuf};

/// Of `station.toml` and of its models.
pub(super) const VERSION: i64 = 1;
const MAX_INSTRUMENTS: usize = 256;

struct Model {
    instrument: Table,
    points: Vec<Table>,
}

/// The station's tables, with what they inherit.
pub(super) struct Expanded {
    pub instruments: Vec<Table>,
    /// The models' points come first, but for those that the station's file mentions, which stand
    /// where it has them.
    pub points: Vec<Table>,
}

pub(super) fn expand(
    file: &Table,
    base: &Path,
    sources: &mut Sources,
) -> Result<Expanded, Mistake> {
    let mut instruments: Vec<Table> = file.tables("instrument")?.into_iter().cloned().collect();
    let mut own_points: Vec<Table> = file.tables("point")?.into_iter().cloned().collect();
    if let Some(extra) = instruments.get(MAX_INSTRUMENTS) {
        return Err(extra.mistake(format!(
            "a station has at most {MAX_INSTRUMENTS} instruments"
        )));
    }

    let mut models = HashMap::<PathBuf, Model>::new();
    let mut points = Vec::new();
    for instrument in &mut instruments {
        let Some(mention) = instrument.find("model") else {
            continue;
        };
        let path = mention.path(base)?;
        if !models.contains_key(&path) {
            models.insert(path.clone(), Model::read(mention, &path, sources)?);
        }
        let model = &models[&path];

        points.extend(model.merge_points(instrument, &mut own_points)?);
        if points.len() > MAX_POINTS {
            return Err(instrument.mistake(format!("a station has at most {MAX_POINTS} points")));
        }
        instrument.inherit(&model.instrument);
    }

    for table in &own_points {
        check_not_misnamed(table, &points)?;
    }
    points.append(&mut own_points);
    Ok(Expanded {
        instruments,
        points,
    })
}

impl Model {
    fn read(mention: &Entry, path: &Path, sources: &mut Sources) -> Result<Self, Mistake> {
        let text = bitbus::files::read_text(path)
            .map_err(|error| mention.mistake(format!("cannot read {}: {error}", path.display())))?;
        let file = Table::parse(sources, path, &text)?;
        file.check_version(VERSION)?;
        file.only("a model", &[&["version", "instrument", "point"]])?;

        let [instrument] = file.tables("instrument")?[..] else {
            return Err(mention.mistake(format!("{} needs one [instrument] table", path.display())));
        };
        for key in ["name", "model", "prefix"] {
            if let Some(entry) = instrument.find(key) {
                return Err(
                    entry.mistake("this belongs in the station's file: leave it out of the model")
                );
            }
        }
        Ok(Self {
            instrument: instrument.clone(),
            points: file.tables("point")?.into_iter().cloned().collect(),
        })
    }

    /// Gives its points to `instrument`. Those that the station's file mentions are merged into
    /// `own_points`, and the others are returned.
    fn merge_points(
        &self,
        instrument: &Table,
        own_points: &mut [Table],
    ) -> Result<Vec<Table>, Mistake> {
        let instrument_name = instrument.needed("name")?.typed()?;
        let prefix = instrument
            .get("prefix", Entry::exact_text)?
            .unwrap_or_default();

        let mut unmentioned = Vec::new();
        for mut point in self.points.iter().cloned() {
            let full_name = format!("{prefix}{}", point.needed("name")?.typed()?);
            point.set("instrument", instrument_name.clone());
            point.set("name", full_name.clone());

            let mention = own_points.iter_mut().find(|own| {
                let may_be_ours =
                    !own.has("instrument") || says(own, "instrument", &instrument_name);
                may_be_ours && says(own, "name", &full_name)
            });
            match mention {
                Some(own) => own.inherit(&point),
                None => unmentioned.push(point),
            }
        }
        Ok(unmentioned)
    }
}

fn says(table: &Table, key: &str, text: &str) -> bool {
    table
        .find(key)
        .is_some_and(|entry| entry.typed().is_ok_and(|written| written == text))
}

/// A table that was meant for a model's point, but misses its name or its prefix, would become a
/// point of the station's own. Its range or safe value would then guard nothing.
fn check_not_misnamed(table: &Table, model_points: &[Table]) -> Result<(), Mistake> {
    if table.has("instrument") || table.has("value") {
        return Ok(());
    }
    let entry = table.needed("name")?;
    let name = entry.typed()?;
    let model_names: Vec<&str> = model_points
        .iter()
        .filter_map(|point| point.find("name")?.text().ok())
        .collect();

    let with_prefix = model_names
        .iter()
        .copied()
        .find(|full_name| full_name.ends_with(&name));
    match with_prefix.or_else(|| nearest(&name, &model_names)) {
        Some(meant) => Err(entry.mistake(format!(
            "no model has this point: did you mean {meant:?}? \
             If the station itself holds this point, give it a value"
        ))),
        None => Ok(()),
    }
}
