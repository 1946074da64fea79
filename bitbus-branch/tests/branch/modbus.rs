use crate::support::*;
use bitbus::station::AnyPoint;
use bitbus::{Error, Point};
use bitbus_branch::modbus::{Format, Modbus, Register};
use std::collections::BTreeMap;

type Memory = Shared<BTreeMap<u16, u16>>;

pub fn framed(message: &[u8]) -> Vec<u8> {
    let check = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(message);
    [message, &check.to_le_bytes()].concat()
}

/// All four tables are one. `meddle` gets the request, and the answer that is due.
pub fn rtu(
    memory: &Memory,
    mut meddle: impl FnMut(&[u8], Vec<u8>) -> Reply + Send + 'static,
) -> Mock {
    let memory = memory.clone();
    let length = |bytes: &[u8]| {
        Some(if *bytes.get(1)? < 15 {
            8
        } else {
            9 + usize::from(*bytes.get(6)?)
        })
    };
    Mock::new(length, move |request| {
        assert_eq!(framed(&request[..request.len() - 2]), request);
        let word = |at: usize| u16::from_be_bytes([request[at], request[at + 1]]);
        let (first, count, mut words) = (word(2), word(4), memory.get());
        let wanted = || {
            (0..count)
                .map(|it| words.get(&(first + it)).copied())
                .collect::<Option<Vec<_>>>()
        };
        let data = match request[1] {
            1 | 2 => wanted().map(|bits| {
                bits.chunks(8)
                    .map(|it| it.iter().rfold(0, |byte, bit| byte << 1 | *bit as u8))
                    .collect()
            }),
            3 | 4 => wanted().map(|words| {
                words
                    .iter()
                    .flat_map(|it| it.to_be_bytes())
                    .collect::<Vec<_>>()
            }),
            function => {
                match function {
                    5 => words.extend([(first, u16::from(count == 0xff00))]),
                    6 => words.extend([(first, count)]),
                    15 => words.extend([(first, request[7].into())]),
                    _ => words
                        .extend((0..count).map(|it| (first + it, word(7 + 2 * usize::from(it))))),
                }
                memory.set(words);
                return meddle(request, framed(&request[..6]));
            }
        };
        let answer = data.map_or(vec![request[1] | 0x80, 2], |data| {
            [vec![request[1], data.len() as u8], data].concat()
        });
        meddle(request, framed(&[&request[..1], &answer].concat()))
    })
}

pub fn memory(words: impl IntoIterator<Item = (u16, u16)>) -> Memory {
    let memory = Memory::default();
    memory.set(words.into_iter().collect());
    memory
}

pub fn whole(name: &str) -> AnyPoint {
    Point::new(name, -1i64).into()
}

