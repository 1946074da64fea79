//! The Monitor and Control Bus: its codec, and its controller against simulated devices.

use crate::support::{Rig, Shared, float, pass, switch};
use bitbus_branch::Endpoint;
use bitbus_branch::mcb::codec::{Answer, Heard, Message, Parity, Receiver, Scheme, Word};
use bitbus_branch::mcb::{
    Controller, Error, Register, SerialPort, SimBranch, SimDevice, StreamPort,
};
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::unix::pipe;
use tokio_util::sync::CancellationToken;

const SCHEMES: [Scheme; 2] = [Scheme::Original, Scheme::Revised];

/// Inverts `bits` of the byte, and leaves its ninth bit as it was.
fn flip(word: &mut Word, bits: u8) {
    word.byte ^= bits;
    if bits.count_ones() % 2 == 1 {
        word.parity = word.parity.map(|parity| match parity {
            Parity::Odd => Parity::Even,
            Parity::Even => Parity::Odd,
        });
    }
}

fn hard_wired(scheme: Scheme) -> (SimBranch, SimDevice, Controller) {
    let bus = SimBranch::new(scheme);
    let device = bus.add_hard_wired(0x1600..0x1700);
    let controller = Controller::builder(scheme).start(bus.clone()).unwrap();
    (bus, device, controller)
}

/// What a device finds in `words`.
fn heard_in(words: &[Word], scheme: Scheme) -> Vec<Heard> {
    let mut receiver = Receiver::new(scheme);
    let mut heard = Vec::new();
    for word in words {
        heard.extend(receiver.push(*word));
    }
    heard
}

#[test]
fn messages_and_answers_have_their_bytes_and_parities() {
    let bytes = |words: &[Word]| words.iter().map(|word| word.byte).collect::<Vec<_>>();
    let evens = |words: &[Word]| {
        words
            .iter()
            .map(|word| word.parity == Some(Parity::Even))
            .collect::<Vec<_>>()
    };
    let write = Message::Write(0x1234, 0xabcd)
        .encode(Scheme::Original)
        .unwrap();
    assert_eq!(bytes(&write), [0x16, 0x92, 0x34, 0xab, 0xcd]);
    assert_eq!(evens(&write), [true, false, false, false, false]);
    let read = Message::Read(0x1234).encode(Scheme::Revised).unwrap();
    assert_eq!(bytes(&read), [0x16, 0x12, 0x34, 0, 0]);
    assert_eq!(evens(&read), [false; 5]);

    let answers = [
        Answer::Value(0x0102),
        Answer::Written,
        Answer::Nak,
        Answer::Dc2,
    ]
    .map(|answer| bytes(&answer.encode(Scheme::Original)));
    assert_eq!(
        answers,
        [
            vec![0x06, 1, 2],
            vec![0x06, 0x11],
            vec![0x06, 0x15],
            vec![0x06, 0x12]
        ]
    );
    assert!(matches!(
        Message::Read(0x8000).encode(Scheme::Original),
        Err(Error::BadAddress(0x8000))
    ));
}

