//! The table of stations, and the queue in which they wait for turns.

use crate::instant::{Instant, earliest};
use crate::master::class::{Class, Demand};
use crate::master::context::Context;
use crate::master::secondary::Secondary;
use crate::master::settings::Settings;
use crate::master::status::StationStatus;
use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use bitbus_link::Address;

struct Slot {
    station: Secondary,
    /// Whether it is in the queue for turns.
    is_queued: bool,
}

impl Slot {
    #[cold]
    fn new(address: Address, settings: &Settings) -> Box<Self> {
        Box::new(Self {
            station: Secondary::new(address, *settings),
            is_queued: false,
        })
    }
}

/// What the stations want of the line.
#[derive(Default)]
pub(super) struct Survey {
    /// The classes for which some station wants a turn now.
    pub demand: Demand,
    /// When one will want a turn, if none does now.
    pub next_ask: Option<Instant>,
    /// For each class, the first station in the queue that wants it.
    first: [Option<Address>; Class::ALL.len()],
}

impl Survey {
    pub fn first_for(&self, class: Class) -> Option<Address> {
        self.first[class as usize]
    }

    fn add(&mut self, address: Address, demand: Demand) {
        for class in Class::ALL {
            if demand.has(class) && !self.demand.has(class) {
                self.first[class as usize] = Some(address);
            }
        }
        self.demand = self.demand.with(demand);
    }
}

/// The stations by address, each made when it is first needed.
pub(crate) struct Stations {
    settings: Settings,
    /// One for each value of the address byte.
    slots: Vec<Option<Box<Slot>>>,
    /// The stations that may have work, the longest unserved first. None is in it twice.
    queue: VecDeque<Address>,
}

impl Stations {
    pub(super) fn new(settings: Settings) -> Self {
        Self {
            settings,
            slots: (0..=u8::MAX).map(|_| None).collect(),
            queue: VecDeque::new(),
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The station, which is made if need be.
    pub fn get(&mut self, address: Address) -> &mut Secondary {
        &mut self.slot(address).station
    }

    /// The station, if it has ever been used.
    pub fn find(&self, address: Address) -> Option<&Secondary> {
        let slot = self.slots[usize::from(address.get())].as_ref()?;
        Some(&slot.station)
    }

    pub(super) fn find_mut(&mut self, address: Address) -> Option<&mut Secondary> {
        let slot = self.slots[usize::from(address.get())].as_mut()?;
        Some(&mut slot.station)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Secondary> {
        let slots = self.slots.iter_mut().flatten();
        slots.map(|slot| &mut slot.station)
    }

    pub fn status(&self, address: Address) -> StationStatus {
        match self.find(address) {
            Some(station) => station.status(),
            None => Secondary::new(address, self.settings).status(),
        }
    }

    /// Puts a station that has been given work in the queue, unless it is there.
    pub(super) fn enqueue(&mut self, address: Address) {
        let slot = self.slot(address);
        if !slot.is_queued {
            slot.is_queued = true;
            self.queue.push_back(address);
        }
    }

    /// Lets the others go first, after a station in the queue has been served.
    pub(super) fn move_to_back(&mut self, address: Address) {
        debug_assert!(self.queue.contains(&address));
        if self.queue.back() != Some(&address) {
            self.queue.retain(|queued| *queued != address);
            self.queue.push_back(address);
        }
    }

    pub(super) fn queue_len(&self) -> usize {
        self.queue.len()
    }

    /// The station at this place in the queue.
    pub(super) fn queued(&mut self, place: usize) -> &mut Secondary {
        self.get(self.queue[place])
    }

    /// Whether no order waits for its turn or its reply.
    pub(super) fn are_idle(&self) -> bool {
        let mut queued = self.queue.iter().filter_map(|address| self.find(*address));
        queued.all(Secondary::is_idle)
    }

    /// Asks each station in the queue what it wants. Those with no work leave the queue.
    pub(super) fn survey(&mut self, cx: &mut Context) -> Survey {
        let mut survey = Survey::default();
        let mut place = 0;
        while let Some(&address) = self.queue.get(place) {
            let slot = self.slot(address);
            slot.station.end_stale_link(cx);
            if let Some(demand) = slot.station.demand(cx.now) {
                survey.add(address, demand);
                survey.next_ask = earliest(survey.next_ask, Some(slot.station.ask_at()));
                place += 1;
            } else {
                slot.is_queued = false;
                self.queue.remove(place);
            }
        }
        survey
    }

    #[inline]
    fn slot(&mut self, address: Address) -> &mut Slot {
        self.slots[usize::from(address.get())]
            .get_or_insert_with(|| Slot::new(address, &self.settings))
    }
}
