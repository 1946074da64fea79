//! Turns `tracing`'s events into records for Python's `logging`.

use std::fmt::{Debug, Write};
use tracing::field::Field;
use tracing::span::{Attributes, Id};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::Context;
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

/// `logging`'s level, the crate that it came from, and the message.
pub type Record = (u8, &'static str, String);

struct Forwarder(fn(Record));

/// What the events inside a span begin with, such as `line hall: `.
struct Prefix(String);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Forwarder {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut prefix = attributes.metadata().name().to_owned();
        attributes.record(&mut |_: &Field, value: &dyn Debug| _ = write!(prefix, " {value:?}"));
        context
            .span(id)
            .inspect(|span| span.extensions_mut().insert(Prefix(prefix + ": ")));
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let spans = context
            .event_scope(event)
            .into_iter()
            .flat_map(|scope| scope.from_root());
        let mut text: String = spans
            .filter_map(|span| span.extensions().get::<Prefix>().map(|it| it.0.clone()))
            .collect();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            _ = match field.name() {
                "message" => write!(text, "{value:?}"),
                name => write!(text, " {name}={value:?}"),
            }
        });
        let level = match *event.metadata().level() {
            Level::ERROR => 40,
            Level::WARN => 30,
            _ => 20,
        };
        let target = event.metadata().target();
        self.0((level, target.split("::").next().unwrap_or(target), text));
    }
}

/// Only the first call has an effect.
pub fn forward_to(post: fn(Record)) {
    let filter = Targets::new().with_target("bitbus", Level::INFO);
    let _ = tracing_subscriber::registry()
        .with(Forwarder(post))
        .with(filter)
        .try_init();
}
