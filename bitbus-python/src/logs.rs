//! Turns `tracing`'s events into entries for Python's `logging`.

use std::fmt::{Debug, Write};
use tracing::field::Field;
use tracing::span::{Attributes, Id};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::Context;
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

// The levels of `logging`.
const ERROR: u8 = 40;
const WARNING: u8 = 30;
const INFO: u8 = 20;

/// Python gets it as a tuple: the level, the crate that it came from, and the message.
pub type LogEntry = (u8, &'static str, String);

struct Forwarder {
    post: fn(LogEntry),
}

/// What the events inside a span begin with, such as `line hall: `.
struct Prefix(String);

// Writing to a `String` cannot fail, so the results of `write!` are ignored.
impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Forwarder {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut prefix = attributes.metadata().name().to_owned();
        attributes.record(&mut |_: &Field, value: &dyn Debug| {
            let _ = write!(prefix, " {value:?}");
        });
        prefix.push_str(": ");

        if let Some(span) = context.span(id) {
            span.extensions_mut().insert(Prefix(prefix));
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let mut text = String::new();
        if let Some(scope) = context.event_scope(event) {
            for span in scope.from_root() {
                if let Some(Prefix(prefix)) = span.extensions().get() {
                    text.push_str(prefix);
                }
            }
        }
        event.record(&mut |field: &Field, value: &dyn Debug| {
            let _ = match field.name() {
                "message" => write!(text, "{value:?}"),
                name => write!(text, " {name}={value:?}"),
            };
        });

        let level = match *event.metadata().level() {
            Level::ERROR => ERROR,
            Level::WARN => WARNING,
            _ => INFO,
        };
        let target = event.metadata().target();
        let crate_name = target.split("::").next().unwrap_or(target);
        (self.post)((level, crate_name, text));
    }
}

/// Sends the log of all bitbus crates to `post`. Only the first call has an effect.
pub fn forward_to(post: fn(LogEntry)) {
    let filter = Targets::new().with_target("bitbus", Level::INFO);
    let _ = tracing_subscriber::registry()
        .with(Forwarder { post })
        .with(filter)
        .try_init();
}
