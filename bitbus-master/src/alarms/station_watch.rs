//! Asks the stations of one line who they are and what they have to tell, looks out for twins, and
//! tells the master which links it may use.

use super::claim::{Bench, Dispute, barred};
use super::collisions::Turns;
use super::inquiry::{Answer, Inquiry, Question};
use super::shared::Shared;
use super::station_alarms::StationAlarms;
use crate::admission::{Admission, Verdict};
use crate::monitor::AlarmKind;
use crate::{Duty, LineStatus, LinkCounters, Master, StationStatus};
use bitbus_core::internal::{BoxFuture, lock};
use bitbus_proto::status::Status;
use bitbus_proto::text::cut_to;
use bitbus_sdlc::Address;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use rustc_hash::FxHashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::time::{Instant, sleep_until};

const PERIOD: Duration = Duration::from_millis(250);
/// Bytes of a place, so that two of them leave room for the remedy in an alarm's text.
const MAX_PLACE: usize = 100;
/// How long a bench that is barred keeps the link before its twin is tried.
const BARRED_LINK_TIME: Duration = Duration::from_secs(1);
/// As long as the period of a line's diagnosis.
const COUNTING_PERIOD: Duration = Duration::from_secs(5);

/// An answer, with the station, link and question that it belongs to.
struct Reply {
    address: Address,
    link: u64,
    question: Question,
    answer: Answer,
}

#[derive(Default)]
struct Watched {
    /// For its present link, if it has one.
    inquiry: Option<Inquiry>,
    /// As it was last posted.
    admission: Admission,
    /// Its counters at the start of the last counting period, and of this one. Turns are judged
    /// since the earlier, so that there is always a whole period of them.
    earlier_counters: LinkCounters,
    later_counters: LinkCounters,
    /// A twin on the wire has been proved, and its signs have not ceased.
    shares_its_pair: bool,
    twin_last_connected: Option<SystemTime>,
}

/// A second bench that answers to an address at the same time as the first.
enum Twin {
    /// On another connection, from this place.
    Connected(String),
    /// On the same pair, so that both get every command.
    OnTheWire,
}

pub(super) struct StationWatch {
    shared: Arc<Shared>,
    line: String,
    master: Master,
    stations: FxHashMap<Address, Watched>,
    /// The questions that are on their way.
    replies: FuturesUnordered<BoxFuture<Reply>>,
    counting_since: Instant,
    /// Keeps this watch's connections apart from those of an earlier one, which had the same numbers.
    salt: u64,
}

impl StationWatch {
    /// An address that an earlier run found contested is guarded when this returns.
    pub fn new(shared: Arc<Shared>, line: String, master: Master) -> Self {
        master.bus().twins.search();
        let mut watch = Self {
            shared,
            line,
            master,
            stations: FxHashMap::default(),
            replies: FuturesUnordered::new(),
            counting_since: Instant::now(),
            salt: RandomState::new().hash_one(0),
        };
        watch.visit_all();
        watch
    }

    pub async fn run(mut self) {
        let bus = self.master.parts().bus.clone();
        let mut next_visit = Instant::now() + PERIOD;
        loop {
            tokio::select! {
                biased;
                Some(reply) = self.replies.next() => self.take_reply(reply),
                () = bus.admissions.inquiry_due.notified() => self.visit_all(),
                () = sleep_until(next_visit) => {
                    self.visit_all();
                    next_visit = Instant::now() + PERIOD;
                }
            }
        }
    }

    fn visit_all(&mut self) {
        let mut listed = self.master.stations();
        listed.retain(|station| !station.foreign);
        self.forget_all_but(&listed);
        for address in self.master.bus().admissions.take_changed() {
            if let Some(inquiry) = self.inquiry(address) {
                inquiry.note_change();
            }
        }
        let line = self.master.line_status();
        for station in &listed {
            self.visit(station, &line);
        }
        if self.counting_since.elapsed() >= COUNTING_PERIOD {
            self.counting_since = Instant::now();
            for station in &listed {
                let watched = self.stations.entry(station.address).or_default();
                watched.earlier_counters = watched.later_counters;
                watched.later_counters = station.counters;
            }
        }
    }

