//! The `[[point]]` tables, and finding the points that other tables mention.

use super::channels::{self, MCB_KEYS, MODBUS_KEYS, REGISTER_KEYS, TEXT_KEYS};
use super::declaration::{COMMON_KEYS, datum, declare};
use super::instruments::{DeclaredInstrument, Instruments};
use super::outline::{HeldOutline, PortOutline};
use super::port::Port;
use super::signature;
use bitbus::points::{Class, Datum, Kind, MAX_POINTS, PointInfo};
use bitbus::station::AnyPoint;
use bitbus_config::{Entry, Item, Mistake, Table, nearest};
use std::collections::{HashMap, HashSet};
use std::time::Duration;

const MIN_PERIOD: Duration = Duration::from_millis(1);

/// A point with what the file says of it.
pub(super) struct DeclaredPoint {
    pub point: AnyPoint,
    /// With what it inherits from its model.
    pub table: Table,
    /// `None` if the station itself holds it.
    pub port: Option<usize>,
}

impl DeclaredPoint {
    pub fn info(&self) -> &PointInfo {
        self.point.info()
    }

    /// Whether it is written to an instrument.
    pub fn is_output(&self) -> bool {
        self.port.is_some() && self.info().writable
    }

    /// Whether it is written to an instrument and never read.
    pub fn is_write_only(&self) -> bool {
        self.port.is_some() && self.table.has("write") && !self.table.has("read")
    }
}

/// How long the points of one port may have to wait.
pub(super) struct PortTiming {
    pub timeout: Duration,
    /// How long the port's other exchanges can hold up an interlock's input.
    pub input_queueing: Duration,
}

/// The station's points, wired to their ports.
pub(super) struct Points {
    /// In the station's order.
    pub declared: Vec<DeclaredPoint>,
    /// By name, each point's index in `declared`.
    indices: HashMap<String, usize>,
    pub ports: Vec<Port>,
    /// One for each of `ports`.
    pub outlines: Vec<PortOutline>,
    /// Likewise.
    pub timings: Vec<PortTiming>,
}

impl Points {
    /// `inputs` are the names of the points that interlocks watch.
    pub fn new(
        tables: Vec<Table>,
        instruments: Instruments,
        inputs: &HashSet<String>,
        warnings: &mut Vec<Mistake>,
    ) -> Result<Self, Mistake> {
        let mut points = Self {
            declared: Vec::new(),
            indices: HashMap::new(),
            outlines: instruments.outlines(),
            ports: instruments.ports,
            timings: Vec::new(),
        };
        for table in tables {
            let mut port = None;
            let point = match table.find("instrument") {
                Some(mention) => {
                    let instrument = DeclaredInstrument::find(&instruments.declared, mention)?;
                    port = Some(instrument.port);
                    let point = wire(&table, instrument, &mut points.ports[instrument.port])?;
                    warnings.extend(idle_range(&table, point.info()));
                    point
                }
                None => held_by_the_station(&table, inputs)?,
            };
            points.add(DeclaredPoint { point, table, port })?;
        }

        // The first instrument on a port has the port's settings.
        for instrument in &instruments.declared {
            if instrument.port == points.timings.len() {
                let exchanges = points.ports[instrument.port].mark_inputs(inputs);
                points.timings.push(PortTiming {
                    timeout: instrument.timeout,
                    input_queueing: instrument.max_exchange_time()? * exchanges as u32,
                });
            }
        }
        debug_assert_eq!(points.timings.len(), points.ports.len());
        Ok(points)
    }

    fn add(&mut self, new: DeclaredPoint) -> Result<(), Mistake> {
        let info = new.info();
        if self.indices.contains_key(&info.name) {
            return Err(new.table.needed("name")?.mistake(
                "another point has this name: choose another, or give a model's instrument a prefix",
            ));
        }
        let has_its_address = |other: &DeclaredPoint| other.info().address == info.address;
        if info.address.is_some() && self.declared.iter().any(has_its_address) {
            let entry = new.table.needed("address")?;
            return Err(entry.mistake("another point has this address"));
        }
        if self.declared.len() == MAX_POINTS {
            return Err(new
                .table
                .mistake(format!("a station has at most {MAX_POINTS} points")));
        }

        if let Some(port) = new.port {
            let outline = &mut self.outlines[port];
            outline.points.insert(info.name.clone());
            outline.signatures.insert(signature::of(&new.table));
        }
        self.indices.insert(info.name.clone(), self.declared.len());
        self.declared.push(new);
        Ok(())
    }

    /// The points themselves, in order.
    pub fn all(&self) -> Vec<AnyPoint> {
        self.declared
            .iter()
            .map(|declared| declared.point.clone())
            .collect()
    }

    pub fn by_name(&self) -> HashMap<String, AnyPoint> {
        let with_name = |point: AnyPoint| (point.info().name.clone(), point);
        self.all().into_iter().map(with_name).collect()
    }

    /// By name, those that have no instrument.
    pub fn held_outlines(&self) -> HashMap<String, HeldOutline> {
        let mut held = HashMap::new();
        for declared in &self.declared {
            if declared.port.is_none() {
                let outline = HeldOutline {
                    signature: signature::of(&declared.table),
                    first_value: declared.point.get().ok(),
                };
                held.insert(declared.info().name.clone(), outline);
            }
        }
        held
    }

    pub fn has(&self, name: &str) -> bool {
        self.indices.contains_key(name)
    }

