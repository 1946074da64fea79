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

pub(super) struct Queue {
    pub purpose: Purpose,
    pub letters: VecDeque<Letter>,
    waiters: Vec<(u64, Waker)>,
}

enum Body {
    Segment(Vec<u8>),
    Mailbox(Queue),
}

struct Object {
    serial: u64,
    /// The link on which the master last used it, if it is the master's to delete.
    master_link: Option<u64>,
    body: Body,
}

/// All state of an `Objects`, behind its one lock.
pub(super) struct Table {
    quota: Quota,
    pub usage: Usage,
    objects: BTreeMap<u16, Object>,
    last_token: u16,
    last_serial: u64,
    pub link: u64,
    pub to_wake: Vec<Waker>,
}

impl Table {
    pub fn new(quota: Quota) -> Self {
        let (usage, objects) = (Usage::default(), BTreeMap::new());
        Self {
            quota,
            usage,
            objects,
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

    fn insert(&mut self, body: Body, for_master: bool) -> Key {
        // Tokens go round, so a deleted one rests for as long as it can. The quota leaves many free.
        self.last_token = self.last_token.wrapping_add(1);
        while self.last_token == 0 || self.objects.contains_key(&self.last_token) {
            self.last_token = self.last_token.wrapping_add(1);
        }
        let key = Key {
            token: self.last_token,
            serial: self.next_serial(),
        };
        self.objects.insert(
            key.token,
            Object {
                serial: key.serial,
                master_link: for_master.then_some(self.link),
                body,
            },
        );
        key
    }

    /// Checks the quota. What earlier links left behind gives way to new work.
    pub fn make_room(&mut self, more: Usage) -> Result<(), Status> {
        let check = |table: &Self| {
            let (now, quota) = (table.usage, table.quota);
            if now.segments + more.segments > quota.segments
                || now.mailboxes + more.mailboxes > quota.mailboxes
            {
                Err(Status::LIMIT_REACHED)
            } else if more.bytes > 0 && now.bytes + more.bytes > quota.bytes {
                Err(Status::OUT_OF_MEMORY)
            } else {
                Ok(())
            }
        };
        check(self).or_else(|_| {
            self.reclaim(self.link);
            check(self)
        })
    }

    pub fn create_segment(&mut self, size: u16, for_master: bool) -> Result<Key, Status> {
        self.make_room(Usage {
            segments: 1,
            mailboxes: 0,
            bytes: size.into(),
        })?;
        Ok(self.insert_segment(vec![0; size.into()], for_master))
    }

    pub fn insert_segment(&mut self, bytes: Vec<u8>, for_master: bool) -> Key {
        self.usage.segments += 1;
        self.usage.bytes += bytes.len();
        self.insert(Body::Segment(bytes), for_master)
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

    pub fn insert_mailbox(&mut self, purpose: Purpose) -> Key {
        let queue = Queue {
            purpose,
            letters: VecDeque::new(),
            waiters: Vec::new(),
        };
        self.insert(Body::Mailbox(queue), purpose == Purpose::Reply)
    }

    fn find(&mut self, token: u16, is_wanted: impl Fn(&Body) -> bool) -> Result<Key, Status> {
        let object = self.objects.get_mut(&token).ok_or(Status::NO_SUCH_TOKEN)?;
        if !is_wanted(&object.body) {
            return Err(Status::WRONG_KIND);
        }
        object.master_link = object.master_link.map(|_| self.link);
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

    pub fn is_master_s(&mut self, key: Key) -> bool {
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
        self.object(key)?;
        match self
            .objects
            .remove(&key.token)
            .ok_or(Status::NO_SUCH_TOKEN)?
            .body
        {
            Body::Segment(bytes) => {
                self.usage.segments -= 1;
                self.usage.bytes -= bytes.len();
                Ok(bytes)
            }
            Body::Mailbox(queue) => {
                self.usage.mailboxes -= usize::from(queue.purpose != Purpose::Requests);
                self.usage.bytes -= queue
                    .letters
                    .iter()
                    .map(|letter| letter.data.len())
                    .sum::<usize>();
                self.to_wake
                    .extend(queue.waiters.into_iter().map(|(_, waker)| waker));
                Ok(Vec::new())
            }
        }
    }

    /// Deletes what was last used by the master on a link before `link`.
    pub fn reclaim(&mut self, link: u64) {
        let orphans = self
            .objects
            .iter()
            .filter(|(_, object)| object.master_link.is_some_and(|last| last < link));
        for key in orphans
            .map(|(&token, object)| Key {
                token,
                serial: object.serial,
            })
            .collect::<Vec<_>>()
        {
            let _ = self.delete(key);
        }
    }

    pub fn send(&mut self, key: Key, letter: Letter) -> Result<(), Status> {
        let (size, most_letters) = (letter.data.len(), self.quota.letters);
        let queue = self.queue(key)?;
        let is_answer = matches!(queue.purpose, Purpose::Reply | Purpose::Service);
        if size > MAX_SEGMENT {
            return Err(Status::BAD_PARAMETER);
        } else if queue.letters.len() >= if is_answer { 1 } else { most_letters } {
            return Err(Status::LIMIT_REACHED);
        } else if !is_answer || size > ALWAYS_FITS {
            self.make_room(Usage {
                segments: 0,
                mailboxes: 0,
                bytes: size,
            })?;
        }
        let queue = self.queue(key)?;
        queue.letters.push_back(letter);
        // All are woken, since the one chosen might be cancelled before it takes the letter.
        let waiters = std::mem::take(&mut queue.waiters);
        self.to_wake
            .extend(waiters.into_iter().map(|(_, waker)| waker));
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

    pub fn wait(&mut self, key: Key, waiter: u64, waker: &Waker) -> Result<(), Status> {
        self.stop_waiting(key, waiter);
        let waiters = &mut self.queue(key)?.waiters;
        if waiters.len() == MAX_WAITERS {
            return Err(Status::LIMIT_REACHED);
        }
        waiters.push((waiter, waker.clone()));
        Ok(())
    }

    pub fn stop_waiting(&mut self, key: Key, waiter: u64) {
        if let Ok(queue) = self.queue(key) {
            queue.waiters.retain(|(id, _)| *id != waiter);
        }
    }
}
