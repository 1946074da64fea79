//! The keys of a `[[point]]` table that say what the point is, wherever its value comes from.

use bitbus::points::{Datum, Kind, PointInfo, Value};
use bitbus::station::AnyPoint;
use bitbus_config::{Entry, Item, Mistake, Table};
use std::ops::RangeInclusive;

pub(super) const COMMON_KEYS: [&str; 14] = [
    "name",
    "instrument",
    "type",
    "unit",
    "description",
    "range",
    "plausible",
    "states",
    "bits",
    "writable",
    "safe",
    "keep",
    "tolerance",
    "address",
];

/// A text has no [`Kind`].
const TYPES: [(&str, Option<Kind>); 9] = [
    ("float", Some(Kind::Float)),
    ("integer", Some(Kind::Integer)),
    ("bool", Some(Kind::Boolean)),
    ("bits", Some(Kind::Bits)),
    ("text", None),
    ("int", Some(Kind::Integer)),
    ("boolean", Some(Kind::Boolean)),
    ("string", None),
    ("str", None),
];

/// `default_kind` is what suits the point's channel. It holds unless the table says otherwise.
pub(super) fn declare(table: &Table, default_kind: Kind) -> Result<AnyPoint, Mistake> {
    let info = info(table, default_kind)?;
    let safe_value = table.get("safe", |entry| datum(entry, &info))?;

    let mut point = AnyPoint::new(info);
    if let Some(value) = safe_value {
        point = point.safe(value);
    }
    if let Some(entry) = table.find("plausible") {
        point = point.plausible(plausible(entry)?);
    }
    if let Some(entry) = table.find("tolerance") {
        point = point.tolerance(entry.number()?);
    }
    if table.is_on("keep")? {
        point = point.keep();
    }
    Ok(point)
}

/// The entry's value, if `info` can take it.
pub(super) fn datum(entry: &Entry, info: &PointInfo) -> Result<Datum, Mistake> {
    info.accept(entry.typed()?.into())
        .map_err(|problem| entry.mistake(problem))
}

fn info(table: &Table, default_kind: Kind) -> Result<PointInfo, Mistake> {
    // It is checked after each key, so that a mistake is shown at the key that made it.
    let check =
        |info: &PointInfo, entry: &Entry| info.check().map_err(|error| entry.mistake(error));

    let kind = kind(table, default_kind)?;
    let name = table.needed("name")?;
    let mut info = match kind {
        Some(kind) => PointInfo::new(&name.typed()?, kind),
        None => PointInfo::text(&name.typed()?),
    };
    check(&info, name)?;

    if let Some(entry) = table.find("unit") {
        info = info.with_unit(entry.text()?);
        check(&info, entry)?;
    }
    if let Some(entry) = table.find("description") {
        info = info.with_description(entry.text()?);
        check(&info, entry)?;
    }
    if let Some(entry) = table.find("states").or(table.find("bits")) {
        info.labels.extend(labels(entry)?);
        check(&info, entry)?;
    }
    if let Some(entry) = table.find("range") {
        info.range = Some(range(entry, &info)?);
        check(&info, entry)?;
    }
    info.address = table.get("address", Entry::parsed)?;
    info.writable = table.is_on("writable")?;
    Ok(info)
}

/// `None` for a text. After this, the table has at most one of `states` and `bits`.
fn kind(table: &Table, default_kind: Kind) -> Result<Option<Kind>, Mistake> {
    // A coil's two states may have names, and it is still a boolean.
    let is_single_bit = default_kind == Kind::Boolean && !table.has("words");
    let kind = match table.find("type") {
        Some(entry) => entry.choice(&TYPES)?,
        None if table.has("bits") => Some(Kind::Bits),
        None if table.has("states") && !is_single_bit => Some(Kind::Integer),
        None => Some(default_kind),
    };

    if kind == Some(Kind::Bits) {
        if let Some(entry) = table.find("states") {
            return Err(entry.mistake("name its bits with the key bits"));
        }
    } else if let Some(entry) = table.find("bits") {
        return Err(entry.mistake("only the type bits has bits"));
    }
    Ok(kind)
}

/// `["off", "on"]`, `{ 0 = "off", 4 = "on" }` or `{ off = 0, on = 4 }`.
fn labels(entry: &Entry) -> Result<Vec<(i64, String)>, Mistake> {
    let mut labels = Vec::new();
    if let Item::Table(table) = &entry.item {
        for pair in &table.entries {
            let label = match pair.key.parse() {
                Ok(number) if matches!(pair.item, Item::Text(_)) => (number, pair.typed()?),
                _ => (pair.whole(i64::MIN..=i64::MAX)?, pair.key.clone()),
            };
            labels.push(label);
        }
    } else {
        for (number, item) in (0..).zip(entry.list()) {
            // An empty name skips its number.
            let name = item.typed()?;
            if !name.is_empty() {
                labels.push((number, name));
            }
        }
    }
    Ok(labels)
}

fn range(entry: &Entry, info: &PointInfo) -> Result<(Value, Value), Mistake> {
    let [low, high] = entry.list() else {
        return Err(entry.mistake("write the lowest and the highest value, as in [0, 20]"));
    };
    let parse = |end: &Entry| {
        info.parse(&end.typed()?)
            .map_err(|error| end.mistake(error))
    };
    Ok((parse(low)?, parse(high)?))
}

/// One side may be left open with `inf`.
fn plausible(entry: &Entry) -> Result<RangeInclusive<f64>, Mistake> {
    if let [low, high] = entry.list()
        && let Ok(low) = low.float()
        && let Ok(high) = high.float()
        && low <= high
    {
        return Ok(low..=high);
    }
    Err(entry.mistake("write the lowest and the highest true reading, as in [-40, 150]"))
}
