//! Starts the task that owns the line, and passes on what happens there.

use crate::event::Event;
use crate::master::Master;
use crate::requests;
use bitbus_proto::master::{self as protocol, Duty};
use bitbus_sdlc::line::Transceiver;
use tracing::Instrument;

/// Fails all waiting work however the line's task ends, even by a panic in a `Line`.
struct CloseOnDrop {
    master: Master,
}

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        let parts = self.master.parts();
        parts.bus.close();
        parts.archive.unlock();
        // A router holds handles of this master, and so would keep its memory for ever.
        parts.routes.set_router(None);
    }
}

/// `master` must be one that does not keep itself running.
pub(crate) fn spawn(master: &Master, line: Transceiver) {
    let closer = CloseOnDrop {
        master: master.clone(),
    };
    let drive = async move {
        let master = &closer.master;
        let driver = &master.bus().driver;
        driver.run(line, |event| pass_on(master, event)).await;
    };
    let bus = master.bus();
    let drive = drive.instrument(bus.span.clone());
    master.parts().line_task.spawn(&bus.stop, drive);
}

/// This runs in the line's task, so it must not wait for anything.
fn pass_on(master: &Master, event: protocol::Event) {
    let bus = master.bus();
    match event {
        protocol::Event::Request(request) => requests::serve(master, request),
        protocol::Event::Fault(station, kind) => bus.note_fault(station, kind),
        protocol::Event::Offline(address) => tracing::warn!(
            "station {address} acknowledges but does not reply, so it is reset and taken offline"
        ),
        protocol::Event::Awake(address) => {
            tracing::info!("station {address} is awake");
            bus.announce(Event::Awake(address));
        }
        protocol::Event::Asleep(address) => {
            tracing::info!("station {address} is asleep");
            bus.announce(Event::Asleep(address));
        }
        protocol::Event::Trouble(diagnosis) => {
            tracing::warn!("{diagnosis}");
            bus.announce(Event::Trouble(diagnosis));
        }
        protocol::Event::Meeting => {
            tracing::warn!(
                "another master is at work here too, so commands in flight end as unknown"
            );
            catch_up(master);
        }
        protocol::Event::Duty { before, now } => change_duty(master, before, now),
        protocol::Event::LineDown(reason) => bus.announce(Event::LineDown(reason)),
        protocol::Event::LineUp => bus.announce(Event::LineUp),
        _ => {}
    }
}

fn change_duty(master: &Master, before: Duty, now: Duty) {
    let bus = master.bus();
    if bus.settings.rank != Some(protocol::GUEST) {
        log_duty(before, now);
    }
    if before == Duty::StandingBy && now == Duty::AtWork {
        catch_up(master);
    }

    // The usual master listens for a moment at each start, which is not worth an event.
    let has_met_another = before == Duty::StandingBy || now == Duty::StandingBy;
    if has_met_another || !bus.is_usual_master() {
        bus.announce(Event::Duty(now));
    }
}

fn log_duty(before: Duty, now: Duty) {
    match (before, now) {
        (Duty::Listening, Duty::StandingBy) => {
            tracing::info!("another master is at work, so this one stands by");
        }
        (_, Duty::StandingBy) => {
            tracing::warn!("this master yields the line to another, and stands by");
        }
        (_, Duty::TakenOver) => tracing::warn!("this standby has taken over the line"),
        (Duty::StandingBy, Duty::AtWork) => tracing::info!("this master has the line back"),
        _ => {}
    }
}

/// Another master has had the line. Only the usual master's archive has to be complete.
fn catch_up(master: &Master) {
    if master.bus().is_usual_master() {
        master.parts().archive.start_catching_up();
    }
}
