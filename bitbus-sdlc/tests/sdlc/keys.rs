//! Keys that are taken away from a connection which is open.

use crate::listen;
use bitbus_sdlc::line::{Line, LineEvent, Role, create_key, open};
use std::fs;
use std::path::Path;
use std::time::Duration;
use tokio::time::timeout;

/// What the connecting end and the listener report after `meddle`, if anything does within 5 s.
async fn after(meddle: impl FnOnce(&Path), is_to_last: bool) -> Option<[LineEvent; 2]> {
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
    timeout(Duration::from_secs(if is_to_last { 5 } else { 60 }), events)
        .await
        .ok()
}

#[tokio::test]
async fn a_connection_ends_with_its_key_but_not_with_the_key_s_disk() {
    let removed = |folder: &Path| fs::remove_file(folder.join("disk/keys/27.key")).unwrap();
    let changed = |folder: &Path| {
        removed(folder);
        create_key(folder.join("disk/keys/27.key")).unwrap();
    };
    let own_removed = |folder: &Path| fs::remove_file(folder.join("own.key")).unwrap();
    let other_removed = |folder: &Path| fs::remove_file(folder.join("disk/keys/28.key")).unwrap();
    let unmounted = |folder: &Path| fs::rename(folder.join("disk"), folder.join("away")).unwrap();
    let (removed, changed, own_removed, other_removed, unmounted) = tokio::join!(
        after(removed, false),
        after(changed, false),
        after(own_removed, false),
        after(other_removed, true),
        after(unmounted, true),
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
