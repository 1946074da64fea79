//! A released node at one end of the line, and today's at the other.

use super::old_and_new;
use crate::exchange::exchange_between;
use crate::points::exercise;
use crate::support::*;

#[test]
#[ignore = "needs a released program"]
fn a_released_master_works_with_today_s_station() {
    for options in ["", "--plain"] {
        let ((old, new), (listen, connect)) = (old_and_new(), tcp_line());
        exchange_between((&new, &listen), (&old, &connect), options);
    }
    let instrument = Instrument::start();
    exercise(
        &old_and_new().0,
        &instrument,
        &format!("--line {}", instrument.line),
    );
}

#[test]
#[ignore = "needs a released program"]
fn today_s_master_works_with_a_released_station() {
    for options in ["", "--plain"] {
        let ((old, new), (listen, connect)) = (old_and_new(), tcp_line());
        exchange_between((&old, &listen), (&new, &connect), options);
    }
}

#[test]
#[ignore = "needs a released program"]
fn either_build_s_commands_go_through_the_other_s_server() {
    let (old, new) = old_and_new();
    for (server, client) in [(&old, &new), (&new, &old)] {
        let instrument = Instrument::start();
        let service = Service::start(server, &instrument.config(), "");
        service.wait_for_points(3);
        let way = format!("--server {}", service.url);
        exercise(client, &instrument, &way);
        instrument.save_record(b"data");
        service.process.wait_for("archived 7/");
        assert_eq!(client.ok(&format!("purge {way} oven")), "1 removed, 0 kept");
    }
}
