use crate::StationHandle;
use bitbus_core::function::SegmentToken;
use bitbus_core::{Cause, Error};
use bitbus_proto::master::{Done, Work};

/// A segment on a station. It is usable until the link is reset.
pub struct RemoteSegment {
    station: StationHandle,
    /// The id of the link on which the token means something.
    link: u64,
    token: SegmentToken,
    delete_on_drop: bool,
}

impl StationHandle {
    /// Creates a zeroed segment on the station. Dropping it deletes it.
    pub async fn create_segment(&self, size: u16) -> Result<RemoteSegment, Error> {
        match self.perform(|| Ok(Work::CreateSegment { size })).await? {
            Done::Segment(token, link) => Ok(RemoteSegment {
                station: self.clone(),
                link,
                token,
                delete_on_drop: true,
            }),
            _ => Err(Error::Unknown(Cause::BadReply)),
        }
    }

    /// A segment whose token the station's application gave out. Dropping it leaves it there.
    pub async fn segment(&self, token: SegmentToken) -> Result<RemoteSegment, Error> {
        Ok(RemoteSegment {
            station: self.clone(),
            link: self.link().await?.id,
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
        let work = Work::Download {
            segment: self.token,
            offset,
            bytes: bytes.to_vec(),
        };
        self.perform(work).await.map(drop)
    }

    /// Reads `count` bytes from `offset`.
    pub async fn upload(&self, offset: u16, count: u16) -> Result<Vec<u8>, Error> {
        self.perform(Work::Upload {
            segment: self.token,
            offset,
            count,
        })
        .await
        .map(Done::into_bytes)
    }

    /// Deletes it and says how that went.
    pub async fn delete(mut self) -> Result<(), Error> {
        // The engine goes on with it even if this future is dropped.
        self.delete_on_drop = false;
        let result = self.perform(Work::DeleteSegment(self.token)).await;
        self.delete_on_drop = matches!(result, Err(Error::NeverSent(_)));
        result.map(drop)
    }

    /// Leaves it on the station, as when the application there has taken it over.
    pub fn into_token(mut self) -> SegmentToken {
        self.delete_on_drop = false;
        self.token
    }

    async fn perform(&self, work: Work) -> Result<Done, Error> {
        let (address, options) = (self.station.address, self.station.options());
        let driver = &self.station.master.bus.driver;
        driver
            .call(|engine, now| engine.submit(address, self.link, work, options, now))
            .await
    }
}

impl Drop for RemoteSegment {
    fn drop(&mut self) {
        if self.delete_on_drop {
            let (station, work) = (&self.station, Work::DeleteSegment(self.token));
            station
                .master
                .bus
                .driver
                .submit_and_forget(station.address, self.link, work);
        }
    }
}
