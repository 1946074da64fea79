use std::pin::Pin;
use tokio::time::{Instant, Sleep};

/// A timer for a deadline that moves with every frame. It is set again only when it has rung or
/// must ring sooner, so it may ring early: check the time after it.
#[derive(Default)]
pub struct Alarm {
    sleep: Option<Pin<Box<Sleep>>>,
}

impl Alarm {
    /// Completes at `deadline` or before. Cancel safe.
    pub async fn ring_by(&mut self, deadline: Instant) {
        let sleep = self.sleep.get_or_insert_with(|| Box::pin(tokio::time::sleep_until(deadline)));
        if deadline < sleep.deadline() || sleep.is_elapsed() {
            sleep.as_mut().reset(deadline);
        }
        sleep.await;
    }
}
