//! The `[[point]]` tables.

use super::channels::{self, MCB_KEYS, MODBUS_KEYS, REGISTER_KEYS, TEXT_KEYS};
use super::instruments::{Declared, Instruments, Port};
use super::signature;
use crate::{Driver, Instrument};
use bitbus::points::{Class, Datum, Kind, MAX_POINTS, PointInfo, Value};
use bitbus::station::AnyPoint;
use bitbus_config::{Entry, Item, Mistake, Table, nearest};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

const COMMON_KEYS: [&str; 14] = [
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

/// What a reload must know of a port.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct PortOutline {
    /// Its device, or its host and port.
    pub endpoint: String,
    /// The names of its points.
    pub points: BTreeSet<String>,
    /// Is equal for two ports whose instruments and points are declared alike.
    pub signature: BTreeSet<String>,
}

/// The station's points, in order.
#[derive(Default)]
pub(super) struct Points {
    pub all: Vec<AnyPoint>,
    pub tables: Vec<Table>,
    /// Of each one's instrument, if it has one.
    pub timeouts: Vec<Option<Duration>>,
    pub ports: Vec<Port>,
    /// By the name of an interlock's input: how long the other inputs on its port can hold it up.
    pub queueing: BTreeMap<String, Duration>,
    /// One for each of `ports`.
    pub outlines: Vec<PortOutline>,
    /// By name, the signature of each point that the station itself holds.
    pub held: BTreeMap<String, String>,
    places: BTreeMap<String, usize>,
}

impl Points {
    /// `inputs` are the names of the points that interlocks watch.
    pub fn new(
        tables: Vec<Table>,
        mut instruments: Instruments,
        inputs: &BTreeSet<String>,
        warnings: &mut Vec<Mistake>,
    ) -> Result<Self, Mistake> {
        let mut points = Self::default();
        points
            .outlines
            .resize(instruments.ports.len(), PortOutline::default());
        for instrument in &instruments.declared {
            let outline = &mut points.outlines[instrument.port];
            outline.endpoint = instrument.endpoint.to_string();
            outline.signature.insert(signature::of(&instrument.table));
        }
        for table in &tables {
            let instrument = table.get("instrument", |it| instruments.find(it))?;
            let point = match &instrument {
                Some(instrument) => {
                    wire(table, instrument, &mut instruments.ports[instrument.port])?
                }
                None => held_by_the_station(table, inputs)?,
            };
            let (info, place) = (point.info(), points.all.len());
            let has_its_address =
                |it: &AnyPoint| info.address.is_some() && it.info().address == info.address;
            if points.places.insert(info.name.clone(), place).is_some() {
                let advice = "another point has this name: choose another, or give a model's instrument a prefix";
                return Err(table.needed("name")?.mistake(advice));
            } else if points.all.iter().any(has_its_address) {
                return Err(table
                    .needed("address")?
                    .mistake("another point has this address"));
            } else if place == MAX_POINTS {
                return Err(table.mistake(format!("a station has at most {MAX_POINTS} points")));
            }
            match &instrument {
                Some(instrument) => {
                    let outline = &mut points.outlines[instrument.port];
                    outline.points.insert(info.name.clone());
                    outline.signature.insert(signature::of(table));
                    warnings.extend(idle_range(table, info));
                }
                None => {
                    points.held.insert(info.name.clone(), signature::of(table));
                }
            }
            points.all.push(point);
            points.timeouts.push(instrument.map(|it| it.timeout));
        }
        for (place, port) in instruments.ports.iter_mut().enumerate() {
            let turns = port.mark_inputs(inputs) as u32;
            // The first instrument on a port has the port's settings.
            let Some(first) = instruments.declared.iter().find(|unit| unit.port == place) else {
                continue;
            };
            let queueing = first.longest_exchange()? * turns;
            for name in points.outlines[place].points.intersection(inputs) {
                points.queueing.insert(name.clone(), queueing);
            }
        }
        Ok(Self {
            tables,
            ports: instruments.ports,
            ..points
        })
    }

    /// The place of the point that `mention` names.
    pub fn place(&self, name: &str, mention: &Entry) -> Result<usize, Mistake> {
        self.places.get(name.trim()).copied().ok_or_else(|| {
            let mend = nearest(name, self.places.keys().map(String::as_str))
                .map_or("add a [[point]] table".to_owned(), |it| {
                    format!("did you mean {it:?}?")
                });
            mention.mistake(format!("there is no point {name:?}: {mend}"))
        })
    }

    /// The value of an entry of `set`, if its point and that point's instrument can take it.
    pub fn setting(&self, entry: &Entry) -> Result<Datum, Mistake> {
        let target = self.target(entry)?;
        let value = datum(entry, target)?;
        let mut checks = self
            .ports
            .iter()
            .map(|port| port.check_value(&target.name, value.clone()));
        checks
            .find_map(Result::err)
            .map_or(Ok(value), |error| Err(entry.mistake(error)))
    }

