//! Remote access to the ports and the memory that an application exposes.

use bitbus::wire::message::Response;
use bitbus::wire::rac::{IoOperation, Protection};
use bitbus::{Error, Refusal};
use bitbus_testkit::*;
use std::sync::{Arc, Mutex};

const PROTECTED: Error = Error::Refused(Refusal::Response(Response::PROTECTED));

#[tokio::test(start_paused = true)]
async fn nothing_is_exposed_by_default() {
    let pair = Pair::new(master(), quiet(1).name("bench"));
    assert_eq!(
        pair.bench.io(IoOperation::Read, &[(0, 0)]).await,
        Err(PROTECTED)
    );
    assert_eq!(pair.bench.upload_memory(0, 1).await, Err(PROTECTED));
    assert_eq!(pair.bench.node_info().await.unwrap().name(), "bench");
    assert_eq!(
        pair.bench.function_ids().await.unwrap()[..],
        [&[1][..], &[0xff; 10], &[0; 5]].concat()
    );
}

#[tokio::test(start_paused = true)]
async fn ports_and_memory_obey_the_protection_until_a_reset() {
    let ports = Arc::new(Mutex::new(vec![0; 4]));
    let memory = Arc::new(Mutex::new(vec![0; 0x200]));
    let resets = Runs::default();
    let counted = resets.clone();
    let pair = Pair::new(
        master(),
        quiet(1)
            .io(ports)
            .memory(memory.clone())
            .on_reset(move || counted.bump()),
    );
    let bench = &pair.bench;
    use IoOperation::*;
    for (operation, value, result) in [
        (Write, 0x0f, 0x0f),
        (Or, 0x30, 0x3f),
        (And, 0xf3, 0x33),
        (Xor, 0x11, 0x22),
        (Read, 0, 0x22),
        (Update, 5, 5),
    ] {
        assert_eq!(
            bench
                .io(operation, &[(2, value), (3, value)])
                .await
                .unwrap(),
            [result; 2]
        );
    }
    assert_eq!(bench.io(Read, &[(4, 0)]).await, Err(PROTECTED));
    bench.download_memory(0x0102, b"ab").await.unwrap();
    assert_eq!(&memory.lock().unwrap()[0x102..0x104], b"ab");

    bench.protect(Protection::ReadOnly).await.unwrap();
    assert_eq!(bench.upload_memory(0x0101, 3).await.unwrap(), b"\0ab");
    assert_eq!(bench.download_memory(0, b"x").await, Err(PROTECTED));
    bench.protect(Protection::Locked).await.unwrap();
    assert_eq!(bench.upload_memory(0, 1).await, Err(PROTECTED));
    assert_eq!(bench.reset().await, Err(PROTECTED));
    assert_eq!(resets.count(), 0);
    bench.protect(Protection::Open).await.unwrap();
    assert_eq!(bench.reset().await, Ok(()));
    assert_eq!(resets.count(), 1);
    assert_eq!(bench.io(Read, &[(2, 0)]).await.unwrap(), [5]);
}