#[test]
fn data_that_looks_like_syn_does_not_start_a_message() {
    let message = Message::Write(0x1616, 0x1616);
    for scheme in SCHEMES {
        let words = message.encode(scheme).unwrap().repeat(3);
        assert_eq!(heard_in(&words, scheme), [Heard::Message(message); 3]);
    }
    // Parity finds the next start even in mid-message. Position finds it once a SYN is missed.
    let other = Message::Write(0x0200, 1);
    for (scheme, broken) in [(Scheme::Original, 0..3), (Scheme::Revised, 1..5)] {
        let whole = other.encode(scheme).unwrap();
        let words = [&whole[broken], &whole].concat();
        assert_eq!(heard_in(&words, scheme), [Heard::Message(other)]);
    }
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_bad_answer_has_its_own_error_and_spoils_no_later_one() {
    type Spoil = fn(&mut Vec<Word>);
    let cases: [(Spoil, &str); 6] = [
        (Vec::clear, "Silent"),
        (|words| words.truncate(1), "Short"),
        (|words| words.truncate(2), "Short"),
        (|words| flip(&mut words[0], 3), "Garbled"),
        (|words| flip(&mut words[2], 1), "Parity"),
        (|words| words.insert(0, words[2]), "Garbled"),
    ];
    for scheme in SCHEMES {
        let (bus, device, controller) = hard_wired(scheme);
        device.set(1, 111);
        device.set(2, 222);
        for (spoil, expected) in cases {
            bus.spoil_answer(spoil);
            assert_eq!(
                format!("{:?}", controller.read(0x1601).await.unwrap_err()),
                expected
            );
            assert_eq!(controller.read(0x1602).await.unwrap(), 222);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_damaged_or_refused_write_changes_nothing() {
    for scheme in SCHEMES {
        let (bus, device, controller) = hard_wired(scheme);
        bus.spoil_message(|words| flip(&mut words[4], 1));
        assert!(matches!(controller.write(0x1601, 5).await, Err(Error::Nak)));
        bus.spoil_message(|words| flip(&mut words[2], 2));
        assert!(matches!(
            controller.write(0x1601, 5).await,
            Err(Error::Silent)
        ));
        device.refuse_writes(true);
        assert!(matches!(controller.write(0x1601, 5).await, Err(Error::Dc2)));
        assert!(matches!(
            controller.write(255, 5).await,
            Err(Error::Reserved(255))
        ));
        assert_eq!([device.get(1), device.get(3)], [0, 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_interface_is_initialised_and_again_after_it_loses_power() {
    for scheme in SCHEMES {
        let bus = SimBranch::new(scheme);
        let soft = bus.add_interface(5);
        let hard = bus.add_hard_wired(0x0300..0x0320);
        let controller = Controller::builder(scheme)
            .interface(5, 0x0200..0x0220)
            .start(bus)
            .unwrap();
        controller.write(0x021f, 7).await.unwrap();
        controller.write(0x0301, 8).await.unwrap();
        assert_eq!([soft.get(0x1f), hard.get(1)], [7, 8]);
        assert_eq!(controller.read(10).await.unwrap(), 0x20, "its length");
        assert_eq!(controller.read(11).await.unwrap(), 0x200, "its start");
        assert!(matches!(controller.read(0x0220).await, Err(Error::Silent)));

        soft.set_power(false);
        assert!(matches!(
            controller.read(0x0201).await,
            Err(Error::Interface(5, _))
        ));
        soft.set_power(true);
        assert_eq!(controller.read(0x021f).await.unwrap(), 0);
        assert_eq!(controller.initialisations().await, 2);

        soft.set_power(false);
        soft.set_power(true);
        controller.write(0x0201, 9).await.unwrap();
        assert_eq!(soft.get(1), 9);
        assert_eq!(controller.initialisations().await, 3);
    }
}

#[test]
fn interfaces_that_share_an_address_are_refused() {
    let clash = Controller::builder(Scheme::Revised)
        .interface(1, 0x200..0x210)
        .interface(2, 0x20f..0x220);
    let error = clash.start(SimBranch::new(Scheme::Revised)).err().unwrap();
    assert!(error.to_string().contains("interfaces 1 and 2"));
}

#[tokio::test(start_paused = true)]
async fn on_a_byte_stream_a_late_answer_or_a_dropped_read_reaches_no_other_caller() {
    let (near, mut far) = tokio::io::duplex(64);
    tokio::spawn(async move {
        let mut message = [0; 5];
        while far.read_exact(&mut message).await.is_ok() {
            // The register's low address byte is both its value and its delay.
            tokio::time::sleep(Duration::from_millis(message[2].into())).await;
            far.write_all(&[0x06, 0, message[2]]).await.unwrap();
        }
    });
    let controller = Controller::builder(Scheme::Revised)
        .start(StreamPort(near))
        .unwrap();
    assert!(matches!(
        controller.read(0x0100 + 80).await,
        Err(Error::Silent)
    ));
    assert_eq!(controller.read(0x0102).await.unwrap(), 2);
    assert!(
        tokio::time::timeout(Duration::from_millis(5), controller.read(0x0100 + 40))
            .await
            .is_err()
    );
    assert_eq!(controller.read(0x0103).await.unwrap(), 3);
}

#[tokio::test]
async fn over_a_pty_it_works_without_parity() {
    let (near, far) = serial2::SerialPort::pair().unwrap();
    let name = std::fs::read_link(format!("/proc/self/fd/{}", far.as_raw_fd())).unwrap();
    let error = SerialPort::open(&name, Scheme::Original).err().unwrap();
    assert!(error.to_string().contains("use a StreamPort"));

    let near = std::fs::File::from(OwnedFd::from(near));
    let answers = pipe::Sender::from_file_unchecked(near.try_clone().unwrap()).unwrap();
    let bus = SimBranch::new(Scheme::Revised);
    bus.add_interface(1);
    let stream = bitbus::line::SerialStream::open(&name, 57_600, false).unwrap();
    let messages = pipe::Receiver::from_file_unchecked(near).unwrap();
    tokio::spawn(bus.serve(tokio::io::join(messages, answers)));

    let controller = Controller::builder(Scheme::Revised)
        .timeout(Duration::from_secs(5))
        .interface(1, 0x100..0x110)
        .start(StreamPort(stream))
        .unwrap();
    controller.write(0x0101, 0x1616).await.unwrap();
    assert_eq!(controller.read(0x0101).await.unwrap(), 0x1616);
}

#[tokio::test(start_paused = true)]
async fn the_master_learns_what_became_of_a_write() {
    let (bus, device, controller) = hard_wired(Scheme::Original);
    let (_station, gateway) = crate::gateway(&controller.control_point("gain", 0x1601));
    assert_eq!(gateway.write("gain", 65_535).await, Ok(65_535.into()));
    assert_eq!(device.get(1), 65_535);
    bus.spoil_answer(Vec::clear);
    assert!(matches!(
        gateway.write("gain", 1).await,
        Err(bitbus::Error::Unknown(_))
    ));
    device.refuse_writes(true);
    assert!(matches!(
        gateway.write("gain", 2).await,
        Err(bitbus::Error::Refused(_))
    ));
    device.set_power(false);
    let gain = gateway.read(&["gain"]).await.unwrap().remove(0);
    assert!(gain.unwrap_err().contains("no device answers"));
}

#[tokio::test(start_paused = true)]
async fn addresses_from_an_earlier_controller_are_taken_away_before_any_use() {
    let bus = SimBranch::new(Scheme::Original);
    let devices = [1, 2].map(|id| bus.add_interface(id));
    let start = |[low, high]: [u8; 2]| {
        let builder = Controller::builder(Scheme::Original).interface(low, 0x100..0x110);
        builder
            .interface(high, 0x200..0x210)
            .start(bus.clone())
            .unwrap()
    };
    let earlier = start([1, 2]);
    earlier.write(0x100, 11).await.unwrap();
    earlier.write(0x200, 22).await.unwrap();
    let swapped = start([2, 1]);
    assert_eq!(swapped.read(0x100).await.unwrap(), 22);
    swapped.write(0x101, 5).await.unwrap();
    assert_eq!(devices.map(|device| device.get(1)), [0, 5]);
}

#[tokio::test(start_paused = true)]
async fn a_message_that_lost_a_byte_is_not_completed_by_the_next() {
    for (scheme, lost) in SCHEMES
        .into_iter()
        .flat_map(|scheme| (0..5).map(move |lost| (scheme, lost)))
    {
        let (bus, device, controller) = hard_wired(scheme);
        bus.spoil_message(move |words| {
            words.remove(lost);
        });
        assert!(matches!(
            controller.write(0x1601, 0x1234).await,
            Err(Error::Silent)
        ));
        controller.write(0x1602, 7).await.unwrap();
        assert_eq!([device.get(1), device.get(2)], [0, 7]);
    }
}

#[tokio::test(start_paused = true)]
async fn registers_are_sampled_and_a_port_that_was_unplugged_is_opened_again() {
    let bus = SimBranch::new(Scheme::Revised);
    let device = bus.add_interface(5);
    // Cancelling it unplugs the port.
    let cable = Shared::<CancellationToken>::default();
    let plugged_in = cable.clone();
    let endpoint = Endpoint::opened_by(move || {
        let (near, far) = tokio::io::duplex(64);
        let cable = plugged_in.get();
        let is_missing = cable.is_cancelled();
        tokio::spawn(cable.run_until_cancelled_owned(bus.clone().serve(far)));
        async move {
            if is_missing {
                Err(std::io::ErrorKind::NotFound.into())
            } else {
                Ok(near)
            }
        }
    });
    let controller = Controller::builder(Scheme::Revised)
        .interface(5, 0x200..0x210)
        .connect(endpoint)
        .unwrap();
    let level = Register::at(0x201).signed().scale(0.5, 0.0);
    let rig = Rig::new(
        controller,
        [
            (float("level"), level),
            (switch("sign"), Register::at(0x201).bit(15)),
        ],
    );
    assert_eq!(rig.bench.write("level", -1.5).await, Ok((-1.5).into()));
    assert_eq!(device.get(1), 0xfffd);

    cable.get().cancel();
    pass(2.0).await;
    rig.assert_all_shown(|shown| shown.contains("cannot open"));
    assert!(matches!(
        rig.bench.write("level", 1).await,
        Err(bitbus::Error::NeverSent(_))
    ));
    cable.set(CancellationToken::new());
    pass(2.0).await;
    assert_eq!(rig.shown(), ["-1.5", "true"]);
}
