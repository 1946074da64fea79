use bitbus_branch::backplane::Card::*;
use bitbus_branch::backplane::codec::Decoder;
use bitbus_branch::backplane::{
    Cards, Controller, ControllerBuilder, Error, Instruction, Meaning, SimBackplane, SimCard,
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

async fn rows(controller: &Controller) -> Vec<u8> {
    controller
        .read(Instruction::new(ROW))
        .await
        .unwrap()
        .complete()
        .unwrap()
        .values
        .into_values()
        .flatten()
        .collect()
}

#[test]
fn the_document_s_examples() {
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
    assert_eq!(
        Instruction::new(0)
            .with_data(&[0; 12])
            .encode(true)
            .unwrap()
            .len(),
        18
    );
    assert!(matches!(
        Instruction::new(0).with_data(&[0; 13]).encode(true),
        Err(Error::DataSize(13))
    ));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(4149), failure_persistence: None, ..Default::default() })]

    #[test]
    fn what_decodes_encodes_alike_and_no_wrong_bit_passes_the_checksum(bytes in proptest::collection::vec(any::<u8>(), 0..200), bit in 0..8u8, place: usize) {
        let mut decoder = Decoder::new(false);
        for instruction in bytes.iter().filter_map(|byte| decoder.push(*byte)?.ok()) {
            let plain = instruction.encode(false).unwrap();
            prop_assert!(bytes.windows(plain.len()).any(|window| window == plain));
            let mut checked = instruction.encode(true).unwrap();
            prop_assert_eq!(Instruction::decode(&checked, true).unwrap(), instruction);
            checked[place % (plain.len() + 1)] ^= 1 << bit;
            prop_assert!(Instruction::decode(&checked, true).is_err());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn all_five_kinds_of_instruction_gather_a_reply_from_each_card() {
    for checksum in [true, false] {
        let controller = subrack(checksum).0.start();
        assert_eq!(
            controller
                .write(Instruction::new(ROW).to([Rc0]).with_data(&[2]))
                .await
                .unwrap()
                .values[&Rc0],
            [2]
        );
        controller
            .write(Instruction::new(ROW).at(40, 7).with_data(&[9]))
            .await
            .unwrap()
            .complete()
            .unwrap();
        assert_eq!(rows(&controller).await, [2, 0]);

        let started = controller
            .start(Instruction::new(FRAMES).with_data(&[3]), 3)
            .await
            .unwrap()
            .complete()
            .unwrap();
        assert_eq!(
            (started.frames[&Ac].len(), &started.frames[&Rc0][2][..]),
            (3, &[0, 0, 0, 6, 0, 0, 0, 2][..])
        );
        let short = controller
            .start(Instruction::new(FRAMES).to([Ac]).with_data(&[2]), 3)
            .await
            .unwrap();
        assert_eq!((short.frames[&Ac].len(), short.silent), (2, [Ac].into()));
        controller
            .stop(Instruction::new(FRAMES).with_data(&[0]))
            .await
            .unwrap()
            .complete()
            .unwrap();
        controller
            .reset(Instruction::new(RESET))
            .await
            .unwrap()
            .complete()
            .unwrap();
        assert_eq!(rows(&controller).await, [0, 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn silent_cards_are_named_and_a_card_rejoins_after_a_power_cycle() {
    let (builder, [ac, _]) = subrack(true);
    let controller = builder.start();
    controller
        .write(Instruction::new(ROW).with_data(&[5]))
        .await
        .unwrap();
    ac.set_power(false);
    let replies = controller
        .read(Instruction::new(ROW).to([Ac, Rc0, Bc2]))
        .await
        .unwrap();
    assert_eq!(
        (replies.values.len(), replies.silent),
        (1, Cards::from([Ac, Bc2]))
    );
    assert!(
        replies
            .complete()
            .unwrap_err()
            .to_string()
            .contains("from AC, BC2")
    );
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
    controller
        .write(Instruction::new(ROW).with_data(&[5]))
        .await
        .unwrap()
        .complete()
        .unwrap();
    assert_eq!(
        (
            rows(&controller).await,
            ac.noticed_misses(),
            rc0.noticed_misses()
        ),
        (vec![5, 5], 0, 0)
    );

    // One that is for another card is not resent, so only the toggle shows it.
    ac.miss(1);
    controller
        .write(Instruction::new(ROW).to([Rc0]).with_data(&[6]))
        .await
        .unwrap();
    controller
        .reset(Instruction::new(RESET))
        .await
        .unwrap()
        .complete()
        .unwrap();
    assert_eq!(ac.noticed_misses(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_start_is_resent_only_if_asked_and_then_runs_once() {
    for resend in [false, true] {
        let (builder, [ac, rc0]) = subrack(true);
        ac.garble(1);
        rc0.miss(1);
        let replies = builder
            .resend_starts(resend)
            .start()
            .start(Instruction::new(FRAMES).with_data(&[4]), 4)
            .await
            .unwrap();
        assert_eq!(
            (replies.silent.is_empty(), ac.starts(), rc0.starts()),
            (resend, 1, resend.into())
        );
    }
}

#[tokio::test(start_paused = true)]
async fn on_one_stream_the_toggle_alternates_and_a_resend_keeps_it() {
    let (near, mut far) = tokio::io::duplex(64);
    let controller = Controller::on_stream(near, Ac).checksum(false).start();
    let card = async {
        let mut firsts = Vec::new();
        for answers in [true, false, true, true] {
            let mut read = [0; 3];
            far.read_exact(&mut read).await.unwrap();
            firsts.push(read[0]);
            far.write_all(
                &[read[0] + 0x0c, read[1], read[2], 0xff, 0xff, 2][..if answers { 6 } else { 0 }],
            )
            .await
            .unwrap();
        }
        firsts
    };
    let reads = async {
        for _ in 0..3 {
            assert_eq!(
                controller
                    .read(Instruction::new(ROW).to([Ac]))
                    .await
                    .unwrap()
                    .values[&Ac],
                [2]
            );
        }
    };
    assert_eq!(tokio::join!(card, reads).0, [0x84, 0xc4, 0xc4, 0x84]);
}

#[tokio::test(start_paused = true)]
async fn the_master_learns_what_became_of_a_write() {
    let (builder, [ac, _]) = subrack(true);
    let (_station, gateway) = crate::gateway(&builder.start().control_point(
        "row",
        Ac,
        Instruction::new(ROW),
        1,
    ));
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
            let mut frame = Instruction::new(FRAMES)
                .with_data(&[number, 0])
                .encode(true)
                .unwrap();
            frame[6] ^= u8::from(number == 1);
            replies.write_all(&frame).await.unwrap();
            if timeout(
                Duration::from_millis(1),
                instructions.read_exact(&mut instruction),
            )
            .await
            .is_ok()
            {
                replies
                    .write_all(&[&frame[..], &instruction].concat())
                    .await
                    .unwrap();
                break;
            }
        }
    });
    let started = controller
        .start(Instruction::new(FRAMES).with_data(&[9]), 4)
        .await
        .unwrap();
    assert_eq!(
        (&started.frames[&Ac], started.silent),
        (&vec![vec![0, 0], vec![2, 0], vec![3, 0]], [Ac].into())
    );
    let stop = controller.stop(Instruction::new(FRAMES).with_data(&[0]));
    timeout(Duration::from_millis(300), stop)
        .await
        .unwrap()
        .unwrap()
        .complete()
        .unwrap();
}