    /// The declaration of the point that an entry of `set` has as its key.
    pub fn target(&self, entry: &Entry) -> Result<&PointInfo, Mistake> {
        let info = self.all[self.place(&entry.key, entry)?].info();
        info.writable
            .then_some(info)
            .ok_or_else(|| entry.mistake(format!("{} can only be read", info.name)))
    }
}

/// The entry's value, if `info` can take it.
pub(super) fn datum(entry: &Entry, info: &PointInfo) -> Result<Datum, Mistake> {
    info.accept(entry.typed()?.into())
        .map_err(|problem| entry.mistake(problem))
}

/// A range on a point that is only read looks like a check of its readings, and is none.
fn idle_range(table: &Table, info: &PointInfo) -> Option<Mistake> {
    if info.writable || table.find("plausible").is_some() {
        return None;
    }
    let advice = "range limits only writes, and this point is only read: \
                  to make a reading outside it fail, use plausible";
    Some(table.find("range")?.mistake(advice))
}

fn wire(table: &Table, instrument: &Declared, port: &mut Port) -> Result<AnyPoint, Mistake> {
    let is_read_only = table.get("writable", Entry::flag)? == Some(false);
    let only = |what, keys: &[&str]| table.only(what, &[&COMMON_KEYS, &["period"], keys]);
    match port {
        Port::Text(port) => {
            only("a text instrument's point", &TEXT_KEYS)?;
            let kind = if table.find("words").is_some() {
                Kind::Boolean
            } else {
                Kind::Float
            };
            let channel = channels::text(table, is_read_only)?;
            let wiring = channel.wiring();
            add(table, instrument, port, channel, kind, &wiring)
        }
        Port::Modbus(port) => {
            only(
                "a Modbus point",
                &[&MODBUS_KEYS[..], &REGISTER_KEYS].concat(),
            )?;
            let register = channels::modbus(table, instrument, is_read_only)?;
            add(
                table,
                instrument,
                port,
                register,
                register.natural_kind(),
                &register.wiring(),
            )
        }
        Port::Mcb(port) => {
            only("an MCB point", &[&MCB_KEYS[..], &REGISTER_KEYS].concat())?;
            let register = channels::mcb(table, is_read_only)?;
            add(
                table,
                instrument,
                port,
                register,
                register.0.natural_kind(),
                &register.0.wiring(),
            )
        }
    }
}

fn add<D: Driver>(
    table: &Table,
    instrument: &Declared,
    port: &mut Instrument<D>,
    channel: D::Channel,
    usual_kind: Kind,
    wiring: &str,
) -> Result<AnyPoint, Mistake> {
    let wiring = format!("{} {wiring}", instrument.endpoint);
    let mut point = declare(table, usual_kind)?.wired_to(&wiring);
    if let Some(entry) = table.find("period").or(instrument.table.find("period")) {
        let period = Some(entry.time()?).filter(|it| *it >= Duration::from_millis(1));
        point = point.period(period.ok_or_else(|| entry.mistake("a period is at least 1ms"))?);
    }
    port.wire(point, channel)
        .map_err(|error| table.mistake(error))
}

/// A set-point or a note that no instrument has.
fn held_by_the_station(table: &Table, inputs: &BTreeSet<String>) -> Result<AnyPoint, Mistake> {
    let mut channel_keys = TEXT_KEYS
        .iter()
        .chain(&MODBUS_KEYS)
        .chain(&MCB_KEYS)
        .chain(&REGISTER_KEYS);
    if let Some(entry) = channel_keys.find_map(|key| table.find(key)) {
        // A slip in that key's own spelling comes first.
        table.only(
            "a point",
            &[
                &COMMON_KEYS,
                &["period"],
                &TEXT_KEYS,
                &MODBUS_KEYS,
                &MCB_KEYS,
                &REGISTER_KEYS,
            ],
        )?;
        return Err(entry.mistake("say whose this is: add the key instrument"));
    }
    table.only("a point with no instrument", &[&COMMON_KEYS, &["value"]])?;
    let kind = match table.find("value").map(|entry| &entry.item) {
        Some(Item::Boolean(_)) => Kind::Boolean,
        _ => Kind::Float,
    };
    let mut point = declare(table, kind)?;
    if table.get("writable", Entry::flag)? != Some(false) {
        point = point.writable();
    }
    let info = point.info();
    let first = match (info.class, info.kind, info.labels.first(), info.range) {
        (Class::Text, ..) => "".into(),
        (_, Kind::Integer, Some((state, _)), _) => (*state).into(),
        (.., Some((low, high))) if low.as_f64() > 0.0 || high.as_f64() < 0.0 => low.into(),
        _ => Datum::from(0),
    };
    match table.get("value", |entry| datum(entry, info))? {
        Some(value) => point.preset(value),
        // An interlock must not judge an invented value.
        None if inputs.contains(&info.name) => {}
        None => point.preset(first),
    }
    point
        .check()
        .map_err(|error| table.mistake(error))
        .map(|()| point)
}

