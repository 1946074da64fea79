//! Keys that are taken away from a connection which is open.

use crate::listen;
use bitbus_sdlc::line::{Line, LineEvent, Role, create_key, open};
use std::fs;
use std::path::Path;
use std::time::Duration;
use tokio::time::timeout;

/// Long enough for a connection to end on any machine.
const UNTIL_IT_ENDS: Duration = Duration::from_secs(60);
/// Longer than the checks that would end a connection take.
const A_WHILE: Duration = Duration::from_secs(5);

/// What the connecting end and the listener report after `meddle`, if they do within `wait`.
async fn after(meddle: impl FnOnce(&Path), wait: Duration) -> Option<[LineEvent; 2]> {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::create_dir_all(path("disk/keys")).unwrap();
    create_key(path("disk/keys/27.key")).unwrap();
    create_key(path("disk/keys/28.key")).unwrap();
    fs::copy(path("disk/keys/27.key"), path("own.key")).unwrap();
    let options = format!("?key={}", path("disk/keys").display());
    let (mut master, place) = listen(&options, Role::Master).await;
    let url = format!("tcp://{place}?key={}", path("own.key").display());
    let admitted = async { while master.receive().await != LineEvent::Up {} };
    let (station, ()) = tokio::join!(open(&url), admitted);
    let mut station = station.unwrap();

    meddle(folder.path());
    let events = async { tokio::join!(station.receive(), master.receive()).into() };
    timeout(wait, events).await.ok()
}

#[tokio::test]
async fn a_connection_ends_with_its_key_but_not_with_the_disk_of_the_key() {
    let removed = |folder: &Path| fs::remove_file(folder.join("disk/keys/27.key")).unwrap();
    let changed = |folder: &Path| {
        removed(folder);
        create_key(folder.join("disk/keys/27.key")).unwrap();
    };
    let own_removed = |folder: &Path| fs::remove_file(folder.join("own.key")).unwrap();
    let other_removed = |folder: &Path| fs::remove_file(folder.join("disk/keys/28.key")).unwrap();
    let unmounted = |folder: &Path| fs::rename(folder.join("disk"), folder.join("away")).unwrap();
    let (removed, changed, own_removed, other_removed, unmounted) = tokio::join!(
        after(removed, UNTIL_IT_ENDS),
        after(changed, UNTIL_IT_ENDS),
        after(own_removed, UNTIL_IT_ENDS),
        after(other_removed, A_WHILE),
        after(unmounted, A_WHILE),
    );
    for events in [&removed, &changed, &own_removed] {
        assert!(
            matches!(events, Some([LineEvent::Down(_), LineEvent::Down(_)])),
            "{events:?}"
        );
    }
    assert!(format!("{own_removed:?}").contains("has been removed or changed"));
    assert_eq!([other_removed, unmounted], [None, None]);
}
