use bitbus::Address;
use bitbus::master::Event;
use serde::Serialize;
use utoipa::ToSchema;

/// A change of state.
#[derive(Clone, Serialize, ToSchema)]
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
        let (event, station, text) = match event {
            Event::Awake(station) => (
                "awake",
                Some(*station),
                format!("station {station} is awake"),
            ),
            Event::Asleep(station) => (
                "asleep",
                Some(*station),
                format!("station {station} is asleep"),
            ),
            Event::Archived { station, name } => {
                ("archived", Some(*station), format!("archived {name}"))
            }
            Event::LineDown(reason) => ("line_down", None, format!("the line is down: {reason}")),
            Event::LineUp => ("line_up", None, "the line is up".to_owned()),
            Event::Duty(duty) => ("duty", None, duty.to_string()),
            Event::Trouble(diagnosis) => ("trouble", None, diagnosis.to_string()),
            Event::Missed(count) => ("missed", None, format!("{count} events were missed")),
            other => ("other", None, format!("{other:?}")),
        };
        Self {
            event,
            line: line.to_owned(),
            station: station.map(Address::get),
            text,
        }
    }
}
