//! Answers the file functions that `remote` calls from the other end of the bus.

use super::collected::Collected;
use super::endpoint::{Endpoint, Key, Placement};
use super::jobs::Jobs;
use super::name::MAX_NAME;
use super::remote::{put_digest, take_digest};
use super::store::DISK_BLOCK;
use super::{ARCHIVED, FileError, FileInfo, FileStore, RECORDS, check_name};
use crate::fields::{Fields, Malformed, Put};
use crate::handler::BoxFuture;
use crate::{Failure, HandlerResult, service};
use std::sync::Arc;

/// Names in one page of a listing, which then fits in a segment.
const PAGE: usize = 240;

/// The start of a call's arguments that holds a name and an offset.
const MAX_HEADING: usize = 1 + MAX_NAME + 8;

/// What a call has the disk do. It gives the reply's body.
type Work = BoxFuture<Result<Vec<u8>, FileError>>;

/// Answers the file functions from a store. However long the disk takes, each call is answered
/// within seconds: with the result, or with a ticket to wait for it.
pub struct FileServer {
    store: FileStore,
    collected: Arc<Collected>,
    read_only: bool,
    jobs: Jobs,
}

impl FileServer {
    /// With `read_only`, nothing is written or removed, though records can still be collected.
    pub fn new(store: FileStore, read_only: bool) -> Self {
        Self {
            store,
            collected: Arc::default(),
            read_only,
            jobs: Jobs::default(),
        }
    }

    /// Puts back among the waiting records those that grew after they were collected.
    pub async fn reopen_grown_records(&self) {
        self.collected.reopen_grown(&self.store).await;
    }

    /// Answers one of [`service::FILES`].
    ///
    /// # Errors
    ///
    /// [`Failure::READ_ONLY`] for a change to files that allow none, or as [`run`](Self::run).
    pub async fn serve(&self, function: u8, args: Vec<u8>) -> HandlerResult {
        let is_change = (service::FILE_BEGIN..=service::FILE_REMOVE).contains(&function);
        if self.read_only && is_change {
            let failure = Failure::new(Failure::READ_ONLY, "these files are read-only");
            log_refusal(function, &args, &failure);
            return Err(failure);
        }
        if function == service::FILE_WAIT {
            let ticket = Fields(&args).array()?;
            return self.jobs.wait(ticket).await;
        }
        self.run(function, args, |args| self.work_for(function, args))
            .await
    }

    /// Never inlined, so that the crates which serve files do not compile the work again.
    #[inline(never)]
    fn work_for(&self, function: u8, args: Vec<u8>) -> Work {
        let store = self.store.clone();
        let collected = self.collected.clone();
        Box::pin(async move { perform(&store, &collected, function, Fields(&args)).await })
    }

    /// Answers a call with other work on the disk, for which the caller may likewise have to wait.
    ///
    /// # Errors
    ///
    /// The work's own error, a refusal if the file is protected, [`Failure::BUSY`] if too many jobs
    /// run, or "working" with a ticket.
    pub async fn run<F>(
        &self,
        function: u8,
        args: Vec<u8>,
        work: impl FnOnce(Vec<u8>) -> F,
    ) -> HandlerResult
    where
        F: Future<Output = Result<Vec<u8>, FileError>> + Send + 'static,
    {
        let ticket = self.jobs.ticket(function, &args);
        let heading = args[..args.len().min(MAX_HEADING)].to_vec();
        let job = self.if_allowed(function, heading, Box::pin(work(args)));
        self.jobs.start(ticket, job).await
    }

    /// Puts the check of access before `work`, and logs a refusal.
    #[inline(never)]
    fn if_allowed(&self, function: u8, heading: Vec<u8>, work: Work) -> BoxFuture<HandlerResult> {
        let store = self.store.clone();
        Box::pin(async move {
            let result = match check_access(&store, function, Fields(&heading)).await {
                Ok(()) => work.await,
                Err(refusal) => Err(refusal),
            };
            let result = result.map_err(FileError::into_failure);
            if let Err(failure) = &result {
                log_refusal(function, &heading, failure);
            }
            result
        })
    }
}

/// Keeps the line from the files that the store protects.
async fn check_access(
    store: &FileStore,
    function: u8,
    mut args: Fields<'_>,
) -> Result<(), FileError> {
    let args = &mut args;
    match function {
        service::FILE_OPEN => store.check_readable(take_name(args)?, 0).await,
        service::FILE_READ => store.check_readable(take_name(args)?, args.u64()?).await,
        service::FILE_BEGIN
        | service::FILE_COMMIT
        | service::FILE_REMOVE
        | service::FILE_ARCHIVED => store.check_changeable(take_name(args)?).await,
        _ => Ok(()),
    }
}