fn declare(table: &Table, usual_kind: Kind) -> Result<AnyPoint, Mistake> {
    let mut info = typed_info(table, usual_kind)?;
    let checked = |info: PointInfo, key: &str| match (info.check(), table.find(key)) {
        (Err(error), Some(entry)) => Err(entry.mistake(error)),
        _ => Ok(info),
    };
    info = checked(info, "name")?;
    info = checked(
        table.apply(info, "unit", Entry::text, PointInfo::with_unit)?,
        "unit",
    )?;
    info = checked(
        table.apply(
            info,
            "description",
            Entry::text,
            PointInfo::with_description,
        )?,
        "description",
    )?;
    for key in ["states", "bits"] {
        info.labels
            .extend(table.get(key, labels)?.unwrap_or_default());
        info = checked(info, key)?;
    }
    info.range = table.get("range", |entry| range(entry, &info))?;
    info = checked(info, "range")?;
    info.address = table.get("address", Entry::parsed)?;
    info.writable = table.get("writable", Entry::flag)?.unwrap_or(false);
    let safe = table.get("safe", |entry| datum(entry, &info))?;
    let point = safe.into_iter().fold(AnyPoint::new(info), AnyPoint::safe);
    let point = table.apply(point, "plausible", plausible, AnyPoint::plausible)?;
    let point = table.apply(point, "tolerance", Entry::number, AnyPoint::tolerance)?;
    table.apply(point, "keep", Entry::flag, |point, keep| {
        if keep { point.keep() } else { point }
    })
}

fn typed_info(table: &Table, usual_kind: Kind) -> Result<PointInfo, Mistake> {
    let types = [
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
    let (states, bits) = (table.find("states"), table.find("bits"));
    let kind = table
        .get("type", |it| it.choice(&types))?
        .unwrap_or(Some(match (states, bits) {
            (_, Some(_)) => Kind::Bits,
            (Some(_), _) if table.find("words").is_some() || usual_kind != Kind::Boolean => {
                Kind::Integer
            }
            _ => usual_kind,
        }));
    match (states, bits) {
        (Some(entry), _) if kind == Some(Kind::Bits) => {
            Err(entry.mistake("name its bits with the key bits"))
        }
        (_, Some(entry)) if kind != Some(Kind::Bits) => {
            Err(entry.mistake("only the type bits has bits"))
        }
        _ => {
            let name = table.needed("name")?.typed()?;
            Ok(kind.map_or(PointInfo::text(&name), |kind| PointInfo::new(&name, kind)))
        }
    }
}

/// `["off", "on"]`, `{ 0 = "off", 4 = "on" }` or `{ off = 0, on = 4 }`.
fn labels(entry: &Entry) -> Result<Vec<(i64, String)>, Mistake> {
    let Item::Table(table) = &entry.item else {
        let names = entry
            .list()
            .iter()
            .map(Entry::typed)
            .collect::<Result<Vec<_>, _>>()?;
        return Ok((0..).zip(names).filter(|it| !it.1.is_empty()).collect());
    };
    let label = |entry: &Entry| match entry.key.parse() {
        Ok(number) if matches!(entry.item, Item::Text(_)) => Ok((number, entry.typed()?)),
        _ => Ok((entry.whole(i64::MIN, i64::MAX)?, entry.key.clone())),
    };
    table.entries.iter().map(label).collect()
}

fn plausible(entry: &Entry) -> Result<RangeInclusive<f64>, Mistake> {
    // One side may be left open with `inf`.
    let end = |end: &Entry| end.typed().ok()?.parse::<f64>().ok();
    if let [low, high] = entry.list()
        && let (Some(low), Some(high)) = (end(low), end(high))
        && low <= high
    {
        return Ok(low..=high);
    }
    Err(entry.mistake("write the lowest and the highest true reading, as in [-40, 150]"))
}

fn range(entry: &Entry, info: &PointInfo) -> Result<(Value, Value), Mistake> {
    let end = |end: &Entry| {
        info.parse(&end.typed()?)
            .map_err(|error| end.mistake(error))
    };
    match entry.list() {
        [low, high] => Ok((end(low)?, end(high)?)),
        _ => Err(entry.mistake("write the lowest and the highest value, as in [0, 20]")),
    }
}
