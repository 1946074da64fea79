//! The task that owns the line.

use crate::Station;
use crate::node::Node;
use bitbus_core::internal::{Alarm, let_others_run};
use bitbus_sdlc::line::{LineEvent, Transceiver};
use tokio::time::Instant;

pub(crate) async fn run(station: Station, mut line: Transceiver) {
    let mut node = Node::new(station);
    let (mut alarm, mut frames) = (Alarm::default(), Vec::new());
    loop {
        let deadline = node.deadline();
        tokio::select! {
            biased;
            finished = node.handlers.next_finished() => node.handle_finished(finished),
            event = line.receive() => match &event {
                LineEvent::Frame(frame) => node.handle_frame(frame, line.on_wire(Instant::now())),
                LineEvent::Damaged(_) => node.handle_damage(),
                LineEvent::Down(_) | LineEvent::Up => node.close_link(),
                LineEvent::PowerRestored => node.restart(),
                _ => {}
            },
            () = alarm.ring_by(deadline) => {}
        }
        if node.is_about_to_hold() {
            // Most handlers finish at once, and then no timer need be set for them.
            let_others_run().await;
            while let Some(finished) = node.handlers.try_next_finished() {
                node.handle_finished(finished);
            }
        }
        node.advance(Instant::now(), &mut frames);
        if !frames.is_empty() {
            line.send(&frames).await;
            frames.clear();
        }
    }
}
