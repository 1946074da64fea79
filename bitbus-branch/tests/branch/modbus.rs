//! Modbus units, on RTU and on TCP.

use crate::support::*;
use bitbus::station::AnyPoint;
use bitbus::{Error, Interlock, Point};
use bitbus_branch::modbus::{Format, Modbus, Register};
use std::collections::BTreeMap;

type Memory = Shared<BTreeMap<u16, u16>>;

/// Where an RTU request has them.
const UNIT: usize = 0;
const FUNCTION: usize = 1;
/// Functions from this one on write several values, and give their length.
const WRITE_COILS: u8 = 15;

/// `message` with its CRC.
pub fn framed(message: &[u8]) -> Vec<u8> {
    let check = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(message);
    [message, &check.to_le_bytes()].concat()
}

fn word_at(request: &[u8], index: usize) -> u16 {
    u16::from_be_bytes([request[index], request[index + 1]])
}

/// All units and all four tables are one. `meddle` gets the request, and the answer that is due.
pub fn rtu(
    memory: &Memory,
    mut meddle: impl FnMut(&[u8], Vec<u8>) -> Reply + Send + 'static,
) -> Mock {
    let memory = memory.clone();
    let length = |bytes: &[u8]| match *bytes.get(FUNCTION)? {
        ..WRITE_COILS => Some(8),
        _ => Some(9 + usize::from(*bytes.get(6)?)),
    };
    Mock::new(length, move |request| {
        assert_eq!(framed(&request[..request.len() - 2]), request);
        let answer = match request[FUNCTION] {
            1..=4 => answer_read(&memory, request),
            _ => answer_write(&memory, request),
        };
        meddle(request, framed(&answer))
    })
}

fn answer_read(memory: &Memory, request: &[u8]) -> Vec<u8> {
    let first = word_at(request, 2);
    let count = word_at(request, 4);
    let memory = memory.get();
    let words: Option<Vec<u16>> = (first..first + count)
        .map(|address| memory.get(&address).copied())
        .collect();
    let Some(words) = words else {
        return vec![request[UNIT], request[FUNCTION] | 0x80, 2];
    };

    let pack = |bits: &[u16]| bits.iter().rfold(0, |byte, bit| (byte << 1) | *bit as u8);
    let data: Vec<u8> = match request[FUNCTION] {
        1 | 2 => words.chunks(8).map(pack).collect(),
        _ => words.iter().flat_map(|word| word.to_be_bytes()).collect(),
    };
    [
        vec![request[UNIT], request[FUNCTION], data.len() as u8],
        data,
    ]
    .concat()
}

fn answer_write(memory: &Memory, request: &[u8]) -> Vec<u8> {
    let first = word_at(request, 2);
    let value_or_count = word_at(request, 4);
    let values = match request[FUNCTION] {
        5 => vec![u16::from(value_or_count == 0xff00)],
        6 => vec![value_or_count],
        WRITE_COILS => vec![request[7].into()],
        _ => (0..usize::from(value_or_count))
            .map(|index| word_at(request, 7 + 2 * index))
            .collect(),
    };
    let mut words = memory.get();
    words.extend((first..).zip(values));
    memory.set(words);
    request[..6].to_vec()
}

pub fn memory(words: impl IntoIterator<Item = (u16, u16)>) -> Memory {
    let memory = Memory::default();
    memory.set(words.into_iter().collect());
    memory
}

/// The first `count` addresses, all with the same word.
pub fn filled(count: u16, word: u16) -> Memory {
    memory((0..count).map(|address| (address, word)))
}

