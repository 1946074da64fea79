//! Records in the station's RAM, and their way into the master's archive.

use crate::board::{Board, master, pass, with_board};
use bitbus::Master;
use bitbus::files::FileStore;
use bitbus::sim::Faults;
use bitbus::time::WallClock;
use bitbus_embedded::{RecordError, Trouble};
use std::time::Duration;
use tokio::time::sleep;

/// A record in the archive.
#[derive(Debug)]
struct Archived {
    name: String,
    content: Vec<u8>,
}

fn save(board: &Board<'_>, label: &str, content: &[u8]) -> Result<(), RecordError> {
    board.station.borrow_mut().save_record(label, content)
}

/// In order of name.
async fn archived(archive: &FileStore) -> Vec<Archived> {
    let mut records = Vec::new();
    for file in archive.list("27").await.unwrap() {
        let content = archive.get(&file.name).await.unwrap();
        records.push(Archived {
            name: file.name,
            content,
        });
    }
    records
}

#[tokio::test(start_paused = true)]
async fn a_record_saved_before_the_time_is_known_is_collected_under_its_true_date() {
    for extensions in [false, true] {
        with_board(async |board| {
            let longest_label = " label that has its 32 bytes.csv";
            save(board, longest_label, &[5; 300]).unwrap();
            save(board, "empty", &[]).unwrap();
            let later = sleep(Duration::from_millis(99_500));

            // A master that only commands gives it no time.
            let (unpolling, bench) = board.start(Master::builder());
            assert!(bench.put("a", b"").await.is_err());
            unpolling.shutdown().await;
            later.await;

            let archive = FileStore::in_memory();
            let (_master, bench) =
                board.start(master().extensions(extensions).archive(archive.clone()));
            pass(3).await;

            // This master's clock read 08:00:00 when the records were 99.5 s old.
            let records = archived(&archive).await;
            let [full, empty] = &records[..] else {
                panic!("{records:?}")
            };
            for record in &records {
                assert!(record.name.starts_with("27/20270115T075820."), "{record:?}");
            }
            assert!(full.name.ends_with(longest_label), "{}", full.name);
            assert_eq!(full.content, [5; 300]);
            assert!(empty.name.ends_with("Z-empty"), "{}", empty.name);
            assert!(empty.content.is_empty());
            assert_eq!(bench.list("").await.unwrap(), []);
        })
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_full_memory_refuses_the_new_record_and_keeps_the_old() {
    with_board(async |board| {
        assert_eq!(save(board, "a/b", b""), Err(RecordError::BadLabel));
        assert_eq!(save(board, "big", &[0; 450]), Err(RecordError::TooLarge));
        for number in 0..5 {
            save(board, "r", &[number; 39]).unwrap();
        }
        assert_eq!(save(board, "r", b""), Err(RecordError::Full));

        // A master with no archive can neither collect the records nor remove them.
        let (without_archive, bench) = board.start(master());
        pass(3).await;
        assert_eq!(
            board.heater(|heater| heater.faults.clone()),
            [Trouble::RecordsRefused]
        );
        let name = &bench.list("records").await.unwrap()[0].name;
        assert!(bench.remove(name).await.is_err());
        assert!(bench.put("new", b"").await.is_err());
        bench.reset().await.unwrap();
        without_archive.shutdown().await;

        let archive = FileStore::in_memory();
        let _master = board.start(master().archive(archive.clone()));
        pass(65).await;
        let records = archived(&archive).await;
        let numbers: Vec<u8> = records.iter().map(|record| record.content[0]).collect();
        assert_eq!(numbers, [0, 1, 2, 3, 4]);
        assert_eq!(save(board, "r", b""), Ok(()));
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn each_record_is_archived_once_through_noise_and_restarts() {
    const MASTERS: u32 = 40;

    with_board(async |board| {
        board.bus.set_faults(Faults::default().loss(0.05));
        let archive = FileStore::in_memory();
        let mut random = fastrand::Rng::with_seed(1);
        let mut saved = Vec::new();
        for number in 0..MASTERS {
            let builder = master()
                .archive(archive.clone())
                .extensions(number % 3 > 0)
                .seed(number)
                // Each has the right time, however late it starts.
                .clock(WallClock::system());
            let (master, _) = board.start(builder);

            for _ in 0..random.u8(..30) {
                let padding = ",".repeat(random.usize(..200));
                let content = format!("{}{padding}", saved.len()).into_bytes();
                if save(board, "run.csv", &content).is_ok() {
                    saved.push(content);
                }
                sleep(Duration::from_millis(random.u64(..900))).await;
            }
            if number == MASTERS - 1 {
                pass(90).await;
            }
            master.shutdown().await;
        }

        let records = archived(&archive).await;
        let mut contents: Vec<_> = records.into_iter().map(|record| record.content).collect();
        contents.sort();
        saved.sort();
        assert!(saved.len() > 50, "only {} were saved", saved.len());
        assert!(contents == saved, "{} of {}", contents.len(), saved.len());
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_master_that_restarts_at_any_moment_still_gives_a_record_its_date() {
    for millis in 0..40 {
        with_board(async |board| {
            save(board, "a", b"").unwrap();
            let archive = FileStore::in_memory();
            let (first, _) = board.start(master().archive(archive.clone()));
            sleep(Duration::from_millis(millis)).await;
            first.shutdown().await;

            let _second = board.start(master().archive(archive.clone()));
            pass(5).await;
            let records = archived(&archive).await;
            assert_eq!(records.len(), 1, "{millis}");
            let name = &records[0].name;
            assert!(name.starts_with("27/2027"), "{millis}: {name}");
        })
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn equal_records_of_different_starts_stay_apart_without_the_time() {
    let archive = FileStore::in_memory();
    for start in 1..=3 {
        with_board(async |board| {
            save(board, "boot", b"power-on").unwrap();
            sleep(Duration::from_millis(start * 7)).await;
            let (_master, bench) = board.start(Master::builder().archive(archive.clone()));
            assert_eq!(bench.collect().await.unwrap(), 1);
        })
        .await;
    }

    let records = archived(&archive).await;
    assert_eq!(records.len(), 3, "{records:?}");
    for record in records {
        assert!(record.name.ends_with("Z-unsynced-boot"), "{record:?}");
    }
}
