//! A segment on a station, as the master holds it.

use crate::client::BAD_REPLY;
use crate::handle::StationHandle;
use bitbus_core::Error;
use bitbus_core::function::SegmentToken;
use bitbus_proto::master::{Done, Work};

/// A block of bytes on a station, from [`StationHandle::create_segment`] or
/// [`StationHandle::segment`].
///
/// It is usable until the link is reset. Its token could name another segment on the next link, so
/// from then on every call fails with [`Error::NeverSent`].
pub struct RemoteSegment {
    station: StationHandle,
    /// The id of the link on which the token means something.
    link: u64,
    token: SegmentToken,
    delete_on_drop: bool,
}

impl RemoteSegment {
    pub(crate) async fn create(station: &StationHandle, size: u16) -> Result<Self, Error> {
        let make_work = || Ok(Work::CreateSegment { size });
        let Done::Segment(token, link) = station.client().perform(&make_work).await? else {
            return Err(BAD_REPLY);
        };
        Ok(Self {
            station: station.clone(),
            link,
            token,
            delete_on_drop: true,
        })
    }

    pub(crate) async fn adopt(station: &StationHandle, token: SegmentToken) -> Result<Self, Error> {
        Ok(Self {
            station: station.clone(),
            link: station.link().await?.id,
            token,
            delete_on_drop: false,
        })
    }

    /// Its name on the station.
    pub fn token(&self) -> SegmentToken {
        self.token
    }

    /// Writes `bytes` at `offset`.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the segment is gone, or ends before they do. After any error, a part
    /// of them may have been written.
    pub async fn download(&self, offset: u16, bytes: &[u8]) -> Result<(), Error> {
        let work = Work::Download {
            segment: self.token,
            offset,
            bytes: bytes.to_vec(),
        };
        self.perform(work).await?;
        Ok(())
    }

    /// Reads `count` bytes from `offset`.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the segment is gone, or has fewer.
    pub async fn upload(&self, offset: u16, count: u16) -> Result<Vec<u8>, Error> {
        let work = Work::Upload {
            segment: self.token,
            offset,
            count,
        };
        Ok(self.perform(work).await?.into_bytes())
    }

    /// Deletes it and says how that went.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if it is gone already. After [`Error::NeverSent`] the deletion is tried
    /// once more, with nobody waiting for it.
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
        let client = self.station.client();
        let options = client.options();
        let driver = &client.bus.driver;
        driver
            .call(|engine, now| engine.submit(client.address, self.link, work, options, now))
            .await
    }
}

impl Drop for RemoteSegment {
    fn drop(&mut self) {
        if self.delete_on_drop {
            let client = self.station.client();
            let work = Work::DeleteSegment(self.token);
            let driver = &client.bus.driver;
            driver.submit_and_forget(client.address, self.link, work);
        }
    }
}
