//! The master as a guest among nodes of other makes.

use bitbus::master::{Foreign, Polling, Port};
use bitbus::monitor::Monitor;
use bitbus::points::Value;
use bitbus::sim::SimBus;
use bitbus::wire::message::{Header, Response};
use bitbus::wire::rac::NodeInfo;
use bitbus::{Cause, Error, Failure, Refusal};
use bitbus_testkit::*;
use std::sync::{Arc, Mutex};

/// The task and the code of each order that was sent since the last call.
fn orders(sent: &Sent) -> Vec<(u8, u8)> {
    let frames = sent.take();
    frames
        .iter()
        .filter_map(|(_, frame)| Header::parse(frame.info()).ok())
        .map(|(header, _)| (header.task(), header.code))
        .collect()
}

const NODE_INFO: (u8, u8) = (0, 0x0f);
const FUNCTION_IDS: (u8, u8) = (0, 0x03);
const HELLO: (u8, u8) = (10, 0);

/// A node that acknowledges frames, but replies to nothing.
fn mute() -> Quirks {
    Quirks {
        mute: true,
        ..Quirks::default()
    }
}

fn extension_dead() -> Quirks {
    Quirks {
        extension_dead: true,
        ..Quirks::default()
    }
}

#[test]
fn the_buffer_is_the_smaller_of_the_ninth_and_tenth_byte_that_can_be_one() {
    for (end, buffer) in [
        (&[54][..], 54),
        (&[0, 255], 255),
        (&[32, 200], 32),
        (&[200, 32], 32),
        (&[1, 64, 0, 22], 64),
        (&[3, 0], 20),
    ] {
        let info = NodeInfo::parse(&[b"i8044 21", end].concat()).unwrap();
        assert_eq!(info.buffer().get(), buffer, "{end:?}");
    }
    assert_eq!(NodeInfo::parse(b"i8044 21"), None);
}

#[tokio::test(start_paused = true)]
async fn a_scan_finds_every_node_and_only_asks_what_it_is() {
    let bus = SimBus::new(375_000);
    let sent = Sent::default();
    foreign_station(&bus, 1, Quirks::default());
    foreign_station(&bus, 2, mute());
    let _ours = quiet(3).start(bus.port()).unwrap();
    let master = master().start(sent.tap(bus.port())).unwrap();
    let mut seen = Vec::new();
    for number in [1, 2, 3, 1, 2] {
        let (_, link) = master.scan([address(number)]).await.unwrap()[0];
        pass(10.0).await;
        seen.push((link.node.is_some(), link.extended, orders(&sent)));
    }
    let plain = (true, false, vec![NODE_INFO, FUNCTION_IDS]);
    let mute = (false, false, vec![NODE_INFO]);
    let ours = (true, true, vec![NODE_INFO, FUNCTION_IDS, HELLO]);
    assert_eq!(seen, [plain.clone(), mute.clone(), ours, plain, mute]);
    assert_eq!(
        master.station(address(1)).command(0, b"hi").await.unwrap(),
        b"hi"
    );
}

#[tokio::test(start_paused = true)]
async fn a_node_that_never_replies_is_not_reset_even_if_it_is_listed_as_ours() {
    let bus = SimBus::new(375_000);
    let sent = Sent::default();
    foreign_station(&bus, 2, mute());
    let master = master()
        .stations([address(2)])
        .start(sent.tap(bus.port()))
        .unwrap();
    assert_eq!(
        master.station(address(2)).command(0, &[]).await,
        Err(Error::NeverSent(Cause::ExtensionSilent))
    );
    pass(30.0).await;
    let mut orders = orders(&sent);
    orders.dedup();
    assert_eq!(orders, [NODE_INFO]);
}

