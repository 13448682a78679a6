//! Keeps an ignored clock jump across a restart. A node with such a jump is not ready, so somebody is likely to restart it.

use std::fs;
use std::path::{Path, PathBuf};

pub const NAME: &str = "clock-jump";

/// A file in the data folder that exists only while a jump is ignored. It holds the id of this boot, and the offset
/// that the node goes by. An offset means nothing after a reboot, so the file needs no sync.
pub struct JumpFile {
    path: PathBuf,
    boot_id: String,
    exists: bool,
}

impl JumpFile {
    /// With the offset that the file holds, if it is of this boot.
    pub fn open(data: &Path) -> (Self, Option<i64>) {
        let boot_id =
            fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().to_owned();
        let (path, text) = (data.join(NAME), fs::read_to_string(data.join(NAME)).unwrap_or_default());
        let offset = text
            .trim()
            .split_once(' ')
            .filter(|(id, _)| *id == boot_id)
            .and_then(|(_, offset)| offset.parse().ok());
        let mut file = Self { path, boot_id, exists: !text.is_empty() };
        file.keep(offset);
        (file, offset)
    }

    /// Writes the file when a jump begins, and deletes it when `offset` is `None` again.
    pub fn keep(&mut self, offset: Option<i64>) {
        let changed = match (std::mem::replace(&mut self.exists, offset.is_some()), offset) {
            (false, Some(offset)) => fs::write(&self.path, format!("{} {offset}\n", self.boot_id)),
            (true, None) if self.path.exists() => fs::remove_file(&self.path),
            _ => Ok(()),
        };
        if let Err(cause) = changed {
            tracing::warn!(%cause, "cannot update `{NAME}` in the data folder; mend the clock before you restart the node");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offset_is_kept_until_the_jump_ends_or_the_machine_is_rebooted() {
        let data = tempfile::tempdir().unwrap();
        let open = || JumpFile::open(data.path());
        open().0.keep(Some(7));
        assert_eq!(open().1, Some(7));
        open().0.keep(None);
        assert_eq!(open().1, None);
        fs::write(data.path().join(NAME), "another-boot 7").unwrap();
        assert_eq!(open().1, None);
        assert!(!data.path().join(NAME).exists());
    }
}
