//! Value change dumps. Wires and real numbers are channels; wider vectors are not.

use crate::error::Error;
use crate::input::Input;
use crate::signal::{Signals, Visit};
use crate::text;
use crate::units::{TimeBase, parse_time_unit};
use std::collections::BTreeMap;
use std::ops::ControlFlow;

/// Words of a declaration that are looked at.
const MAX_WORDS: usize = 8;
const MAX_WIRES: usize = 100_000;

pub struct Vcd<'a> {
    input: &'a mut dyn Input,
    time_base: TimeBase,
    names: Vec<String>,
    by_code: BTreeMap<String, usize>,
}

fn for_each_word(
    input: &mut dyn Input,
    mut visit: impl FnMut(&str) -> ControlFlow<()>,
) -> std::io::Result<()> {
    text::for_each_line(input, |line| {
        line.split_ascii_whitespace().try_for_each(&mut visit)
    })
}

impl<'a> Vcd<'a> {
    pub fn open(input: &'a mut dyn Input) -> Result<Self, Error> {
        let (mut time_base, mut names, mut by_code) =
            (TimeBase::Unnamed, Vec::new(), BTreeMap::new());
        let mut words = Vec::<String>::new();
        for_each_word(input, |word| {
            if word == "$enddefinitions" {
                return ControlFlow::Break(());
            } else if word != "$end" {
                // Some writers put lines of their own ahead of the first keyword.
                if words.len() < MAX_WORDS && (word.starts_with('$') || !words.is_empty()) {
                    words.push(word.to_owned());
                }
                return ControlFlow::Continue(());
            }
            match &std::mem::take(&mut words)[..] {
                [keyword, unit @ ..] if keyword == "$timescale" => {
                    time_base = parse_time_unit(&unit.concat())
                        .map_or(TimeBase::Unnamed, TimeBase::Seconds);
                }
                [keyword, kind, width, code, name @ ..]
                    if keyword == "$var"
                        && (width == "1" || kind == "real")
                        && names.len() <= MAX_WIRES =>
                {
                    by_code.entry(code.clone()).or_insert_with(|| {
                        names.push(name.join(" "));
                        names.len() - 1
                    });
                }
                _ => {}
            }
            ControlFlow::Continue(())
        })?;
        if names.len() > MAX_WIRES {
            return Err(Error::Malformed(format!(
                "it declares over {MAX_WIRES} wires: export fewer"
            )));
        } else if names.is_empty() {
            return Err(Error::Malformed("it is a VCD file that declares no one-bit wire: export the bus as a channel of its own".to_owned()));
        }
        Ok(Self {
            input,
            time_base,
            names,
            by_code,
        })
    }
}

impl Signals for Vcd<'_> {
    fn describe(&self) -> String {
        "a VCD file".to_owned()
    }

    fn channels(&self) -> &[String] {
        &self.names
    }

    fn time_base(&self) -> TimeBase {
        self.time_base
    }

    fn scan(&mut self, _only: Option<usize>, visit: Visit<'_>) -> Result<Vec<String>, Error> {
        let mut values = vec![f64::NAN; self.names.len()];
        let (mut time, mut in_body, mut in_comment, mut awaits_code) = (0.0, false, false, None);
        let mut ended_early = false;
        for_each_word(self.input, |word| {
            let (first, rest) = word.split_at_checked(1).unwrap_or_default();
            let mut set = |code: &str, value: Option<f64>| {
                // Unknown and floating levels leave the last one standing.
                if let (Some(&channel), Some(value)) = (
                    self.by_code.get(code),
                    value.filter(|value| value.is_finite()),
                ) {
                    values[channel] = value;
                }
            };
            match (awaits_code.take(), first) {
                _ if !in_body => in_body = word == "$enddefinitions",
                _ if in_comment => in_comment = word != "$end",
                (Some(value), _) => set(word, value),
                (None, "$") => in_comment = word == "$comment",
                (None, "0" | "1") => set(rest, first.parse().ok()),
                (None, "b" | "B" | "r" | "R") => awaits_code = Some(rest.parse().ok()),
                (None, "#") => {
                    let next = rest
                        .parse()
                        .ok()
                        .filter(|next: &f64| next.is_finite())
                        .unwrap_or(time);
                    ended_early = visit(std::mem::replace(&mut time, next), &values).is_break();
                }
                _ => {}
            }
            if ended_early {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        })?;
        if !ended_early {
            let _ = visit(time, &values);
        }
        Ok(Vec::new())
    }
}
