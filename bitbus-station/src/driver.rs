//! The task that owns the line.

use crate::Station;
use crate::node::Node;
use bitbus_core::internal::Alarm;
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
            event = line.receive() => match event {
                LineEvent::Frame(frame) => node.handle_frame(&frame, line.now()),
                LineEvent::Damaged(_) => node.handle_damage(),
                LineEvent::Down(_) | LineEvent::Up => node.close_link(),
                LineEvent::PowerRestored => node.restart(),
                _ => {}
            },
            () = alarm.ring_by(deadline) => {}
        }
        node.advance(Instant::now(), &mut frames);
        if !frames.is_empty() {
            line.send(&frames).await;
            frames.clear();
        }
    }
}
