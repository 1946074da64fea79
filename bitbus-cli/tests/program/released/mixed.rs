//! A released node at one end of the line, and today's at the other.

use super::old_and_new;
use crate::exchange::{End, exchange_between};
use crate::points::exercise;
use crate::support::*;

#[test]
#[ignore = "needs a released program"]
fn a_released_master_works_with_a_current_station() {
    for options in ["", "--plain"] {
        let (old, new) = old_and_new();
        let (listen, connect) = reserved_line();
        exchange_between(End::new(&new, &listen), End::new(&old, &connect), options);
    }

    let (old, _) = old_and_new();
    let oven = Oven::start();
    exercise(&old, &oven, &format!("--line {}", oven.line));
}

#[test]
#[ignore = "needs a released program"]
fn a_current_master_works_with_a_released_station() {
    for options in ["", "--plain"] {
        let (old, new) = old_and_new();
        let (listen, connect) = reserved_line();
        exchange_between(End::new(&old, &listen), End::new(&new, &connect), options);
    }
}

#[test]
#[ignore = "needs a released program"]
fn the_commands_of_either_build_go_through_the_server_of_the_other() {
    let (old, new) = old_and_new();
    for (server, client) in [(&old, &new), (&new, &old)] {
        let oven = Oven::start();
        let service = Service::start(server, &oven.config(), "");
        service.wait_for_points(3);
        let via = service.via();
        exercise(client, &oven, &via);
        oven.save_record(b"data");
        service.process.wait_for("archived 7/");
        assert_eq!(client.ok(&format!("purge {via} oven")), "1 removed, 0 kept");
    }
}
