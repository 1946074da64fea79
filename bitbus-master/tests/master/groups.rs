//! Commands and broadcasts to several stations at once.

use bitbus::master::Action;
use bitbus::sim::{Faults, SimBus};
use bitbus::wire::BROADCAST;
use bitbus::{Cause, Error, Failure};
use bitbus_testkit::*;
use std::sync::{Arc, Mutex};
use tokio::time::Instant;

#[tokio::test(start_paused = true)]
async fn each_member_has_its_own_outcome() {
    let bus = SimBus::new(375_000);
    let willing = quiet(1)
        .on_start(|_| async { Ok(b"started".to_vec()) })
        .on_stop(|_| async { Ok(Vec::new()) });
    let stations = [
        willing,
        quiet(2).on_start(|_| async { Err(Failure::new(7, "lid open")) }),
    ]
    .map(|builder| builder.start(bus.port()).unwrap());
    let group = master()
        .start(bus.port())
        .unwrap()
        .group(addresses([1, 2, 3, 1]));
    let outcomes = async |action| {
        group
            .command(action)
            .await
            .into_iter()
            .map(|(_, result)| result)
            .collect::<Vec<_>>()
    };

    let [started, refused, absent] = outcomes(Action::Start).await.try_into().unwrap();
    assert_eq!(started.unwrap(), b"started");
    assert_eq!(refused.unwrap_err().failure().unwrap().code(), 7);
    assert_eq!(absent, Err(Error::NeverSent(Cause::NoAnswer)));

    assert!(matches!(
        &outcomes(Action::Stop).await[..],
        [Ok(_), Err(Error::Refused(_)), Err(Error::NeverSent(_))]
    ));
    assert_eq!(
        outcomes(Action::Command(0, b"x")).await[..2],
        [Ok(b"x".to_vec()), Ok(b"x".to_vec())]
    );

    assert!(outcomes(Action::Reset).await[..2].iter().all(Result::is_ok));
    for station in &stations {
        assert_eq!(station.counters().resets, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_broadcast_triggers_its_members_at_once_from_one_frame() {
    let bus = SimBus::uart(115_200);
    let sent = Sent::default();
    let started = Arc::new(Mutex::new(Vec::new()));
    let stations = [1, 2, 250, 3, 4].map(|number| {
        let started = started.clone();
        let start = move |_| {
            started.lock().unwrap().push((number, Instant::now()));
            async { Ok(Vec::new()) }
        };
        quiet(number)
            .extensions(number != 3)
            .on_start(start)
            .start(bus.port())
            .unwrap()
    });
    let master = master()
        .stations(addresses(1..=4))
        .start(sent.tap(bus.port()))
        .unwrap();
    master.station(address(4)).link().await.unwrap();
    let group = master.group(addresses([1, 2, 250, 3]));

    let outcomes = group.broadcast(Action::Start).await;
    assert!(outcomes[..3].iter().all(|(_, outcome)| outcome.is_ok()));
    let (_, without_extensions) = &outcomes[3];
    assert!(matches!(
        without_extensions,
        Err(Error::NeverSent(Cause::Invalid(_)))
    ));
    let mut started = started.lock().unwrap().clone();
    started.sort();
    assert_eq!(started, [1, 2, 250].map(|number| (number, started[0].1)));
    let broadcasts: Vec<_> = sent
        .take()
        .into_iter()
        .filter(|(_, frame)| frame.address() == BROADCAST)
        .map(|(_, frame)| frame.control())
        .collect();
    assert_eq!(broadcasts, [0x03]);
    assert_eq!(bus.stats().collisions, 0);

    assert!(
        group.broadcast(Action::Reset).await[..3]
            .iter()
            .all(|(_, outcome)| outcome.is_ok())
    );
    assert_eq!(
        stations.each_ref().map(|station| station.counters().resets),
        [1, 1, 1, 0, 0]
    );
    assert_eq!(
        group.broadcast(Action::Command(0, &[0; 202])).await[2].1,
        Ok(())
    );
    assert!(matches!(
        group.broadcast(Action::Command(0, &[0; 203])).await[0].1,
        Err(Error::NeverSent(Cause::TooLarge { .. }))
    ));
}

#[tokio::test(start_paused = true)]
async fn the_master_finds_out_who_missed_a_broadcast() {
    let bus =
        SimBus::new(375_000).with_faults(Faults::new().loss(0.1).power_cycles(ms(300), ms(1)));
    let runs = [(); 3].map(|()| Runs::default());
    let _stations: Vec<_> = (1..)
        .zip(&runs)
        .map(|(number, runs)| runs.on(quiet(number)).start(bus.port()).unwrap())
        .collect();
    let group = master().start(bus.port()).unwrap().group(addresses(1..=3));
    let mut heard = 0;
    let mut missed = 0;
    for _ in 0..300 {
        let before = runs.each_ref().map(Runs::count);
        let outcomes = group.broadcast(Action::Command(1, &[])).await;
        for (member, (_, outcome)) in outcomes.iter().enumerate() {
            let allowed_runs = match outcome {
                Ok(()) => {
                    heard += 1;
                    1..=1
                }
                Err(Error::NeverSent(Cause::MissedBroadcast)) => {
                    missed += 1;
                    0..=0
                }
                Err(Error::NeverSent(_)) => 0..=0,
                Err(_) => 0..=1,
            };
            let new_runs = runs[member].count() - before[member];
            assert!(allowed_runs.contains(&new_runs), "{outcome:?}");
        }
    }
    assert!(heard > 700, "{heard}");
    assert!(missed > 40, "{missed}");
}