#[tokio::test(start_paused = true)]
async fn every_format_is_read_and_written_in_both_word_orders() {
    let at = Register::holding(0);
    for (point, register, words, value) in [
        (whole("x"), at, &[0xfffe][..], "65534"),
        (whole("x"), at.format(Format::I16), &[0xfffe], "-2"),
        (whole("x"), at.format(Format::U32), &[1, 2], "65538"),
        (whole("x"), at.format(Format::I32), &[0xffff, 0xfffe], "-2"),
        (
            whole("x"),
            at.format(Format::U64),
            &[0x20, 0, 0, 1],
            "9007199254740993",
        ),
        (
            whole("x"),
            at.format(Format::I64),
            &[0x8000, 0, 0, 1],
            "-9223372036854775807",
        ),
        (
            float("x"),
            at.format(Format::F32),
            &[0x4144, 0xcccd],
            "12.3",
        ),
        (
            float("x"),
            at.format(Format::F64),
            &[0x4009, 0x21fb, 0x5444, 0x2d18],
            "3.141592653589793",
        ),
        (
            float("x"),
            at.format(Format::I16).scale(0.1, 0.0),
            &[234],
            "23.4",
        ),
        (float("x"), at.scale(0.01, -273.15), &[27_325], "0.1"),
        (
            Point::new("x", 0u32).into(),
            at.format(Format::I16),
            &[0x8001],
            "0x8001",
        ),
        (switch("x"), Register::coil(0), &[1], "true"),
    ] {
        for (is_low_first, is_multiple) in [(false, false), (true, true)] {
            let mut words = words.to_vec();
            if is_low_first {
                words.reverse();
            }
            let held = memory((0..words.len() as u16).map(|it| (it, 0)));
            let mock = rtu(&held, |_, answer| at_once(answer));
            let driver = Modbus::rtu(mock.endpoint.clone()).write_multiple(is_multiple);
            let rig = Rig::new(
                driver,
                [(point.clone(), register.low_word_first(is_low_first))],
            );
            assert_eq!(
                rig.bench.write_datum("x", value).await.unwrap().to_string(),
                value
            );
            assert_eq!(
                held.get().into_values().collect::<Vec<_>>(),
                words,
                "{value}"
            );
            assert_eq!(
                mock.take_bytes().iter().any(|it| it[1] >= 15),
                is_multiple || words.len() > 1
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_value_that_does_not_fit_is_refused_and_a_bit_leaves_its_neighbours_alone() {
    let held = memory([(0, 0x00f0), (1, 0x7fc0), (2, 0)]);
    let mock = rtu(&held, |_, answer| at_once(answer));
    let points = [
        (
            float("tenths"),
            Register::holding(0).format(Format::I16).scale(0.1, 0.0),
        ),
        (switch("bit"), Register::holding(0).bit(9)),
        (float("nan"), Register::holding(1).format(Format::F32)),
    ];
    let rig = Rig::new(Modbus::rtu(mock.endpoint.clone()), points);
    for (point, value) in [("tenths", 3276.8), ("tenths", -1e300), ("nan", 1e39)] {
        assert!(matches!(
            rig.bench.write(point, value).await,
            Err(Error::Refused(_))
        ));
    }
    rig.bench.write("bit", true).await.unwrap();
    pass(1.1).await;
    assert_eq!(rig.shown(), ["75.2", "true", "!box: it holds NaN"]);
}

#[tokio::test(start_paused = true)]
async fn neighbours_share_a_read_and_a_wrong_address_spoils_only_itself() {
    let held = memory((0..300).map(|it| (it, it % 2)));
    let reads = async |driver: fn(Modbus) -> Modbus, registers: Vec<Register>| {
        let mock = rtu(&held, |_, answer| at_once(answer));
        let points = registers
            .into_iter()
            .enumerate()
            .map(|(place, it)| (whole(&place.to_string()), it));
        let rig = Rig::new(driver(Modbus::rtu(mock.endpoint.clone())), points);
        pass(0.9).await;
        let spans = mock
            .take_bytes()
            .iter()
            .map(|it| (it[1], u16::from_be_bytes([it[2], it[3]]), it[5]))
            .collect::<Vec<_>>();
        (spans, rig.shown())
    };
    let mixed = vec![
        Register::input(3),
        Register::input(1).format(Format::U32),
        Register::input(6),
        Register::holding(4),
    ];
    let (spans, shown) = reads(|it| it, mixed.clone()).await;
    assert_eq!(
        (spans, shown),
        (
            vec![(3, 4, 1), (4, 1, 3), (4, 6, 1)],
            ["1", "65536", "0", "0"].map(String::from).into()
        )
    );
    assert_eq!(reads(|it| it.gap(2), mixed).await.0, [(3, 4, 1), (4, 1, 6)]);
    assert_eq!(
        reads(|it| it, (0..130).map(Register::input).collect())
            .await
            .0,
        [(4, 0, 125), (4, 125, 5)]
    );
    let (spans, shown) = reads(|it| it, (1..12).map(Register::discrete_input).collect()).await;
    assert_eq!(
        (spans, shown.concat()),
        (vec![(2, 1, 11)], "10101010101".to_owned())
    );

    let shown = reads(|it| it, vec![Register::input(299), Register::input(300)])
        .await
        .1;
    assert!(
        shown[0] == "1" && shown[1].contains("exception 2, illegal data address"),
        "{shown:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_late_answer_of_the_same_shape_never_reaches_another_register_or_unit() {
    for late in (1010..6000).step_by(190) {
        let (held, mut asked) = (memory([(10, 10), (20, 20), (30, 30)]), 0);
        let mock = rtu(&held, move |_, answer| {
            asked += 1;
            (if asked == 4 { late } else { 30 }, answer)
        });
        let registers = [
            Register::input(10),
            Register::input(20),
            Register::input(30).unit(2),
        ];
        let points = ["10", "20", "30"].map(whole).into_iter().zip(registers);
        let rig = Rig::new(Modbus::rtu(mock.endpoint.clone()), points);
        for _ in 0..2500 {
            pass(0.01).await;
            let is_right = |(shown, name): (&String, &str)| shown == name || shown.starts_with('!');
            assert!(
                rig.shown().iter().zip(["10", "20", "30"]).all(is_right),
                "{late}: {:?}",
                rig.shown()
            );
        }
        assert_eq!(rig.shown(), ["10", "20", "30"], "{late}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_dead_unit_noise_and_an_echo_cost_a_live_unit_little() {
    let (held, mut asked) = (memory((0..9).map(|it| (it, 7))), 0);
    let mock = rtu(&held, move |request, mut answer| {
        asked += 1;
        answer[3] ^= u8::from(asked == 50);
        at_once([request, &[0], if request[0] == 1 { &answer } else { &[] }].concat())
    });
    let dead = (0..4).map(|it| (whole(&format!("dead{it}")), Register::input(2 * it).unit(2)));
    let points = [(whole("live"), Register::input(0))]
        .into_iter()
        .chain(dead);
    let rig = Rig::new(Modbus::rtu(mock.endpoint.clone()).echo(true), points);
    pass(30.0).await;
    mock.take_bytes();
    for _ in 0..1000 {
        pass(0.1).await;
        assert!(
            rig.shown()[0] == "7" && rig.shown()[1..].iter().all(|it| it.starts_with('!')),
            "{:?}",
            rig.shown()
        );
    }
    let units: Vec<_> = mock.take_bytes().iter().map(|it| it[0]).collect();
    assert!(
        units.iter().filter(|it| **it == 1).count() >= 90,
        "{units:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_write_is_never_repeated_whatever_its_answer() {
    type Meddling = fn(Vec<u8>) -> Vec<u8>;
    let answers: [(Meddling, bool); 4] = [
        (|_| Vec::new(), false),
        (|it| it[1..].to_vec(), false),
        (|_| framed(&[1, 0x86, 4]), false),
        (|_| framed(&[1, 0x86, 3]), true),
    ];
    for (spoil, is_refusal) in answers {
        let mock = rtu(&memory([(0, 0)]), move |request, it| {
            at_once(if request[1] == 6 { spoil(it) } else { it })
        });
        let rig = Rig::new(
            Modbus::rtu(mock.endpoint.clone()),
            [(whole("x"), Register::holding(0))],
        );
        let error = rig.bench.write("x", 5).await.unwrap_err();
        assert!(if is_refusal {
            matches!(error, Error::Refused(_))
        } else {
            matches!(error, Error::Unknown(_))
        });
        pass(10.0).await;
        assert_eq!(mock.take_bytes().iter().filter(|it| it[1] == 6).count(), 1);
        assert_eq!(rig.shown(), ["5"]);
    }
}

#[tokio::test(start_paused = true)]
async fn on_tcp_an_answer_is_known_by_its_number_and_random_bytes_give_no_value() {
    let mut asked = 0;
    let mock = Mock::new(
        |_| Some(12),
        move |request| {
            asked += 1;
            (
                if asked == 1 { 1500 } else { 1 },
                [&request[..5], &[5, 0xff, 4, 2, 0, request[9]]].concat(),
            )
        },
    );
    let rig = Rig::new(
        Modbus::tcp(mock.endpoint),
        [
            (whole("a"), Register::input(10)),
            (whole("b"), Register::input(20)),
        ],
    );
    pass(1.6).await;
    assert!(
        rig.shown()[0].contains("no answer") && rig.shown()[1] == "20",
        "{:?}",
        rig.shown()
    );

    for driver in [Modbus::tcp, Modbus::rtu] {
        let mut random = fastrand::Rng::with_seed(1);
        let mock = Mock::new(
            |_| Some(8),
            move |_| {
                at_once(Vec::from_iter(
                    (0..random.u32(..40)).map(|_| random.u8(..7)),
                ))
            },
        );
        let rig = Rig::new(driver(mock.endpoint), [(whole("a"), Register::input(10))]);
        for _ in 0..300 {
            pass(1.0).await;
            assert!(rig.shown()[0].starts_with('!') && !rig.shown()[0].contains("panicked"));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn tries_to_make_a_dead_unit_safe_leave_time_for_the_live_one() {
    let is_dead = Shared::default();
    let mock = rtu(&memory((0..9).map(|it| (it, 1))), {
        let is_dead = is_dead.clone();
        move |request, answer| {
            at_once(if request[0] == 2 && is_dead.get() {
                Vec::new()
            } else {
                answer
            })
        }
    });
    let points = [
        (whole("live"), Register::holding(8)),
        (whole("input"), Register::input(0).unit(2)),
        (switch("a"), Register::coil(2).unit(2)),
        (switch("b"), Register::coil(4).unit(2)),
    ];
    let guard = |input: &str| {
        bitbus::Interlock::on(input)
            .above(45.0)
            .set("a", false)
            .set("b", false)
    };
    let rig = Rig::with(Modbus::rtu(mock.endpoint.clone()), points, |it| {
        it.interlock(guard("live")).interlock(guard("input"))
    });
    pass(3.0).await;
    is_dead.set(true);
    pass(120.0).await;
    assert_eq!(
        rig.station.tripped_interlock(),
        Some("input_interlock"),
        "and not the first"
    );
    assert_eq!(rig.bench.write("live", 2).await, Ok(2.into()));
    assert!(mock.take_bytes().iter().filter(|it| it[0] == 1).count() > 60);
    is_dead.set(false);
    pass(20.0).await;
    assert_eq!(rig.shown(), ["2", "1", "false", "false"]);
}

#[tokio::test(start_paused = true)]
async fn many_units_that_die_at_once_do_not_make_a_live_one_s_input_stale() {
    let are_dead = Shared::default();
    let mock = rtu(&memory((0..9).map(|it| (it, 1))), {
        let are_dead = are_dead.clone();
        move |request, answer| {
            at_once(if request[0] != 7 && are_dead.get() {
                Vec::new()
            } else {
                answer
            })
        }
    });
    let meters = (1..=12).flat_map(|unit| {
        [0, 4].map(|it| {
            (
                whole(&format!("{unit}/{it}")),
                Register::holding(it).unit(unit),
            )
        })
    });
    let interlock = bitbus::Interlock::on("7/0").above(45.0).set("7/4", 0);
    let rig = Rig::with(Modbus::rtu(mock.endpoint), meters, |it| {
        it.interlock(interlock)
    });
    pass(3.0).await;
    are_dead.set(true);
    pass(200.0).await;
    assert_eq!(rig.station.tripped_interlock(), None);
    assert_eq!(
        rig.shown().iter().filter(|it| it.starts_with('!')).count(),
        22
    );
}
