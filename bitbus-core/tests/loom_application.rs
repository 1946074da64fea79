//! How an application checks its own use of mailboxes. Copy it, add `loom` with the `futures`
//! feature to your dev-dependencies, and run it with `RUSTFLAGS="--cfg bitbus_loom"`.
#![cfg(bitbus_loom)]

use bitbus_core::objects::{Letter, Objects, Quota};
use loom::future::block_on;

#[test]
fn loom_a_worker_answers_its_caller() {
    loom::model(|| {
        // Everything that loom is to watch must be made inside the model.
        let objects = Objects::new(Quota::default());
        let jobs = objects.create_mailbox().unwrap();
        let answers = objects.create_mailbox().unwrap();
        let shared = objects.clone();
        let worker = loom::thread::spawn(move || {
            let job = block_on(shared.receive(jobs)).unwrap();
            let answer = Letter::new(vec![job.data()[0] + 1]);
            shared.send(job.reply_to().unwrap(), answer).unwrap();
        });
        objects
            .send(jobs, Letter::new(vec![1]).with_reply_to(answers))
            .unwrap();
        assert_eq!(block_on(objects.receive(answers)).unwrap().data(), [2]);
        worker.join().unwrap();
    });
}