fn log_refusal(function: u8, args: &[u8], failure: &Failure) {
    let action = match function {
        service::FILE_BEGIN | service::FILE_COMMIT => "put",
        service::FILE_REMOVE => "remove",
        service::FILE_OPEN => "fetch",
        _ => return,
    };
    if matches!(failure.code(), Failure::READ_ONLY | Failure::BAD_NAME) {
        let name = Fields(args).text().unwrap_or_default();
        tracing::warn!(
            "a request to {action} {name:?} is refused: {}",
            failure.text()
        );
    }
}

fn take_name<'a>(args: &mut Fields<'a>) -> Result<&'a str, FileError> {
    let name = args.text()?;
    check_name(name)?;
    Ok(name)
}

fn take_writable_name<'a>(args: &mut Fields<'a>) -> Result<&'a str, FileError> {
    let name = take_name(args)?;
    let folder = name.split('/').next().unwrap_or(name);
    if folder.eq_ignore_ascii_case(RECORDS) || folder.eq_ignore_ascii_case(ARCHIVED) {
        return Err(FileError::BadName(format!(
            "{folder}/ is kept for the station's own records: choose another name"
        )));
    }
    Ok(name)
}

fn take_count(args: &mut Fields<'_>) -> Result<usize, FileError> {
    Ok(usize::from(args.u16()?).min(DISK_BLOCK))
}

/// One page of a listing. It leaves out paths that are too deep to be named on the wire, and only the
/// last page is empty.
///
/// # Errors
///
/// As [`FileStore::list_after`].
pub async fn list_page(
    store: &FileStore,
    folder: &str,
    after: &str,
) -> Result<Vec<FileInfo>, FileError> {
    let mut after = after.to_owned();
    loop {
        let mut page = store.list_after(folder, &after, PAGE).await?;
        let Some(last) = page.last() else {
            return Ok(page);
        };
        after.clone_from(&last.name);
        page.retain(|file| check_name(&file.name).is_ok());
        if !page.is_empty() {
            return Ok(page);
        }
    }
}

/// The body of a reply to [`service::FILE_LIST`].
pub fn put_listing(page: &[FileInfo]) -> Vec<u8> {
    page.iter().fold(Vec::new(), |reply, file| {
        reply.text(&file.name).u64(file.size)
    })
}

async fn perform(
    store: &FileStore,
    collected: &Collected,
    function: u8,
    mut args: Fields<'_>,
) -> Result<Vec<u8>, FileError> {
    let args = &mut args;
    let reply = Vec::new();
    match function {
        service::FILE_OPEN => {
            let name = take_name(args)?;
            let slice = Endpoint::open(store, name, take_count(args)?).await?;
            Ok(put_digest(reply, slice.digest).bytes(&slice.start))
        }
        service::FILE_READ => {
            let name = take_name(args)?;
            let offset = args.u64()?;
            store.read(name, offset, take_count(args)?).await
        }
        service::FILE_LIST => {
            let folder = args.text()?;
            let after = args.text()?;
            let page = list_page(store, folder, after).await?;
            Ok(put_listing(&page))
        }
        service::FILE_BEGIN => {
            let name = take_writable_name(args)?;
            let already_here = store.begin(name, take_digest(args)?).await?;
            Ok(reply.u64(already_here))
        }
        service::FILE_WRITE => {
            let key = Key(args.array()?);
            let offset = args.u64()?;
            store.write_block(key, offset, args.rest().to_vec()).await?;
            Ok(reply)
        }
        service::FILE_COMMIT => {
            let name = take_writable_name(args)?;
            let digest = take_digest(args)?;
            store.commit(name, digest, Placement::Replace).await?;
            Ok(reply)
        }
        service::FILE_ABANDON => {
            store.abandon(Key(args.array()?)).await?;
            Ok(reply)
        }
        service::FILE_REMOVE => {
            let name = take_name(args)?;
            let expected = if args.is_empty() {
                None
            } else {
                Some(take_digest(args)?)
            };
            store.remove_if(name, expected).await?;
            Ok(reply)
        }
        service::FILE_ARCHIVED => {
            let name = take_name(args)?;
            collected.mark(store, name, take_digest(args)?).await?;
            Ok(reply)
        }
        _ => Err(Malformed.into()),
    }
}
