//! Every interleaving of a trip with a write, a reset and a restore, on the real lock.

use super::machine::testing::{self, OUTPUT, TEMPERATURE};
use super::machine::{Author, Guard, ResetTarget, Start};
use super::shared::SharedGuard;
use crate::state::{Saved, SavedValue};
use bitbus_core::Failure;
use bitbus_core::points::Datum;
use bitbus_core::time::WallClock;
use loom::sync::Mutex;
use loom::thread::{JoinHandle, spawn};
use std::sync::Arc;
use tokio_util::sync::CancellationToken;

struct Bench {
    shared: SharedGuard,
    /// Whether the supply is on.
    supply: Mutex<bool>,
}

impl Bench {
    fn start(saved: Saved) -> Arc<Self> {
        let declarations = testing::declarations();
        let start = Start {
            saved,
            ..Start::default()
        };
        let guard = Guard::start(&declarations.plan().unwrap(), &start, testing::now());
        let assembly = declarations
            .assemble(&guard, &testing::layout(), 0)
            .unwrap();
        let shared = SharedGuard::new(guard, assembly, WallClock::system(), Arc::default());
        Arc::new(Self {
            shared,
            supply: Mutex::new(false),
        })
    }

    fn on_thread<T: 'static>(self: &Arc<Self>, work: fn(&Self) -> T) -> JoinHandle<T> {
        let bench = self.clone();
        spawn(move || work(&bench))
    }

    fn sample(&self, degrees: f64) {
        self.shared
            .change(|guard, now| guard.observe(TEMPERATURE, &Ok(degrees.into()), now));
    }

    /// An instrument looks at the token, and only then sends.
    fn send(&self, value: &Datum, token: &CancellationToken) -> Result<Datum, Failure> {
        if token.is_cancelled() {
            return Err(Failure::new(Failure::NOT_PASSED_ON, "withdrawn"));
        }
        *self.supply.lock().unwrap() = *value == true.into();
        Ok(value.clone())
    }

    fn switch_on(&self) {
        let slot = self.shared.table().slots()[OUTPUT].clone();
        let token = CancellationToken::new();
        let on = Datum::from(true);
        if let Ok(underway) = self
            .shared
            .begin_write(&slot, &on, Author::Operator, 0, &token)
        {
            underway.finish(&self.send(&on, &token));
        }
    }

    /// Does what the driver would.
    fn drive(&self) {
        while let writes @ [_, ..] = &self.shared.take_due_writes()[..] {
            for write in writes {
                let underway = self.shared.underway(&write.slot, write.id);
                underway.finish(&self.send(&write.value, &write.token));
            }
        }
    }

    fn overheat(&self) {
        self.sample(90.0);
        self.drive();
    }

    /// Once all threads have ended, the trip stands, and proof means that the supply is off.
    fn assert_safe(&self) {
        self.drive();
        let is_tripped = self
            .shared
            .look(|guard, _| guard.report().tripped().is_some());
        let lacks_proof = self.shared.look(|guard, _| guard.report().lacks_proof());
        let kept = self.shared.look(|guard, now| guard.saved(now).values);
        assert!(is_tripped);
        assert_eq!(kept["output"].as_ref().unwrap().text, "false");
        if lacks_proof {
            // Its next try is a moment away.
            self.shared.change(|guard, mut now| {
                now.instant += std::time::Duration::from_secs(1);
                guard.advance(now);
            });
            self.drive();
        }
        assert!(!self.shared.look(|guard, _| guard.report().lacks_proof()));
        assert!(!*self.supply.lock().unwrap());
    }
}

#[test]
fn loom_a_trip_has_the_last_word_over_a_write() {
    loom::model(|| {
        let bench = Bench::start(Saved::default());
        bench.sample(20.0);
        let writer = bench.on_thread(Bench::switch_on);
        bench.overheat();
        writer.join().unwrap();
        bench.assert_safe();
    });
}

#[test]
fn loom_a_reset_never_swallows_a_new_trip() {
    loom::model(|| {
        let bench = Bench::start(Saved::default());
        bench.overheat();
        bench.sample(20.0);
        let operator = bench.on_thread(|bench| {
            let target = ResetTarget::Interlock(0);
            let _ = bench.shared.change(|guard, now| guard.reset(target, now));
            bench.switch_on();
        });
        bench.overheat();
        operator.join().unwrap();
        bench.assert_safe();
    });
}

#[test]
fn loom_a_trip_has_the_last_word_over_a_restore() {
    loom::model(|| {
        let mut saved = Saved::default();
        let on = SavedValue {
            text: "true".into(),
            meaning: None,
        };
        saved.values.insert("output".into(), Some(on));
        let bench = Bench::start(saved);
        bench.sample(20.0);
        assert!(
            bench.shared.look(|guard, _| guard.report().is_writing()),
            "the restore has begun"
        );
        let driver = bench.on_thread(Bench::drive);
        bench.overheat();
        driver.join().unwrap();
        bench.assert_safe();
    });
}
