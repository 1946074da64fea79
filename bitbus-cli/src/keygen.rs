//! `bitbus keygen`: a key for both ends of a TCP line.

use crate::output::Output;
use anyhow::{Context, bail};
use bitbus_service::internal::report::Done;
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub struct KeygenArgs {
    /// The new file, such as lab.key, or keys/27.key for one station's own
    file: PathBuf,
}

pub fn run(args: KeygenArgs, output: Output) -> anyhow::Result<()> {
    let name = args.file.display();
    if args.file.exists() {
        bail!("{name} exists, and a line may depend on it: choose another name, or remove it");
    }

    let cannot_write = || format!("cannot write {name}");
    if let Some(folder) = args.file.parent() {
        std::fs::create_dir_all(folder).with_context(cannot_write)?;
    }
    bitbus::line::create_key(&args.file).with_context(cannot_write)?;

    let done = format!(
        "{name} is a new key: copy it to the other end, keep it secret, and add ?key={name} to both URLs"
    );
    Ok(output.print(&Done { done })?)
}
