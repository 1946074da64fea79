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

pub fn run(KeygenArgs { file }: KeygenArgs, output: Output) -> anyhow::Result<()> {
    let name = file.display();
    if file.exists() {
        bail!("{name} exists, and a line may depend on it: choose another name, or remove it");
    }
    let folder = file.parent().map_or(Ok(()), std::fs::create_dir_all);
    folder
        .and_then(|()| bitbus::line::create_key(&file))
        .with_context(|| format!("cannot write {name}"))?;
    let done = format!(
        "{name} is a new key: copy it to the other end, keep it secret, and add ?key={name} to both URLs"
    );
    Ok(output.print(&Done { done })?)
}
