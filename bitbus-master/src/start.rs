//! Starts the task that owns the line, and passes on what happens there.

use crate::bus::{Bus, Settings};
use crate::{Duty, Event, Master, archive, requests};
use bitbus_core::ConfigError;
use bitbus_core::internal::lock;
use bitbus_proto::master as protocol;
use bitbus_sdlc::line::{Line, Role, Transceiver, Twins};
use std::sync::Arc;
use tracing::Instrument;

/// Fails all waiting work however the line's task ends, even by a panic in a `Line`.
struct CloseOnDrop(Master);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        self.0.bus.close();
    }
}

impl Master {
    pub(crate) fn start(settings: Settings, mut line: impl Line) -> Result<Self, ConfigError> {
        let twins = Twins::default();
        line.report_twins(twins.clone());
        let line = Transceiver::new(line, Role::Master);
        let bus = Arc::new(Bus::new(settings, line.timing(), twins));
        // A master that polls nobody, as for a purge, may read an archive that another one fills.
        if !bus.settings.stations.addresses().is_empty() {
            bus.lock_archive()?;
        }
        let Settings {
            engine, stations, ..
        } = &bus.settings;
        if let Some(shortfall) = engine.polling.shortfall(stations.addresses().len()) {
            tracing::warn!("{shortfall}");
        }
        let own = CloseOnDrop(Self {
            bus: bus.clone(),
            _keeps_running: None,
        });
        let drive = async move {
            let CloseOnDrop(master) = &own;
            master
                .bus
                .driver
                .run(line, |event| master.pass_on(event))
                .await;
        };
        bus.line_task
            .spawn(&bus.stop, drive.instrument(bus.span.clone()));
        Ok(Self {
            _keeps_running: Some(Arc::new(bus.stop.clone().drop_guard())),
            bus,
        })
    }

    fn change_duty(&self, before: Duty, now: Duty) {
        match (before, now) {
            _ if self.bus.settings.engine.rank == Some(protocol::GUEST) => {}
            (Duty::Listening, Duty::StandingBy) => {
                tracing::info!("another master is at work, so this one stands by")
            }
            (_, Duty::StandingBy) => {
                tracing::warn!("this master yields the line to another, and stands by")
            }
            (_, Duty::TakenOver) => tracing::warn!("this standby has taken over the line"),
            (Duty::StandingBy, Duty::AtWork) => {
                tracing::info!("this master has the line back");
                self.catch_up();
            }
            _ => {}
        }
    }

    /// It replaces one that is under way.
    fn catch_up(&self) {
        if self.bus.settings.engine.rank == Some(0) {
            let token = self.bus.stop.child_token();
            *lock(&self.bus.catching_up) = Some(token.clone().drop_guard());
            let work = token.run_until_cancelled_owned(archive::catch_up(self.clone()));
            self.bus.spawn(async move {
                work.await;
            });
        }
    }

    fn pass_on(&self, event: protocol::Event) {
        self.bus.announce(match event {
            protocol::Event::Request(request) => return requests::serve(self, request),
            protocol::Event::Fault(station, kind) => return self.bus.note_fault(station, kind),
            protocol::Event::Offline(address) => {
                return tracing::warn!(
                    "station {address} acknowledges but does not reply, \
                     so it is reset and taken offline"
                );
            }
            protocol::Event::Awake(address) => {
                tracing::info!("station {address} is awake");
                Event::Awake(address)
            }
            protocol::Event::Asleep(address) => {
                tracing::info!("station {address} is asleep");
                Event::Asleep(address)
            }
            protocol::Event::Trouble(diagnosis) => {
                tracing::warn!("{diagnosis}");
                Event::Trouble(diagnosis)
            }
            protocol::Event::Meeting => {
                tracing::warn!(
                    "another master is at work here too, so commands in flight end as unknown"
                );
                return self.catch_up();
            }
            protocol::Event::Duty { before, now } => {
                self.change_duty(before, now);
                // To a master that was alone all along, the moment of listening is no news.
                let is_usual = self.bus.settings.engine.rank == Some(0);
                if is_usual && ![before, now].contains(&Duty::StandingBy) {
                    return;
                }
                Event::Duty(now)
            }
            protocol::Event::LineDown(reason) => Event::LineDown(reason),
            protocol::Event::LineUp => Event::LineUp,
            _ => return,
        });
    }
}
