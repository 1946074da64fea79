//! Segments and mailboxes, at a station and from its master.

use bitbus::objects::{Letter, Objects, Quota, Usage};
use bitbus::wire::function::Status;
use bitbus::{Cause, Error, Refusal};
use bitbus_testkit::*;

#[tokio::test(start_paused = true)]
async fn mailboxes_keep_order_time_out_and_wake_their_waiters_when_deleted() {
    let objects = Objects::new(Quota::default().letters(2));
    let mailbox = objects.create_mailbox().unwrap();
    let send = |byte| objects.send(mailbox, Letter::new(vec![byte]));
    assert_eq!(send(1), Ok(()));
    assert_eq!(send(2), Ok(()));
    assert_eq!(send(3), Err(Status::LIMIT_REACHED));

    assert_eq!(objects.receive(mailbox).await.unwrap().data(), [1]);
    assert_eq!(objects.try_receive(mailbox).unwrap().data(), [2]);
    let third = objects.receive_timeout(mailbox, ms(50)).await;
    assert_eq!(third, Err(Status::NOTHING_YET));

    let delete = async { objects.delete_mailbox(mailbox) };
    let (waited, deleted) = tokio::join!(biased; objects.receive(mailbox), delete);
    assert_eq!(waited, Err(Status::NO_SUCH_TOKEN));
    assert_eq!(deleted, Ok(()));
    assert_eq!(objects.usage(), Usage::default());
}

#[test]
fn quotas_refuse_at_once() {
    let objects = Objects::new(Quota::default().segments(2).mailboxes(1).bytes(100));
    let first = objects.create_segment(60).unwrap();
    assert_eq!(objects.create_segment(41), Err(Status::OUT_OF_MEMORY));
    objects.create_segment(40).unwrap();
    assert_eq!(objects.create_segment(0), Err(Status::LIMIT_REACHED));

    let mailbox = objects.create_mailbox().unwrap();
    assert_eq!(objects.create_mailbox(), Err(Status::LIMIT_REACHED));
    assert_eq!(
        objects.send(mailbox, Letter::new(vec![0])),
        Err(Status::OUT_OF_MEMORY)
    );
    assert_eq!(objects.delete_segment(first).unwrap(), [0; 60]);
    assert_eq!(objects.send(mailbox, Letter::new(vec![0])), Ok(()));
}

#[test]
fn a_token_rests_until_all_others_have_been_used() {
    let objects = Objects::new(Quota::default());
    let first = objects.create_segment(1).unwrap();
    objects.delete_segment(first).unwrap();

    for count in 1..=65_535 {
        let segment = objects.create_segment(1).unwrap();
        assert_eq!(objects.upload(first, 0, 1), Err(Status::NO_SUCH_TOKEN));
        objects.delete_segment(segment).unwrap();
        assert_eq!(segment.token() == first.token(), count == 65_535, "{count}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_master_works_on_segments_directly() {
    for extended in [false, true] {
        let pair = Pair::new(master().extensions(extended), quiet(1));
        let segment = pair.bench.create_segment(65_535).await.unwrap();
        segment.download(535, &bytes(65_000)).await.unwrap();
        assert_eq!(
            segment.upload(0, 65_535).await.unwrap(),
            [vec![0; 535], bytes(65_000)].concat()
        );
        assert!(matches!(
            segment.upload(65_535, 1).await,
            Err(Error::NeverSent(Cause::TooLarge { .. }))
        ));
        segment.delete().await.unwrap();

        let theirs = pair.station.objects().create_segment(3).unwrap();
        pair.station.objects().download(theirs, 0, b"abc").unwrap();
        let remote = pair.bench.segment(theirs.token()).await.unwrap();
        assert_eq!(remote.upload(1, 2).await.unwrap(), b"bc");
        assert_eq!(
            remote.upload(1, 3).await,
            Err(Error::Refused(Refusal::Status(Status::BAD_PARAMETER)))
        );
        remote.delete().await.unwrap();

        drop(pair.bench.create_segment(10).await.unwrap());
        pass(0.1).await;
        pair.assert_nothing_left();

        let stale = pair.bench.create_segment(10).await.unwrap();
        pair.bench.reset().await.unwrap();
        assert_eq!(
            stale.upload(0, 1).await,
            Err(Error::NeverSent(Cause::LinkReset))
        );
        pair.assert_nothing_left();
    }
}