/// How many of the requests since the last look have `value` at `index`.
fn count_requests(mock: &Mock, index: usize, value: u8) -> usize {
    let requests = mock.take_bytes();
    requests
        .iter()
        .filter(|request| request[index] == value)
        .count()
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
            let held = filled(words.len() as u16, 0);
            let mock = rtu(&held, |_, answer| at_once(answer));
            let driver = Modbus::rtu(mock.endpoint.clone()).write_multiple(is_multiple);
            let rig = Rig::new(
                driver,
                [(point.clone(), register.low_word_first(is_low_first))],
            );
            let read_back = rig.bench.write_datum("x", value).await.unwrap();
            assert_eq!(read_back.to_string(), value);
            assert_eq!(Vec::from_iter(held.get().into_values()), words, "{value}");
            let requests = mock.take_bytes();
            let wrote_multiple = requests
                .iter()
                .any(|request| request[FUNCTION] >= WRITE_COILS);
            assert_eq!(wrote_multiple, is_multiple || words.len() > 1);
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

/// One round of samples from 300 registers, of which the odd ones hold 1.
struct Round {
    /// Each request's function, first address and count.
    requests: Vec<(u8, u16, u8)>,
    shown: Vec<String>,
}

async fn round(gap: u16, registers: impl IntoIterator<Item = Register>) -> Round {
    let held = memory((0..300).map(|address| (address, address % 2)));
    let mock = rtu(&held, |_, answer| at_once(answer));
    let points = (0..)
        .map(|number: u32| whole(&number.to_string()))
        .zip(registers);
    let rig = Rig::new(Modbus::rtu(mock.endpoint.clone()).gap(gap), points);
    pass(0.9).await;

    let describe = |request: Vec<u8>| (request[FUNCTION], word_at(&request, 2), request[5]);
    Round {
        requests: mock.take_bytes().into_iter().map(describe).collect(),
        shown: rig.shown(),
    }
}

#[tokio::test(start_paused = true)]
async fn neighbours_share_a_read_and_a_wrong_address_spoils_only_itself() {
    let mixed = [
        Register::input(3),
        Register::input(1).format(Format::U32),
        Register::input(6),
        Register::holding(4),
    ];
    let without_gap = round(0, mixed).await;
    assert_eq!(without_gap.requests, [(3, 4, 1), (4, 1, 3), (4, 6, 1)]);
    assert_eq!(without_gap.shown, ["1", "65536", "0", "0"]);
    let with_gap = round(2, mixed).await;
    assert_eq!(with_gap.requests, [(3, 4, 1), (4, 1, 6)]);

    let many = round(0, (0..130).map(Register::input)).await;
    assert_eq!(many.requests, [(4, 0, 125), (4, 125, 5)]);
    let bits = round(0, (1..12).map(Register::discrete_input)).await;
    assert_eq!(bits.requests, [(2, 1, 11)]);
    assert_eq!(bits.shown.concat(), "10101010101");

    let Round { shown, .. } = round(0, [299, 300].map(Register::input)).await;
    assert!(
        shown[0] == "1" && shown[1].contains("exception 2, illegal data address"),
        "{shown:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_late_answer_of_the_same_shape_never_reaches_another_register_or_unit() {
    for late in (1010..6000).step_by(190) {
        let held = memory([(10, 10), (20, 20), (30, 30)]);
        let mut asked = 0;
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
            for (shown, name) in rig.shown().iter().zip(["10", "20", "30"]) {
                assert!(
                    shown == name || has_failed(shown),
                    "{late}: {name} is {shown}"
                );
            }
        }
        assert_eq!(rig.shown(), ["10", "20", "30"], "{late}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_dead_unit_noise_and_an_echo_cost_a_live_unit_little() {
    let mut asked = 0;
    let mock = rtu(&filled(9, 7), move |request, mut answer| {
        asked += 1;
        if asked == 50 {
            answer[3] ^= 1;
        }
        if request[UNIT] != 1 {
            answer.clear();
        }
        // The echo, and a byte of noise.
        at_once([request, &[0], &answer].concat())
    });
    let mut points = vec![(whole("live"), Register::input(0))];
    for number in 0..4 {
        points.push((
            whole(&format!("dead{number}")),
            Register::input(2 * number).unit(2),
        ));
    }
    let rig = Rig::new(Modbus::rtu(mock.endpoint.clone()).echo(true), points);
    pass(30.0).await;
    mock.take_bytes();

    for _ in 0..1000 {
        pass(0.1).await;
        let shown = rig.shown();
        assert_eq!(shown[0], "7");
        assert!(shown[1..].iter().all(|dead| has_failed(dead)), "{shown:?}");
    }
    let live_samples = count_requests(&mock, UNIT, 1);
    assert!(live_samples >= 90, "{live_samples}");
}

#[tokio::test(start_paused = true)]
async fn a_write_is_never_repeated_whatever_its_answer() {
    type Meddling = fn(Vec<u8>) -> Vec<u8>;
    let answers: [(Meddling, bool); 4] = [
        (|_| Vec::new(), false),
        (|answer| answer[1..].to_vec(), false),
        (|_| framed(&[1, 0x86, 4]), false),
        (|_| framed(&[1, 0x86, 3]), true),
    ];
    for (spoil, is_refusal) in answers {
        let mock = rtu(&filled(1, 0), move |request, answer| {
            match request[FUNCTION] {
                6 => at_once(spoil(answer)),
                _ => at_once(answer),
            }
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
        assert_eq!(count_requests(&mock, FUNCTION, 6), 1);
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
            let delay = if asked == 1 { 1500 } else { 1 };
            let answer = [&request[..5], &[5, 0xff, 4, 2, 0, request[9]]].concat();
            (delay, answer)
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
                let mut noise = Vec::new();
                for _ in 0..random.u32(..40) {
                    noise.push(random.u8(..7));
                }
                at_once(noise)
            },
        );
        let rig = Rig::new(driver(mock.endpoint), [(whole("a"), Register::input(10))]);
        for _ in 0..300 {
            pass(1.0).await;
            rig.assert_all_shown(|shown| has_failed(shown) && !shown.contains("panicked"));
        }
    }
}

/// Units that hold 1 everywhere. While `are_dead` is set, the mortal ones are silent.
fn mortal_units(are_dead: &Shared<bool>, is_mortal: fn(u8) -> bool) -> Mock {
    let are_dead = are_dead.clone();
    rtu(&filled(9, 1), move |request, answer| {
        if is_mortal(request[UNIT]) && are_dead.get() {
            return at_once("");
        }
        at_once(answer)
    })
}

#[tokio::test(start_paused = true)]
async fn tries_to_make_a_dead_unit_safe_leave_time_for_the_live_one() {
    let is_dead = Shared::default();
    let mock = mortal_units(&is_dead, |unit| unit == 2);
    let points = [
        (whole("live"), Register::holding(8)),
        (whole("input"), Register::input(0).unit(2)),
        (switch("a"), Register::coil(2).unit(2)),
        (switch("b"), Register::coil(4).unit(2)),
    ];
    let guard = |input: &str| {
        Interlock::on(input)
            .above(45.0)
            .set("a", false)
            .set("b", false)
    };
    let rig = Rig::with(Modbus::rtu(mock.endpoint.clone()), points, |station| {
        station.interlock(guard("live")).interlock(guard("input"))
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
    assert!(count_requests(&mock, UNIT, 1) > 60);
    is_dead.set(false);
    pass(20.0).await;
    assert_eq!(rig.shown(), ["2", "1", "false", "false"]);
}

#[tokio::test(start_paused = true)]
async fn many_units_that_die_at_once_do_not_make_an_input_on_a_live_one_stale() {
    let are_dead = Shared::default();
    let mock = mortal_units(&are_dead, |unit| unit != 7);
    let mut meters = Vec::new();
    for unit in 1..=12 {
        for address in [0, 4] {
            let point = whole(&format!("{unit}/{address}"));
            meters.push((point, Register::holding(address).unit(unit)));
        }
    }
    let interlock = Interlock::on("7/0").above(45.0).set("7/4", 0);
    let rig = Rig::with(Modbus::rtu(mock.endpoint), meters, |station| {
        station.interlock(interlock)
    });
    pass(3.0).await;
    are_dead.set(true);
    pass(200.0).await;
    assert_eq!(rig.station.tripped_interlock(), None);
    let failed = rig.shown().into_iter().filter(|shown| has_failed(shown));
    assert_eq!(failed.count(), 22);
}
