//! The SCUBA-2 backplane: its codec, and its controller against simulated cards.

use crate::support::seeded;
use bitbus_branch::backplane::Card::*;
use bitbus_branch::backplane::codec::Decoder;
use bitbus_branch::backplane::{
    Cards, Controller, ControllerBuilder, Error, Instruction, Meaning, Replies, SimBackplane,
    SimCard,
};
use proptest::prelude::*;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

const ROW: u8 = 0x01;
const FRAMES: u8 = 0x7f;
const RESET: u8 = 0xf0;

fn subrack(checksum: bool) -> (ControllerBuilder, [SimCard; 2]) {
    let mut subrack = SimBackplane::new(
        [
            (ROW, Meaning::Parameter(1)),
            (FRAMES, Meaning::Process),
            (RESET, Meaning::Reset),
        ],
        checksum,
    );
    let cards = [Ac, Rc0].map(|card| subrack.add(card));
    (subrack.connect(), cards)
}

/// Asserts that every card has answered in full.
#[track_caller]
fn complete(outcome: Result<Replies, Error>) -> Replies {
    outcome.unwrap().complete().unwrap()
}

fn set_row(row: u8) -> Instruction {
    Instruction::new(ROW).with_data(&[row])
}

/// Starts so many frames. With 0 it stops them.
fn frames(count: u8) -> Instruction {
    Instruction::new(FRAMES).with_data(&[count])
}

/// Of RC0 and of AC.
async fn rows(controller: &Controller) -> Vec<u8> {
    let replies = complete(controller.read(Instruction::new(ROW)).await);
    replies.values.into_values().flatten().collect()
}