    /// The point `name`. If there is none, the mistake is at `mention`.
    pub fn find(&self, name: &str, mention: &Entry) -> Result<&DeclaredPoint, Mistake> {
        if let Some(&index) = self.indices.get(name.trim()) {
            return Ok(&self.declared[index]);
        }
        let names: Vec<&str> = self
            .declared
            .iter()
            .map(|point| point.info().name.as_str())
            .collect();
        let remedy = match nearest(name, &names) {
            Some(meant) => format!("did you mean {meant:?}?"),
            None => "add a [[point]] table".to_owned(),
        };
        Err(mention.mistake(format!("there is no point {name:?}: {remedy}")))
    }

    /// The point that an entry of `set` has as its key, if that can be written.
    pub fn target(&self, entry: &Entry) -> Result<&DeclaredPoint, Mistake> {
        let target = self.find(&entry.key, entry)?;
        if !target.info().writable {
            return Err(entry.mistake(format!("{} can only be read", target.info().name)));
        }
        Ok(target)
    }

    /// The value of an entry of `set`, if its point and that point's instrument can take it.
    pub fn setting(&self, entry: &Entry) -> Result<Datum, Mistake> {
        let target = self.target(entry)?;
        let value = datum(entry, target.info())?;
        if let Some(port) = target.port {
            self.ports[port]
                .check_value(&target.info().name, value.clone())
                .map_err(|error| entry.mistake(error))?;
        }
        Ok(value)
    }
}

/// A range on a point that is only read looks like a check of its readings, and is none.
fn idle_range(table: &Table, info: &PointInfo) -> Option<Mistake> {
    if info.writable || table.has("plausible") {
        return None;
    }
    let advice = "range limits only writes, and this point is only read: \
                  to make a reading outside it fail, use plausible";
    Some(table.find("range")?.mistake(advice))
}

/// Declares a point and adds it to its instrument's port.
fn wire(
    table: &Table,
    instrument: &DeclaredInstrument,
    port: &mut Port,
) -> Result<AnyPoint, Mistake> {
    let sampled = |kind: Kind, wiring: String| {
        let point = declare(table, kind)?.wired_to(&format!("{} {wiring}", instrument.endpoint));
        with_period(point, table, instrument)
    };
    let wired = match port {
        Port::Text(port) => {
            let keys: [&[&str]; 3] = [&COMMON_KEYS, &["period"], &TEXT_KEYS];
            table.only("a text instrument's point", &keys)?;
            let channel = channels::text(table)?;
            let kind = if table.has("words") {
                Kind::Boolean
            } else {
                Kind::Float
            };
            port.wire(sampled(kind, channel.wiring())?, channel)
        }
        Port::Modbus(port) => {
            let keys: [&[&str]; 4] = [&COMMON_KEYS, &["period"], &MODBUS_KEYS, &REGISTER_KEYS];
            table.only("a Modbus point", &keys)?;
            let register = channels::modbus(table, instrument)?;
            port.wire(
                sampled(register.natural_kind(), register.wiring())?,
                register,
            )
        }
        Port::Mcb(port) => {
            let keys: [&[&str]; 4] = [&COMMON_KEYS, &["period"], &MCB_KEYS, &REGISTER_KEYS];
            table.only("an MCB point", &keys)?;
            let channel @ crate::mcb::Register(register) = channels::mcb(table)?;
            port.wire(
                sampled(register.natural_kind(), register.wiring())?,
                channel,
            )
        }
    };
    wired.map_err(|error| table.mistake(error))
}

fn with_period(
    point: AnyPoint,
    table: &Table,
    instrument: &DeclaredInstrument,
) -> Result<AnyPoint, Mistake> {
    let Some(entry) = table.find("period").or(instrument.table.find("period")) else {
        return Ok(point);
    };
    let period = entry.time()?;
    if period < MIN_PERIOD {
        return Err(entry.mistake("a period is at least 1ms"));
    }
    Ok(point.period(period))
}

/// A set-point or a note that no instrument has.
fn held_by_the_station(table: &Table, inputs: &HashSet<String>) -> Result<AnyPoint, Mistake> {
    let channel_keys = [&TEXT_KEYS[..], &MODBUS_KEYS, &MCB_KEYS, &REGISTER_KEYS].concat();
    if let Some(entry) = channel_keys.iter().find_map(|key| table.find(key)) {
        // The key `instrument` may be there and misspelt, which is the better thing to say.
        table.only("a point", &[&COMMON_KEYS, &["period"], &channel_keys])?;
        return Err(entry.mistake("say whose this is: add the key instrument"));
    }
    table.only("a point with no instrument", &[&COMMON_KEYS, &["value"]])?;

    let kind = match table.find("value").map(|entry| &entry.item) {
        Some(Item::Boolean(_)) => Kind::Boolean,
        _ => Kind::Float,
    };
    let mut point = declare(table, kind)?;
    if !channels::is_read_only(table)? {
        point = point.writable();
    }

    let info = point.info();
    match table.find("value") {
        Some(entry) => point.preset(datum(entry, info)?),
        // An interlock must not judge an invented value.
        None if inputs.contains(&info.name) => {}
        None => point.preset(neutral_value(info)),
    }
    point.check().map_err(|error| table.mistake(error))?;
    Ok(point)
}

/// What a point starts with if the file gives it nothing: 0 if it can take that.
fn neutral_value(info: &PointInfo) -> Datum {
    if info.class == Class::Text {
        return "".into();
    }
    if info.kind == Kind::Integer
        && let Some(&(first_state, _)) = info.labels.first()
    {
        return first_state.into();
    }
    match info.range {
        Some((low, high)) if low.as_f64() > 0.0 || high.as_f64() < 0.0 => low.into(),
        _ => Datum::from(0),
    }
}
