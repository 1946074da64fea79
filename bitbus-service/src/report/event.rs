//! A master's events.

use bitbus::Address;
use bitbus::master::Event;
use serde::Serialize;

/// A change of state.
#[derive(Clone, Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct EventReport {
    /// awake, asleep, archived, line_down, line_up, duty, trouble or missed.
    pub event: &'static str,
    pub line: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub station: Option<u8>,
    /// The same in words.
    pub text: String,
}

impl EventReport {
    pub fn new(line: &str, event: &Event) -> Self {
        let of_line = |event, text| Self {
            event,
            line: line.to_owned(),
            station: None,
            text,
        };
        let of_station = |event, station: &Address, text| Self {
            station: Some(station.get()),
            ..of_line(event, text)
        };

        match event {
            Event::Awake(station) => {
                of_station("awake", station, format!("station {station} is awake"))
            }
            Event::Asleep(station) => {
                of_station("asleep", station, format!("station {station} is asleep"))
            }
            Event::Archived { station, name } => {
                of_station("archived", station, format!("archived {name}"))
            }
            Event::LineDown(reason) => of_line("line_down", format!("the line is down: {reason}")),
            Event::LineUp => of_line("line_up", "the line is up".to_owned()),
            Event::Duty(duty) => of_line("duty", duty.to_string()),
            Event::Trouble(diagnosis) => of_line("trouble", diagnosis.to_string()),
            Event::Missed(count) => of_line("missed", format!("{count} events were missed")),
            other => of_line("other", format!("{other:?}")),
        }
    }
}