    /// Taking a station off the list ends its alarms, and frees its address for any bench.
    fn forget_all_but(&mut self, listed: &[StationStatus]) {
        let is_unchanged = !listed.is_empty()
            && listed.len() == self.stations.len()
            && listed
                .iter()
                .all(|station| self.stations.contains_key(&station.address));
        if is_unchanged {
            return;
        }
        let is_listed = |address| listed.iter().any(|station| station.address == address);
        for address in self.stations.keys().filter(|address| !is_listed(**address)) {
            self.master.bus().admissions.post(*address, None);
        }
        self.stations.retain(|address, _| is_listed(*address));
        lock(&self.shared.roster).retain(&self.line, is_listed);
        self.shared.change(|ledger, now| {
            let raised = ledger.raised().map(|alarm| &alarm.subject);
            let unlisted: Vec<_> = raised
                .filter(|subject| {
                    subject.kind == AlarmKind::StationTrouble && subject.line == self.line
                })
                .filter(|subject| subject.station.is_some_and(|address| !is_listed(address)))
                .cloned()
                .collect();
            for subject in unlisted {
                ledger.clear(&subject, None, now);
            }
        });
    }

    fn visit(&mut self, station: &StationStatus, line: &LineStatus) {
        let address = station.address;
        let link = station.link.map(|link| link.id);
        let watched = self.stations.entry(address).or_default();
        if watched.inquiry.as_ref().map(|inquiry| inquiry.link) != link {
            watched.inquiry = link.map(Inquiry::new);
        }
        let twin = self.twin_of(station, line);
        let belongs_to_other_master = line.rank > 0 && line.duty == Duty::StandingBy;
        let twin_last_seen = self.twin_last_connected(address);
        let mut is_chosen = false;
        let seen = self.change(address, |alarms| {
            match &twin {
                Some(Twin::Connected(place)) => {
                    alarms.see_twin(format!("one that connects from {place}"));
                }
                Some(Twin::OnTheWire) => alarms.see_twin("another on the same pair".to_owned()),
                None => is_chosen = alarms.is_chosen(),
            }
            if is_chosen && link.is_none() {
                alarms.settle(None, twin_last_seen);
            }
            if belongs_to_other_master {
                alarms.clear_conditions();
            }
            alarms.take_acknowledgements()
        });
        self.judge(address, twin.as_ref());

        let master = self.master.clone();
        let Some(inquiry) = self.inquiry(address) else {
            return;
        };
        if let Some(question) = inquiry.next_question(is_chosen, &seen) {
            let link = inquiry.link;
            let answer = inquiry.ask(master, address, question);
            self.replies.push(Box::pin(async move {
                let answer = answer.await;
                Reply {
                    address,
                    link,
                    question,
                    answer,
                }
            }));
        }
    }

    fn twin_of(&mut self, station: &StationStatus, line: &LineStatus) -> Option<Twin> {
        let address = station.address;
        let watched = self.stations.get_mut(&address)?;
        let claimants = self.master.bus().twins.claimants(address);
        if let Some(twin) = claimants.and_then(|claimants| claimants.twin) {
            watched.twin_last_connected = Some(self.shared.clock.now());
            return Some(Twin::Connected(twin.to_string()));
        }
        let turns = Turns::between(watched.earlier_counters, station.counters);
        watched.shares_its_pair = turns.prove_twin(address, line.diagnosis)
            || (watched.shares_its_pair && turns.suggest_twin());
        watched.shares_its_pair.then_some(Twin::OnTheWire)
    }

