//! The state of segments and mailboxes, and all rules about them.
//!
//! A master may vanish at any time, so what it would have to delete is marked with the number of the
//! link on which it last used it. Once a later link has begun, such an object is an *orphan*. Using it
//! again adopts it. Otherwise it goes when room is needed, or when the station reclaims it.

use super::token::Key;
use super::{Letter, Quota, Usage};
use crate::function::{MAX_SEGMENT, Status};
use std::collections::{BTreeMap, VecDeque};
use std::task::Waker;

const MAX_WAITERS: usize = 1024;
/// A reply this short is taken even when memory is used up, so that a failure can be reported.
const ALWAYS_FITS: usize = 128;

/// What a mailbox is for. The master may use it for nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Out of the master's reach.
    Application,
    /// The station's one request mailbox, which is outside the quota.
    Requests,
    /// Holds a command's reply until it is fetched.
    Reply,
    /// Takes the response to a request.
    Service,
}

/// Who must delete an object.
#[derive(Clone, Copy)]
pub(super) enum Owner {
    Station,
    Master,
}

struct Waiter {
    id: u64,
    waker: Waker,
}

pub(super) struct Queue {
    purpose: Purpose,
    /// Oldest first.
    pub letters: VecDeque<Letter>,
    /// Empty whenever there is a letter.
    waiters: Vec<Waiter>,
}

enum Body {
    Segment(Vec<u8>),
    Mailbox(Queue),
}

struct Object {
    /// Tells it from others that have had its token.
    serial: u64,
    /// The link on which the master last used it, if it is the master's to delete.
    master_link: Option<u64>,
    body: Body,
}

/// All state of an `Objects`, behind its one lock.
pub(super) struct Table {
    quota: Quota,
    /// The sum of `objects`, apart from the request mailbox itself.
    pub usage: Usage,
    /// By token, which is never 0.
    objects: BTreeMap<u16, Object>,
    last_token: u16,
    last_serial: u64,
    /// The number of the present link.
    pub link: u64,
    /// To be woken once the lock is free, so that no waker runs under it.
    pub to_wake: Vec<Waker>,
}

impl Table {
    pub fn new(quota: Quota) -> Self {
        Self {
            quota,
            usage: Usage::default(),
            objects: BTreeMap::new(),
            last_token: 0,
            last_serial: 0,
            link: 0,
            to_wake: Vec::new(),
        }
    }

    /// Makes the next token the one after `token`.
    pub fn skip_to(&mut self, token: u16) {
        self.last_token = token;
    }

    pub fn next_serial(&mut self) -> u64 {
        self.last_serial += 1;
        self.last_serial
    }

    fn insert(&mut self, body: Body, owner: Owner) -> Key {
        // Tokens go round, so a deleted one rests for as long as it can. The quota leaves many free.
        self.last_token = self.last_token.wrapping_add(1);
        while self.last_token == 0 || self.objects.contains_key(&self.last_token) {
            self.last_token = self.last_token.wrapping_add(1);
        }
        let key = Key {
            token: self.last_token,
            serial: self.next_serial(),
        };
        let master_link = match owner {
            Owner::Master => Some(self.link),
            Owner::Station => None,
        };
        let object = Object {
            serial: key.serial,
            master_link,
            body,
        };
        self.objects.insert(key.token, object);
        key
    }

    /// Checks the quota. What earlier links left behind gives way to new work.
    pub fn make_room(&mut self, more: Usage) -> Result<(), Status> {
        if self.check_quota(more).is_ok() {
            return Ok(());
        }
        self.reclaim(self.link);
        self.check_quota(more)
    }

    fn check_quota(&self, more: Usage) -> Result<(), Status> {
        if self.usage.segments + more.segments > self.quota.segments
            || self.usage.mailboxes + more.mailboxes > self.quota.mailboxes
        {
            return Err(Status::LIMIT_REACHED);
        }
        // Short answers may have gone past the quota, which must not stop what needs no bytes.
        if more.bytes > 0 && self.usage.bytes + more.bytes > self.quota.bytes {
            return Err(Status::OUT_OF_MEMORY);
        }
        Ok(())
    }

    pub fn create_segment(&mut self, size: u16, owner: Owner) -> Result<Key, Status> {
        self.make_room(Usage {
            segments: 1,
            mailboxes: 0,
            bytes: size.into(),
        })?;
        Ok(self.insert_segment(vec![0; size.into()], owner))
    }

    /// The caller has made room.
    pub fn insert_segment(&mut self, bytes: Vec<u8>, owner: Owner) -> Key {
        self.usage.segments += 1;
        self.usage.bytes += bytes.len();
        debug_assert!(self.usage.segments <= self.quota.segments);
        self.insert(Body::Segment(bytes), owner)
    }

    pub fn create_mailbox(&mut self, purpose: Purpose) -> Result<Key, Status> {
        self.make_room(Usage {
            segments: 0,
            mailboxes: 1,
            bytes: 0,
        })?;
        self.usage.mailboxes += 1;
        Ok(self.insert_mailbox(purpose))
    }

    /// It is not counted against the quota.
    pub fn insert_mailbox(&mut self, purpose: Purpose) -> Key {
        let owner = match purpose {
            Purpose::Reply => Owner::Master,
            Purpose::Application | Purpose::Requests | Purpose::Service => Owner::Station,
        };
        let queue = Queue {
            purpose,
            letters: VecDeque::new(),
            waiters: Vec::new(),
        };
        self.insert(Body::Mailbox(queue), owner)
    }

