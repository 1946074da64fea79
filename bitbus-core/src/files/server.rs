use super::collected::Collected;
use super::endpoint::{Endpoint, Key, Placement};
use super::jobs::Jobs;
use super::name::MAX_NAME;
use super::remote::{put_digest, take_digest};
use super::store::DISK_BLOCK;
use super::{ARCHIVED, FileError, FileInfo, FileStore, RECORDS, check_name};
use crate::fields::{Fields, Put};
use crate::{Failure, HandlerResult, service};
use std::sync::Arc;

/// Names in one page of a listing, which then fits in a segment.
const PAGE: usize = 240;

/// The start of a call's arguments that holds a name and an offset.
const MAX_HEADING: usize = 1 + MAX_NAME + 8;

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
    pub async fn serve(&self, function: u8, args: Vec<u8>) -> HandlerResult {
        if self.read_only && (service::FILE_BEGIN..=service::FILE_REMOVE).contains(&function) {
            let failure = Failure::new(Failure::READ_ONLY, "these files are read-only");
            log_refusal(function, &args, &failure);
            return Err(failure);
        }
        if function == service::FILE_WAIT {
            return self.jobs.wait(Fields(&args).array()?).await;
        }
        let (store, collected) = (self.store.clone(), self.collected.clone());
        self.run(function, args, move |args| async move {
            perform(&store, &collected, function, Fields(&args)).await
        })
        .await
    }

    /// Answers a call with other work on the disk, for which the caller may likewise have to wait.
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
        let store = self.store.clone();
        let heading = args[..args.len().min(MAX_HEADING)].to_vec();
        let work = work(args);
        let guarded = async move {
            let result = match check_access(&store, function, Fields(&heading)).await {
                Ok(()) => work.await,
                Err(refusal) => Err(refusal),
            };
            let result = result.map_err(FileError::into_failure);
            if let Err(failure) = &result {
                log_refusal(function, &heading, failure);
            }
            result
        };
        self.jobs.start(ticket, guarded).await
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
        service::FILE_OPEN => store.check_readable(name(args)?, 0).await,
        service::FILE_READ => store.check_readable(name(args)?, args.u64()?).await,
        service::FILE_BEGIN
        | service::FILE_COMMIT
        | service::FILE_REMOVE
        | service::FILE_ARCHIVED => store.check_changeable(name(args)?).await,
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

fn name<'a>(args: &mut Fields<'a>) -> Result<&'a str, FileError> {
    let name = args.text()?;
    check_name(name).map(|()| name)
}

fn writable_name<'a>(args: &mut Fields<'a>) -> Result<&'a str, FileError> {
    let name = name(args)?;
    match name.split('/').next() {
        Some(folder)
            if folder.eq_ignore_ascii_case(RECORDS) || folder.eq_ignore_ascii_case(ARCHIVED) =>
        {
            Err(FileError::BadName(format!(
                "{folder}/ is kept for the station's own records: choose another name"
            )))
        }
        _ => Ok(name),
    }
}

fn count(args: &mut Fields<'_>) -> Result<usize, FileError> {
    Ok(usize::from(args.u16()?).min(DISK_BLOCK))
}

/// Leaves out paths that are too deep to be named on the wire. Only the last page is empty.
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
    let (args, reply) = (&mut args, Vec::new());
    match function {
        service::FILE_OPEN => {
            let slice = Endpoint::open(store, name(args)?, count(args)?).await?;
            return Ok(put_digest(reply, slice.digest).bytes(&slice.start));
        }
        service::FILE_READ => return store.read(name(args)?, args.u64()?, count(args)?).await,
        service::FILE_LIST => {
            return Ok(put_listing(
                &list_page(store, args.text()?, args.text()?).await?,
            ));
        }
        service::FILE_BEGIN => {
            return Ok(reply.u64(
                store
                    .begin(writable_name(args)?, take_digest(args)?)
                    .await?,
            ));
        }
        service::FILE_WRITE => {
            store
                .write_block(Key(args.array()?), args.u64()?, args.rest().to_vec())
                .await?
        }
        service::FILE_COMMIT => drop(
            store
                .commit(writable_name(args)?, take_digest(args)?, Placement::Replace)
                .await?,
        ),
        service::FILE_ABANDON => store.abandon(Key(args.array()?)).await?,
        service::FILE_REMOVE => {
            let name = name(args)?;
            store
                .remove_if(
                    name,
                    if args.is_empty() {
                        None
                    } else {
                        Some(take_digest(args)?)
                    },
                )
                .await?;
        }
        service::FILE_ARCHIVED => {
            collected
                .mark(store, name(args)?, take_digest(args)?)
                .await?
        }
        _ => return Err(crate::fields::Malformed.into()),
    }
    Ok(reply)
}
