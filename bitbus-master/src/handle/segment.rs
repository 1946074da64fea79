use super::{StationHandle, job};
use crate::LinkInfo;
use crate::engine::Step;
use crate::session::Session;
use bitbus_core::function::{MAX_SEGMENT, Order, SegmentToken};
use bitbus_core::{Cause, Error};

/// A segment on a station. It is usable until the link is reset.
pub struct RemoteSegment {
    station: StationHandle,
    link: LinkInfo,
    token: SegmentToken,
    delete_on_drop: bool,
}

impl StationHandle {
    /// Creates a zeroed segment on the station. Dropping it deletes it.
    pub async fn create_segment(&self, size: u16) -> Result<RemoteSegment, Error> {
        self.on_link(|session| {
            let station = self.clone();
            job::run(session, move |session, mut job| async move {
                let token =
                    session.step(Step::Commits(job.gate.clone())).create_segment(size).await;
                job.finish(token.map(|token| RemoteSegment {
                    station,
                    link: session.link,
                    token,
                    delete_on_drop: true,
                }));
            })
        })
        .await
    }

    /// A segment whose token the station's application gave out. Dropping it leaves it there.
    pub async fn segment(&self, token: SegmentToken) -> Result<RemoteSegment, Error> {
        Ok(RemoteSegment {
            station: self.clone(),
            link: self.link().await?,
            token,
            delete_on_drop: false,
        })
    }
}

impl RemoteSegment {
    /// Its name on the station.
    pub fn token(&self) -> SegmentToken {
        self.token
    }

    /// Writes `bytes` at `offset`. After an error, any part of them may have been written.
    pub async fn download(&self, offset: u16, bytes: &[u8]) -> Result<(), Error> {
        check_span(offset, bytes.len())?;
        self.session().download(self.token, offset, bytes).await
    }

    /// Reads `count` bytes from `offset`.
    pub async fn upload(&self, offset: u16, count: u16) -> Result<Vec<u8>, Error> {
        check_span(offset, count.into())?;
        self.session().upload(self.token, offset, count).await
    }

    /// Deletes it and says how that went.
    pub async fn delete(mut self) -> Result<(), Error> {
        // Stays set if this future is dropped. Deleting twice is harmless, as tokens rest for long.
        self.delete_on_drop = true;
        let result = self.session().order(Order::DeleteSegment(self.token)).await;
        self.delete_on_drop = matches!(result, Err(Error::NeverSent(_)));
        result.map(drop)
    }

    /// Leaves it on the station, as when the application there has taken it over.
    pub fn into_token(mut self) -> SegmentToken {
        self.delete_on_drop = false;
        self.token
    }

    fn session(&self) -> Session {
        let station = &self.station;
        Session {
            bus: station.master.bus.clone(),
            address: station.address,
            link: self.link,
            terms: station.terms(),
        }
    }
}

impl Drop for RemoteSegment {
    fn drop(&mut self) {
        if let (true, Ok(runtime)) = (self.delete_on_drop, tokio::runtime::Handle::try_current()) {
            let (session, token) = (self.session(), self.token);
            runtime.spawn(async move { session.discard(token).await });
        }
    }
}

fn check_span(offset: u16, count: usize) -> Result<(), Error> {
    match usize::from(offset) + count {
        size if size > MAX_SEGMENT => {
            Err(Error::NeverSent(Cause::TooLarge { size, limit: MAX_SEGMENT }))
        }
        _ => Ok(()),
    }
}
