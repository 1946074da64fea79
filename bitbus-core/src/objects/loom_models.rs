//! Every interleaving of a few threads on the real table.

use super::remote::RemoteAccess;
use super::table::Purpose;
use super::{Letter, Objects, Quota, Usage};
use crate::function::{Parcel, Status};
use loom::future::block_on;
use loom::thread::{JoinHandle, spawn};
use std::task::{Context, Poll, Waker};

fn letter(byte: u8) -> Letter {
    Letter::new(vec![byte])
}

fn on_thread<S: Clone + 'static, T: 'static>(
    shared: &S,
    work: impl FnOnce(S) -> T + 'static,
) -> JoinHandle<T> {
    let shared = shared.clone();
    spawn(move || work(shared))
}

#[test]
fn loom_a_send_always_wakes_the_receiver() {
    loom::model(|| {
        let objects = Objects::new(Quota::default());
        let mailbox = objects.create_mailbox().unwrap();
        let sender = on_thread(&objects, move |objects| {
            [1, 2].map(|byte| objects.send(mailbox, letter(byte)))
        });
        assert_eq!(block_on(objects.receive(mailbox)), Ok(letter(1)));
        assert_eq!(block_on(objects.receive(mailbox)), Ok(letter(2)));
        assert_eq!(sender.join().unwrap(), [Ok(()), Ok(())]);
    });
}

#[test]
fn loom_deleting_a_mailbox_wakes_its_waiters() {
    loom::model(|| {
        let objects = Objects::new(Quota::default());
        let mailbox = objects.create_mailbox().unwrap();
        let waiters = [(); 2]
            .map(|()| on_thread(&objects, move |objects| block_on(objects.receive(mailbox))));
        objects.delete_mailbox(mailbox).unwrap();
        assert_eq!(
            waiters.map(|waiter| waiter.join().unwrap()),
            [Err(Status::NO_SUCH_TOKEN), Err(Status::NO_SUCH_TOKEN)]
        );
    });
}

#[test]
fn loom_a_cancelled_receive_loses_neither_letter_nor_wake_up() {
    loom::model(|| {
        let objects = Objects::new(Quota::default());
        let mailbox = objects.create_mailbox().unwrap();
        let mut cancelled = Box::pin(objects.receive(mailbox));
        assert_eq!(
            cancelled
                .as_mut()
                .poll(&mut Context::from_waker(Waker::noop())),
            Poll::Pending
        );
        let patient = on_thread(&objects, move |objects| block_on(objects.receive(mailbox)));
        let sender = on_thread(&objects, move |objects| objects.send(mailbox, letter(1)));
        drop(cancelled);
        sender.join().unwrap().unwrap();
        assert_eq!(patient.join().unwrap(), Ok(letter(1)));
    });
}

#[test]
fn loom_an_upload_never_reads_the_segment_that_inherits_its_token() {
    loom::model(|| {
        let objects = Objects::new(Quota::default());
        let old = objects.create_segment(2).unwrap();
        objects.download(old, 0, &[1, 1]).unwrap();
        let reader = on_thread(&objects, move |objects| objects.upload(old, 0, 2));
        objects.delete_segment(old).unwrap();
        RemoteAccess::rewind_tokens(&objects);
        let new = objects.create_segment(2).unwrap();
        assert_eq!(new.token(), old.token());
        objects.download(new, 0, &[2, 2]).unwrap();
        let seen = reader.join().unwrap();
        assert!(
            seen == Ok(vec![1, 1]) || seen == Err(Status::NO_SUCH_TOKEN),
            "{seen:?}"
        );
    });
}

#[test]
fn loom_a_late_reply_is_reclaimed_and_never_reaches_the_next_caller() {
    loom::model(|| {
        let remote = RemoteAccess::new(Quota::default());
        let old = remote.create_mailbox(Purpose::Reply).unwrap();
        let handler = on_thread(&remote, move |remote| remote.objects().send(old, letter(1)));
        remote.reclaim(remote.begin_link());
        RemoteAccess::rewind_tokens(remote.objects());
        let new = remote.create_mailbox(Purpose::Reply).unwrap();
        assert_eq!(new.token(), old.token());
        let _ = handler.join().unwrap();
        assert_eq!(
            remote.fetch_reply(new.token(), 41),
            Err(Status::NOTHING_YET)
        );
        assert_eq!(
            remote.objects().usage(),
            Usage {
                segments: 0,
                mailboxes: 1,
                bytes: 0
            }
        );
    });
}

#[test]
fn loom_racing_creators_never_exceed_the_quota() {
    loom::model(|| {
        let objects = Objects::new(Quota::default().segments(2).bytes(100));
        let creators = [(); 3].map(|()| on_thread(&objects, |objects| objects.create_segment(40)));
        let made: Vec<_> = creators
            .into_iter()
            .filter_map(|creator| creator.join().unwrap().ok())
            .collect();
        assert!(
            made.len() == 2 && made[0].token() != made[1].token(),
            "{made:?}"
        );
        assert_eq!(
            objects.usage(),
            Usage {
                segments: 2,
                mailboxes: 0,
                bytes: 80
            }
        );
    });
}

#[test]
fn loom_a_request_is_either_withdrawn_or_fetched() {
    loom::model(|| {
        let remote = RemoteAccess::new(Quota::default());
        let service = remote.create_mailbox(Purpose::Service).unwrap();
        remote
            .post_request(letter(1).with_reply_to(service))
            .unwrap();
        let poll = on_thread(&remote, |remote| remote.fetch_request(39));
        let is_withdrawn = remote.withdraw_request(service);
        let expected = if is_withdrawn {
            Err(Status::NOTHING_YET)
        } else {
            Ok((Parcel::Immediate(vec![1]), Some(service.token())))
        };
        assert_eq!(poll.join().unwrap(), expected);
        assert_eq!(remote.objects().usage(), Usage::default());
    });
}