    /// Finding an orphan adopts it.
    fn find(&mut self, token: u16, is_wanted: impl Fn(&Body) -> bool) -> Result<Key, Status> {
        let object = self.objects.get_mut(&token).ok_or(Status::NO_SUCH_TOKEN)?;
        if !is_wanted(&object.body) {
            return Err(Status::WRONG_KIND);
        }
        if let Some(link) = &mut object.master_link {
            *link = self.link;
        }
        Ok(Key {
            token,
            serial: object.serial,
        })
    }

    pub fn find_segment(&mut self, token: u16) -> Result<Key, Status> {
        self.find(token, |body| matches!(body, Body::Segment(_)))
    }

    pub fn find_mailbox(&mut self, token: u16, purpose: Purpose) -> Result<Key, Status> {
        self.find(
            token,
            |body| matches!(body, Body::Mailbox(queue) if queue.purpose == purpose),
        )
    }

    fn object(&mut self, key: Key) -> Result<&mut Object, Status> {
        self.objects
            .get_mut(&key.token)
            .filter(|object| object.serial == key.serial)
            .ok_or(Status::NO_SUCH_TOKEN)
    }

    pub fn belongs_to_master(&mut self, key: Key) -> bool {
        self.object(key)
            .is_ok_and(|object| object.master_link.is_some())
    }

    pub fn give_to_master(&mut self, key: Key) {
        let link = self.link;
        if let Ok(object) = self.object(key) {
            object.master_link = Some(link);
        }
    }

    pub fn span(&mut self, key: Key, offset: u16, count: usize) -> Result<&mut [u8], Status> {
        let Body::Segment(bytes) = &mut self.object(key)?.body else {
            return Err(Status::WRONG_KIND);
        };
        bytes
            .get_mut(offset.into()..)
            .and_then(|rest| rest.get_mut(..count))
            .ok_or(Status::BAD_PARAMETER)
    }

    pub fn queue(&mut self, key: Key) -> Result<&mut Queue, Status> {
        match &mut self.object(key)?.body {
            Body::Mailbox(queue) => Ok(queue),
            Body::Segment(_) => Err(Status::WRONG_KIND),
        }
    }

    /// Returns a segment's bytes.
    pub fn delete(&mut self, key: Key) -> Result<Vec<u8>, Status> {
        // The token may be another object's by now.
        self.object(key)?;
        let object = self.objects.remove(&key.token);
        match object.ok_or(Status::NO_SUCH_TOKEN)?.body {
            Body::Segment(bytes) => {
                self.usage.segments -= 1;
                self.usage.bytes -= bytes.len();
                Ok(bytes)
            }
            Body::Mailbox(queue) => {
                if queue.purpose != Purpose::Requests {
                    self.usage.mailboxes -= 1;
                }
                for letter in &queue.letters {
                    self.usage.bytes -= letter.data.len();
                }
                self.wake_later(queue.waiters);
                Ok(Vec::new())
            }
        }
    }

    fn wake_later(&mut self, waiters: Vec<Waiter>) {
        let wakers = waiters.into_iter().map(|waiter| waiter.waker);
        self.to_wake.extend(wakers);
    }

    /// Deletes what was last used by the master on a link before `link`.
    pub fn reclaim(&mut self, link: u64) {
        let mut orphans = Vec::new();
        for (&token, object) in &self.objects {
            if object.master_link.is_some_and(|last| last < link) {
                let serial = object.serial;
                orphans.push(Key { token, serial });
            }
        }
        for key in orphans {
            let _ = self.delete(key);
        }
    }

    pub fn send(&mut self, key: Key, letter: Letter) -> Result<(), Status> {
        let size = letter.data.len();
        let usual_capacity = self.quota.letters;
        let queue = self.queue(key)?;
        let is_answer = matches!(queue.purpose, Purpose::Reply | Purpose::Service);
        let capacity = if is_answer { 1 } else { usual_capacity };
        if size > MAX_SEGMENT {
            return Err(Status::BAD_PARAMETER);
        }
        if queue.letters.len() >= capacity {
            return Err(Status::LIMIT_REACHED);
        }
        if !is_answer || size > ALWAYS_FITS {
            self.make_room(Usage {
                bytes: size,
                ..Usage::default()
            })?;
        }

        // Making room may have reclaimed this very mailbox.
        let queue = self.queue(key)?;
        queue.letters.push_back(letter);
        // All are woken, since the one chosen might be cancelled before it takes the letter.
        let waiters = std::mem::take(&mut queue.waiters);
        self.wake_later(waiters);
        self.usage.bytes += size;
        Ok(())
    }

    pub fn receive(&mut self, key: Key) -> Result<Letter, Status> {
        self.take_letter(key, 0)
    }

    pub fn take_letter(&mut self, key: Key, index: usize) -> Result<Letter, Status> {
        let letter = self
            .queue(key)?
            .letters
            .remove(index)
            .ok_or(Status::NOTHING_YET)?;
        self.usage.bytes -= letter.data.len();
        Ok(letter)
    }

    /// Has `waker` woken by the next letter, in place of any earlier one of the waiter `id`.
    pub fn wait(&mut self, key: Key, id: u64, waker: &Waker) -> Result<(), Status> {
        self.stop_waiting(key, id);
        let queue = self.queue(key)?;
        debug_assert!(queue.letters.is_empty());
        if queue.waiters.len() == MAX_WAITERS {
            return Err(Status::LIMIT_REACHED);
        }
        let waker = waker.clone();
        queue.waiters.push(Waiter { id, waker });
        Ok(())
    }

    pub fn stop_waiting(&mut self, key: Key, id: u64) {
        if let Ok(queue) = self.queue(key) {
            queue.waiters.retain(|waiter| waiter.id != id);
        }
    }
}
