//! `.bitbus/state`: lines of fields with tabs between, none of which can hold a tab.
//!
//! ```text
//! bitbus state 2
//! run       BORN    running or stopped    ALIVE    BOOT
//! kept      POINT    VALUE    MEANING
//! lost      POINT
//! trip      INTERLOCK    INPUT    CAUSE    CONDITION    begun or confirmed
//! hold      POINT    VALUE    WIRING, in hex. It belongs to the trip above it
//! safe      begun or confirmed    CAUSE
//! incident  NAME    NUMBER    alarm or warning    TEXT
//! end       the CRC-32 of all before this line, in hex
//! ```
//!
//! Version 1 has only `kept`, without its meaning; `trip`, up to its cause; `safe` and `end`.

use bitbus_common::{Format, NewerFormat};
use bitbus_core::printable;
use bitbus_proto::status::Condition;
use std::collections::BTreeMap;

const FORMAT: Format = Format::new("state", 2);

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Saved {
    /// `None` before the first run, and in version 1.
    pub run: Option<SavedRun>,
    pub values: SavedValues,
    pub trips: Vec<SavedTrip>,
    pub safe: Option<SafeMark>,
    pub incidents: Vec<Condition>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SavedRun {
    /// The time of the first start in this directory, which is part of the station's identity.
    pub born: u64,
    /// If the next start finds this set, the station has crashed.
    pub is_running: bool,
    /// Seconds since 1970 at which the kept values were last known to be wanted.
    pub alive: u64,
    /// Differs after each restart of the computer. Empty where that cannot be known.
    pub boot: String,
}

/// By the point's name. `None` is a value that was lost.
pub(crate) type SavedValues = BTreeMap<String, Option<SavedValue>>;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SavedValue {
    /// As a person would write it.
    pub text: String,
    /// Stands for the point's channel and unit. `None` in version 1.
    pub meaning: Option<String>,
}

/// A trip, with all by which it finds its interlock again after an edit.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SavedTrip {
    pub name: String,
    pub input: String,
    pub cause: String,
    /// Empty in version 1, which has no holds either.
    pub condition: String,
    pub is_confirmed: bool,
    pub holds: Vec<SavedHold>,
}

/// A point that a trip holds, and the value at which it does.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SavedHold {
    pub point: String,
    pub value: String,
    /// A checksum of the point's instrument and channel, by which it is found if it is renamed.
    pub wiring: u32,
}

/// A safe state that is unfinished, or that no person has seen yet.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SafeMark {
    pub is_confirmed: bool,
    pub cause: String,
}

/// The version that `text` says it has, if it says.
pub(super) fn version(text: &str) -> Result<Option<u32>, NewerFormat> {
    FORMAT.read_header(text.lines().next().unwrap_or_default())
}

fn stage(is_confirmed: bool) -> &'static str {
    if is_confirmed { "confirmed" } else { "begun" }
}

impl Saved {
    pub(super) fn to_text(&self) -> String {
        let mut text = format!("{FORMAT}\n");
        let mut add_line = |fields: &[&str]| {
            let fields: Vec<String> = fields.iter().map(|field| printable(field)).collect();
            text += &fields.join("\t");
            text.push('\n');
        };
        if let Some(run) = &self.run {
            let phase = if run.is_running { "running" } else { "stopped" };
            add_line(&[
                "run",
                &run.born.to_string(),
                phase,
                &run.alive.to_string(),
                &run.boot,
            ]);
        }
        for (point, value) in &self.values {
            let Some(value) = value else {
                add_line(&["lost", point]);
                continue;
            };
            match &value.meaning {
                Some(meaning) => add_line(&["kept", point, &value.text, meaning]),
                None => add_line(&["kept", point, &value.text]),
            }
        }
        for trip in &self.trips {
            let stage = stage(trip.is_confirmed);
            add_line(&[
                "trip",
                &trip.name,
                &trip.input,
                &trip.cause,
                &trip.condition,
                stage,
            ]);
            for hold in &trip.holds {
                let wiring = format!("{:08x}", hold.wiring);
                add_line(&["hold", &hold.point, &hold.value, &wiring]);
            }
        }
        if let Some(mark) = &self.safe {
            add_line(&["safe", stage(mark.is_confirmed), &mark.cause]);
        }
        for incident in &self.incidents {
            let level = if incident.is_alarm {
                "alarm"
            } else {
                "warning"
            };
            let number = incident.number.to_string();
            add_line(&["incident", &incident.name, &number, level, &incident.text]);
        }

        let checksum = crc32fast::hash(text.as_bytes());
        format!("{text}end\t{checksum:08x}\n")
    }

