use crate::board::*;
use bitbus::files::FileStore;
use bitbus::sim::Faults;
use bitbus_embedded::{RecordError, Trouble};

fn save(board: &Board<'_>, label: &str, content: &[u8]) -> Result<(), RecordError> {
    board.station.borrow_mut().save_record(label, content)
}

async fn contents(archive: &FileStore) -> Vec<(String, Vec<u8>)> {
    let mut files = Vec::new();
    for file in archive.list("27").await.unwrap() {
        files.push((file.name.clone(), archive.get(&file.name).await.unwrap()));
    }
    files
}

#[tokio::test(start_paused = true)]
async fn a_record_saved_before_the_time_is_known_is_collected_under_its_true_date() {
    for extensions in [false, true] {
        with_board(async |board| {
            let label = "a label that has its 32 bytes.csv";
            save(board, &label[1..], &[5; 300]).unwrap();
            save(board, "empty", &[]).unwrap();
            let later = tokio::time::sleep(std::time::Duration::from_millis(99_500));
            // One that only commands gives it no time.
            let (visitor, bench) = board.start(bitbus::Master::builder());
            assert!(bench.put("a", b"").await.is_err());
            visitor.shutdown().await;
            later.await;
            let archive = FileStore::in_memory();
            let (_master, bench) =
                board.start(master().extensions(extensions).archive(archive.clone()));
            pass(3).await;
            let [(first, full), (second, empty)] = &contents(&archive).await[..] else {
                panic!()
            };
            assert!(
                first.starts_with("27/20270115T075820.") && first.ends_with(&label[1..]),
                "{first}"
            );
            assert!(
                second.starts_with("27/20270115T075820.") && second.ends_with("Z-empty"),
                "{second}"
            );
            assert_eq!((full, empty), (&vec![5; 300], &vec![]));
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
        let saved = (0..)
            .take_while(|number| save(board, "r", &[*number; 39]).is_ok())
            .count();
        assert_eq!((saved, save(board, "r", b"")), (5, Err(RecordError::Full)));

        let (careless, bench) = board.start(master());
        pass(3).await;
        assert_eq!(
            board.heater(|heater| heater.troubles.clone()),
            [Trouble::RecordsRefused]
        );
        let name = &bench.list("records").await.unwrap()[0].name;
        assert!(bench.remove(name).await.is_err() && bench.put("new", b"").await.is_err());
        bench.reset().await.unwrap();
        careless.shutdown().await;

        let archive = FileStore::in_memory();
        let _master = board.start(master().archive(archive.clone()));
        pass(65).await;
        let firsts: Vec<_> = contents(&archive)
            .await
            .iter()
            .map(|(_, content)| content[0])
            .collect();
        assert_eq!(
            (firsts, save(board, "r", b"")),
            (vec![0, 1, 2, 3, 4], Ok(()))
        );
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn each_record_is_archived_once_through_noise_and_restarts() {
    with_board(async |board| {
        board.bus.set_faults(Faults::default().loss(0.05));
        let (archive, mut random) = (FileStore::in_memory(), fastrand::Rng::with_seed(1));
        let mut saved = Vec::new();
        for life in 0..40 {
            let master = master()
                .archive(archive.clone())
                .extensions(life % 3 > 0)
                .seed(life);
            // Each has the right time, however late it starts.
            let (master, _) = board.start(master.clock(bitbus::time::WallClock::system()));
            for _ in 0..random.u8(..30) {
                let content =
                    format!("{}{}", saved.len(), ",".repeat(random.usize(..200))).into_bytes();
                if save(board, "run.csv", &content).is_ok() {
                    saved.push(content);
                }
                tokio::time::sleep(std::time::Duration::from_millis(random.u64(..900))).await;
            }
            if life == 39 {
                pass(90).await;
            }
            master.shutdown().await;
        }
        let mut archived: Vec<_> = contents(&archive)
            .await
            .into_iter()
            .map(|(_, it)| it)
            .collect();
        archived.sort();
        saved.sort();
        assert!(
            archived == saved && saved.len() > 50,
            "{} of {}",
            archived.len(),
            saved.len()
        );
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
            tokio::time::sleep(std::time::Duration::from_millis(millis)).await;
            first.shutdown().await;
            let _second = board.start(master().archive(archive.clone()));
            pass(5).await;
            let [(name, _)] = &contents(&archive).await[..] else {
                panic!("{millis}")
            };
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
            tokio::time::sleep(std::time::Duration::from_millis(start * 7)).await;
            let (_master, bench) = board.start(bitbus::Master::builder().archive(archive.clone()));
            assert_eq!(bench.collect().await.unwrap(), 1);
        })
        .await;
    }
    let names: Vec<_> = contents(&archive)
        .await
        .into_iter()
        .map(|(name, _)| name)
        .collect();
    assert!(
        names.len() == 3 && names.iter().all(|it| it.ends_with("Z-unsynced-boot")),
        "{names:?}"
    );
}