#[test]
fn the_examples_of_the_document_have_their_bytes() {
    let read = Instruction::new(ROW).to([Ac, Rc0, Rc1, Rc2, Rc3]);
    assert_eq!(read.encode(false).unwrap(), [0x84, 0x04, 0xf8]);
    assert_eq!(read.encode(true).unwrap(), [0x84, 0x04, 0xf8, 0x78]);
    let reply = [0x90, 0x04, 0xf8, 0xff, 0xff, 0x02];
    assert_eq!(read.clone().with_data(&[2]).encode(false).unwrap(), reply);
    assert_eq!(
        Instruction::decode(&reply, false).unwrap(),
        read.at(0xff, 0xff).with_data(&[2])
    );
    assert!(matches!(
        Instruction::decode(&[0xd1, 0xff, 0xff, 0xff, 0xaa], false),
        Err(Error::Length {
            expected: 6,
            found: 5
        })
    ));

    assert_eq!(
        Instruction::new(0x10).encode(false).unwrap(),
        [0x80, 0x43],
        "an absent card address is stuffed with ones"
    );
    let longest = Instruction::new(0).with_data(&[0; 12]);
    assert_eq!(longest.encode(true).unwrap().len(), 18);
    let too_long = Instruction::new(0).with_data(&[0; 13]);
    assert!(matches!(too_long.encode(true), Err(Error::DataSize(13))));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn what_decodes_encodes_alike_and_no_wrong_bit_passes_the_checksum(
        bytes in proptest::collection::vec(any::<u8>(), 0..200),
        bit in 0..8u8,
        index: usize,
    ) {
        let mut decoder = Decoder::new(false);
        for byte in &bytes {
            let Some(Ok(instruction)) = decoder.push(*byte) else {
                continue;
            };
            let plain = instruction.encode(false).unwrap();
            prop_assert!(bytes.windows(plain.len()).any(|window| window == plain));
            let mut checked = instruction.encode(true).unwrap();
            prop_assert_eq!(Instruction::decode(&checked, true).unwrap(), instruction);
            checked[index % (plain.len() + 1)] ^= 1 << bit;
            prop_assert!(Instruction::decode(&checked, true).is_err());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn all_five_kinds_of_instruction_gather_a_reply_from_each_card() {
    for checksum in [true, false] {
        let (builder, _) = subrack(checksum);
        let controller = builder.start();
        let written = controller.write(set_row(2).to([Rc0])).await.unwrap();
        assert_eq!(written.values[&Rc0], [2]);
        complete(controller.write(set_row(9).at(40, 7)).await);
        assert_eq!(rows(&controller).await, [2, 0]);

        let started = complete(controller.start(frames(3), 3).await);
        assert_eq!(started.frames[&Ac].len(), 3);
        assert_eq!(started.frames[&Rc0][2], [0, 0, 0, 6, 0, 0, 0, 2]);
        let short = controller.start(frames(2).to([Ac]), 3).await.unwrap();
        assert_eq!(short.frames[&Ac].len(), 2);
        assert_eq!(short.silent, [Ac].into());

        complete(controller.stop(frames(0)).await);
        complete(controller.reset(Instruction::new(RESET)).await);
        assert_eq!(rows(&controller).await, [0, 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn silent_cards_are_named_and_a_card_rejoins_after_a_power_cycle() {
    let (builder, [ac, _]) = subrack(true);
    let controller = builder.start();
    controller.write(set_row(5)).await.unwrap();

    ac.set_power(false);
    let read = Instruction::new(ROW).to([Ac, Rc0, Bc2]);
    let replies = controller.read(read).await.unwrap();
    assert_eq!(replies.values.len(), 1);
    assert_eq!(replies.silent, Cards::from([Ac, Bc2]));
    let error = replies.complete().unwrap_err();
    assert!(error.to_string().contains("from AC, BC2"));

    ac.set_power(true);
    assert_eq!(rows(&controller).await, [5, 0]);
}

#[tokio::test(start_paused = true)]
async fn a_missed_instruction_or_a_garbled_reply_is_made_good_by_a_resend() {
    let (builder, [ac, rc0]) = subrack(true);
    let controller = builder.start();
    rows(&controller).await;
    ac.miss(1);
    rc0.garble(2);
    complete(controller.write(set_row(5)).await);
    assert_eq!(rows(&controller).await, [5, 5]);
    assert_eq!([ac.noticed_misses(), rc0.noticed_misses()], [0, 0]);

    // One that is for another card is not resent, so only the toggle shows it.
    ac.miss(1);
    controller.write(set_row(6).to([Rc0])).await.unwrap();
    complete(controller.reset(Instruction::new(RESET)).await);
    assert_eq!(ac.noticed_misses(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_start_is_resent_only_if_asked_and_then_runs_once() {
    for resend in [false, true] {
        let (builder, [ac, rc0]) = subrack(true);
        ac.garble(1);
        rc0.miss(1);
        let controller = builder.resend_starts(resend).start();
        let replies = controller.start(frames(4), 4).await.unwrap();
        assert_eq!(replies.silent.is_empty(), resend);
        assert_eq!([ac.starts(), rc0.starts()], [1, resend.into()]);
    }
}

#[tokio::test(start_paused = true)]
async fn on_one_stream_the_toggle_alternates_and_a_resend_keeps_it() {
    let (near, mut far) = tokio::io::duplex(64);
    let controller = Controller::on_stream(near, Ac).checksum(false).start();
    let card = async {
        let mut first_bytes = Vec::new();
        for answers in [true, false, true, true] {
            let mut read = [0; 3];
            far.read_exact(&mut read).await.unwrap();
            first_bytes.push(read[0]);
            if answers {
                // Its size field counts three more bytes.
                let reply = [read[0] + 0x0c, read[1], read[2], 0xff, 0xff, 2];
                far.write_all(&reply).await.unwrap();
            }
        }
        first_bytes
    };
    let reads = async {
        for _ in 0..3 {
            let replies = controller.read(Instruction::new(ROW).to([Ac])).await;
            assert_eq!(replies.unwrap().values[&Ac], [2]);
        }
    };
    let (first_bytes, ()) = tokio::join!(card, reads);
    assert_eq!(first_bytes, [0x84, 0xc4, 0xc4, 0x84]);
}

#[tokio::test(start_paused = true)]
async fn the_master_learns_what_became_of_a_write() {
    let (builder, [ac, _]) = subrack(true);
    let row = builder
        .start()
        .control_point("row", Ac, Instruction::new(ROW), 1);
    let (_station, gateway) = crate::gateway(&row);
    assert_eq!(gateway.write("row", 255).await, Ok(255.into()));
    assert!(matches!(
        gateway.write("row", 256).await,
        Err(bitbus::Error::Refused(_))
    ));
    ac.garble(3);
    assert!(matches!(
        gateway.write("row", 1).await,
        Err(bitbus::Error::Unknown(_))
    ));
    assert_eq!(gateway.read(&["row"]).await.unwrap(), [Ok(1.into())]);
}

#[tokio::test(start_paused = true)]
async fn a_corrupt_data_frame_loses_only_itself_and_a_streaming_card_can_be_stopped() {
    let (near, far) = tokio::io::duplex(1024);
    let (mut instructions, mut replies) = tokio::io::split(far);
    let controller = Controller::on_stream(near, Ac).resends(0).start();
    tokio::spawn(async move {
        let mut instruction = [0; 7];
        instructions.read_exact(&mut instruction).await.unwrap();
        replies.write_all(&instruction).await.unwrap();
        for number in (0..=u8::MAX).cycle() {
            let frame = Instruction::new(FRAMES).with_data(&[number, 0]);
            let mut frame = frame.encode(true).unwrap();
            if number == 1 {
                frame[6] ^= 1;
            }
            replies.write_all(&frame).await.unwrap();

            let stop = instructions.read_exact(&mut instruction);
            if timeout(Duration::from_millis(1), stop).await.is_ok() {
                let last_frame_and_echo = [&frame[..], &instruction].concat();
                replies.write_all(&last_frame_and_echo).await.unwrap();
                break;
            }
        }
    });

    let started = controller.start(frames(9), 4).await.unwrap();
    assert_eq!(started.frames[&Ac], [[0, 0], [2, 0], [3, 0]]);
    assert_eq!(started.silent, [Ac].into());
    let stop = timeout(Duration::from_millis(300), controller.stop(frames(0)));
    complete(stop.await.unwrap());
}