    /// Posts the verdict on a station's link, and has its twin tried if that is the wrong one.
    fn judge(&mut self, address: Address, twin: Option<&Twin>) {
        let bench = self
            .inquiry(address)
            .and_then(|inquiry| inquiry.bench.clone());
        let mut verdict = None;
        let is_guarded = self.change(address, |alarms| {
            if let Some(bench) = &bench {
                verdict = Some(alarms.meet(bench));
            }
            matches!(alarms.memory.claim.dispute, Dispute::Contested { .. })
        });
        let bus = self.master.bus();
        let Some(watched) = self.stations.get_mut(&address) else {
            return;
        };
        watched.admission.is_guarded = is_guarded;
        if let Some(inquiry) = &watched.inquiry
            && let Some(mut verdict) = verdict
        {
            match (twin, &verdict) {
                (Some(Twin::OnTheWire), _) => {
                    verdict = barred(
                        "two benches on one pair answer to this address, and both would obey",
                    );
                }
                (Some(Twin::Connected(_)), Verdict::Barred(_))
                    if inquiry.since.elapsed() >= BARRED_LINK_TIME =>
                {
                    bus.twins.pass_on(address);
                    bus.driver.change(|engine| engine.close_link(address));
                }
                _ => {}
            }
            watched.admission.verdict = Some((inquiry.link, verdict));
        }
        bus.admissions
            .post(address, Some(watched.admission.clone()));
    }

    fn take_reply(&mut self, reply: Reply) {
        let Reply {
            address,
            link,
            question,
            answer,
        } = reply;
        let station = self.master.station(address).status();
        let is_present = station.link.is_some_and(|present| present.id == link);
        let Some(inquiry) = self.inquiry(address).filter(|inquiry| inquiry.link == link) else {
            return;
        };
        let status = match inquiry.take(question, answer) {
            Answer::Status(status) => Some(status),
            Answer::HasNone if is_present => None,
            Answer::HasNone => return,
            Answer::Failed(error) => {
                if inquiry.has_just_begun_to_fail() {
                    tracing::warn!("the status of station {address} cannot be read: {error}");
                }
                return;
            }
        };
        let bench = self.bench(address, link, status.as_ref());
        let twin = self.twin_of(&station, &self.master.line_status());
        let twin_last_seen = self.twin_last_connected(address);
        let holder = self.master.bus().twins.claimants(address);
        self.change(address, |alarms| {
            // A twin may have been noticed before this first answer.
            if holder.is_some_and(|holder| holder.was_first) {
                alarms
                    .memory
                    .claim
                    .owner
                    .get_or_insert_with(|| bench.clone());
            }
            if question == Question::Choice && twin.is_none() {
                alarms.settle(Some(bench.clone()), twin_last_seen);
            }
            alarms.take_answer(&bench, status.as_ref());
        });
        if let Some(inquiry) = self.inquiry(address) {
            inquiry.bench = Some(bench);
        }
        self.judge(address, twin.as_ref());
    }

    /// Who has answered on `link`. An older station is known only by its connection.
    fn bench(&self, address: Address, link: u64, status: Option<&Status>) -> Bench {
        if let Some(status) = status {
            let place = cut_to(&status.place, MAX_PLACE).to_owned();
            return Bench {
                identity: Some(status.identity),
                run: status.run,
                place,
            };
        }
        let (run, place) = match self.master.bus().twins.claimants(address) {
            Some(holder) => (
                holder.connection,
                format!("an older station at {}", holder.from),
            ),
            None => (link, "an older station".to_owned()),
        };
        Bench {
            identity: None,
            run: run ^ self.salt,
            place,
        }
    }

    fn twin_last_connected(&self, address: Address) -> Option<SystemTime> {
        self.stations.get(&address)?.twin_last_connected
    }

    fn inquiry(&mut self, address: Address) -> Option<&mut Inquiry> {
        self.stations.get_mut(&address)?.inquiry.as_mut()
    }

    /// Changes the ledger and the roster together.
    fn change<T>(&self, station: Address, change: impl FnOnce(&mut StationAlarms<'_>) -> T) -> T {
        let line = &self.line;
        let mut roster = lock(&self.shared.roster);
        let mut memory = roster.get(line, station).cloned().unwrap_or_default();
        let result = self.shared.change(|ledger, now| {
            change(&mut StationAlarms {
                ledger,
                memory: &mut memory,
                line,
                station,
                now,
            })
        });
        roster.set(line, station, memory);
        result
    }
}
