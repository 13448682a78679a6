//! In format 1, `blocks/` was itself one sled database. It becomes the oldest closed database, and is converted like
//! any other.

use std::fs;
use std::path::{Path, PathBuf};

use paxledger_ledger::Height;

use super::database::{Claims, folder_of};
use crate::engine::is_sleds;
use crate::error::At;
use crate::folder::{create_folder, entries, sync};
use crate::{Heights, StoreError};

pub(super) const FORMAT_1_DATABASE: u64 = 0;

/// Moves sled's files into a folder of their own, if any are still to be moved. It does not rename `blocks/`, which
/// may be a mount point or a link.
///
/// `synced` tells what the database holds, so that it need not be opened. Later blocks are in the journal.
pub(super) fn close_format_1_database(
    blocks: &Path,
    synced: Option<(Height, &Heights)>,
) -> Result<(), StoreError> {
    create_folder(blocks)?;
    let files: Vec<PathBuf> = entries(blocks)?.into_iter().filter(|path| is_sleds(path)).collect();
    if files.is_empty() {
        return Ok(());
    }
    let folder = folder_of(blocks, FORMAT_1_DATABASE);
    create_folder(&folder)?;
    if let Some((height, missing)) = synced {
        Claims::of(Heights::of(1..=height).without(missing)).save_in(&folder)?;
    }
    for file in &files {
        fs::rename(file, folder.join(file.file_name().unwrap_or_default())).at(file)?;
        sync(&folder).and_then(|()| sync(blocks))?;
    }
    tracing::info!(
        "the data folder now has format 2, and its blocks move to archive files in the background"
    );
    Ok(())
}