#[tokio::test(start_paused = true)]
async fn beside_a_foreign_station_one_that_is_not_listed_must_show_that_it_is_ours() {
    let bus = SimBus::new(375_000);
    let sent = Sent::default();
    foreign_station(&bus, 1, mute());
    foreign_station(&bus, 2, extension_dead());
    let _ours =
        [quiet(3), quiet(4).extensions(false)].map(|builder| builder.start(bus.port()).unwrap());
    let builder = master().foreign(address(1), Foreign::new().port(Port::new("level", 1)));
    let master = builder.start(sent.tap(bus.port())).unwrap();
    assert!(matches!(
        master.station(address(2)).command(0, &[]).await,
        Err(Error::NeverSent(Cause::Invalid(_)))
    ));
    assert_eq!(orders(&sent), [NODE_INFO, FUNCTION_IDS]);
    for number in [3, 4] {
        let ours = master.station(address(number));
        assert_eq!(ours.command(0, b"hi").await.unwrap(), b"hi");
    }

    let mute = master.station(address(1));
    mute.link().await.unwrap();
    let (read, found) = tokio::join!(mute.read(&["level"]), master.scan([address(1)]));
    let reason = read.unwrap().remove(0).unwrap_err();
    assert!(reason.contains("does not reply"), "{reason}");
    assert_eq!(found.unwrap().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_foreign_station_stays_awake_by_rr_and_is_reset_only_on_request() {
    for polling in [
        Polling::default(),
        Polling::Adaptive {
            longest_wait: ms(100),
        },
    ] {
        let bus = SimBus::new(375_000);
        let sent = Sent::default();
        let quirks = foreign_station(&bus, 9, extension_dead());
        let builder = master()
            .polling(polling)
            .stations([address(9)])
            .foreign(address(9), Foreign::new());
        let master = builder.start(sent.tap(bus.port())).unwrap();
        let _monitor = Monitor::builder(&master).start().unwrap();
        let node = master.station(address(9));
        pass(5.0).await;
        assert!(node.status().awake);
        assert!(node.status().counters.polls >= 49);
        assert!(matches!(
            node.command(0, &[]).await,
            Err(Error::NeverSent(Cause::Invalid(_)))
        ));

        let header = Header {
            flags: 0,
            node: 0,
            tasks: 0x73,
            code: 5,
        };
        let patient = node.with_timeout(ms(8000));
        assert_eq!(
            patient.exchange(header, &[]).await,
            Err(Error::Unknown(Cause::TimedOut))
        );
        quirks.lock().unwrap().mute = true;
        pass(10.0).await;
        assert_eq!(
            node.function_ids().await,
            Err(Error::Unknown(Cause::ExtensionSilent))
        );
        assert!(node.status().awake);
        assert_eq!(orders(&sent), [NODE_INFO, (3, 5), NODE_INFO, FUNCTION_IDS]);

        quirks.lock().unwrap().mute = false;
        node.reset().await.unwrap();
        assert_eq!(quirks.lock().unwrap().resets, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn ports_are_points_and_one_that_is_refused_spares_the_rest() {
    let ports = Arc::new(Mutex::new((0..40).collect::<Vec<u8>>()));
    let declared = [
        Port::new("pump", 5).bit(1).writable(),
        Port::new("door", 5).bit(2),
        Port::new("volts", 6).scaled(-0.5, 10.0).writable(),
        Port::new("absent", 200),
    ];
    let many = (10..40).map(|number| Port::new(&format!("p{number}"), number));
    let foreign = declared
        .into_iter()
        .chain(many)
        .fold(Foreign::new(), Foreign::port);
    let pair = Pair::new(
        master().stations([address(1)]).foreign(address(1), foreign),
        quiet(1).io(ports.clone()),
    );
    let bench = &pair.bench;
    let monitor = Monitor::builder(&pair.master).start().unwrap();
    let read = bench
        .read(&["pump", "door", "volts", "p39", "absent"])
        .await
        .unwrap();
    assert_eq!(
        read[..4],
        [false.into(), true.into(), 7.0.into(), Value::Integer(39)].map(Ok)
    );
    assert!(
        read[4]
            .as_ref()
            .is_err_and(|reason| reason.contains("0xc8: protected"))
    );

    assert_eq!(bench.write("pump", true).await, Ok(true.into()));
    assert_eq!(bench.write("volts", 2.4).await, Ok(2.5.into()));
    for (name, value, code) in [
        ("volts", 10.5, Failure::OUT_OF_RANGE),
        ("p10", 1.0, Failure::READ_ONLY),
    ] {
        let refusal = bench.write(name, value).await.unwrap_err();
        assert_eq!(refusal.failure().unwrap().code(), code);
    }
    assert_eq!(ports.lock().unwrap()[5..7], [7, 15]);
    assert_eq!(bench.write("pump", false).await, Ok(false.into()));
    pass(2.0).await;
    let points = monitor.points();
    let with_values = points.iter().filter(|point| point.value().is_some());
    assert_eq!(with_values.count(), 33);
    assert_eq!(ports.lock().unwrap()[5], 5);

    pair.power.set(false);
    within(2.0, async || !bench.status().awake).await;
    pair.power.set(true);
    pair.master.set_foreign(address(1), None).unwrap();
    assert!(bench.link().await.unwrap().extended);
    assert!(bench.points().await.unwrap().is_empty());
    assert_eq!(
        bench.create_task(0x1234).await,
        Err(Error::Refused(Refusal::Response(Response::UNKNOWN_COMMAND)))
    );
    assert!(matches!(
        bench.exchange(Header::order(1, 10, 0), &[]).await,
        Err(Error::NeverSent(_))
    ));
}