    /// `None` unless it is whole.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (body, checksum) = text.rsplit_once("end\t")?;
        if u32::from_str_radix(checksum.trim(), 16) != Ok(crc32fast::hash(body.as_bytes())) {
            return None;
        }
        let Ok(Some(_)) = version(body) else {
            return None;
        };

        let mut saved = Self::default();
        for line in body.lines().skip(1) {
            saved.add_line(&line.split('\t').collect::<Vec<_>>())?;
        }
        Some(saved)
    }

    fn add_line(&mut self, fields: &[&str]) -> Option<()> {
        match *fields {
            ["run", born, phase, alive, boot] => {
                self.run = Some(SavedRun {
                    born: born.parse().ok()?,
                    is_running: phase == "running",
                    alive: alive.parse().ok()?,
                    boot: boot.to_owned(),
                });
            }
            ["kept", point, text, ref rest @ ..] => {
                let value = SavedValue {
                    text: text.into(),
                    meaning: rest.first().map(|meaning| meaning.to_string()),
                };
                self.values.insert(point.into(), Some(value));
            }
            ["lost", point] => {
                self.values.insert(point.into(), None);
            }
            ["trip", name, input, cause, ref rest @ ..] => self.trips.push(SavedTrip {
                name: name.into(),
                input: input.into(),
                cause: cause.into(),
                condition: rest.first().copied().unwrap_or_default().into(),
                is_confirmed: rest.get(1) != Some(&"begun"),
                holds: Vec::new(),
            }),
            ["hold", point, value, wiring] => self.trips.last_mut()?.holds.push(SavedHold {
                point: point.into(),
                value: value.into(),
                wiring: u32::from_str_radix(wiring, 16).ok()?,
            }),
            ["safe", stage, cause] => {
                self.safe = Some(SafeMark {
                    is_confirmed: stage == "confirmed",
                    cause: cause.into(),
                });
            }
            ["incident", name, number, level, text] => self.incidents.push(Condition {
                name: name.into(),
                number: number.parse().ok()?,
                is_alarm: level == "alarm",
                is_incident: true,
                text: text.into(),
            }),
            _ => return None,
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed(body: &str) -> String {
        format!("{body}end\t{:08x}\n", crc32fast::hash(body.as_bytes()))
    }

    #[test]
    fn every_kind_of_line_comes_back_and_any_damage_is_found() {
        let text = sealed(
            "bitbus state 2\nrun\t17\trunning\t1800000000\tb00t\nkept\tamps\t3\t0000002a A\n\
             lost\tmode\nkept\tnote\t the end\t00000000 \n\
             trip\thot\ttemperature\tit read 90\tis above 45\tbegun\nhold\toutput\tfalse\t0000002a\n\
             safe\tconfirmed\tthe master was silent\nincident\trestart\t5\talarm\tit died\n",
        );
        let saved = Saved::parse(&text).unwrap();
        assert_eq!(saved.trips[0].holds[0].wiring, 42);
        assert_eq!(saved.to_text(), text);
        for length in 0..text.len() - 1 {
            assert_eq!(Saved::parse(&text[..length]), None);
        }
        assert_eq!(Saved::parse(&text.replace("amps\t3", "amps\t9")), None);
    }

    #[test]
    fn the_first_version_opens_whole() {
        let text = sealed(
            "bitbus state 1\nkept\tamps\t3\ntrip\thot\ttemperature\tit read 90\nsafe\tbegun\tstop\n",
        );
        let saved = Saved::parse(&text).unwrap();
        assert_eq!(
            saved.values["amps"],
            Some(SavedValue {
                text: "3".into(),
                meaning: None
            })
        );
        assert_eq!(
            [&saved.trips[0].name, &saved.trips[0].cause],
            ["hot", "it read 90"]
        );
        assert_eq!(
            saved.safe,
            Some(SafeMark {
                is_confirmed: false,
                cause: "stop".into()
            })
        );
        assert_eq!(saved.run, None);
    }
}
