//! A second look at missing blocks. A disk that was not mounted, or a read that failed once, must not cost a fetch of
//! blocks that are there and intact.

use super::{Archive, lock};
use crate::StoreError;
use crate::layout::{Layout, read_block};

/// So that one call does not keep its caller for long.
const BLOCKS_IN_ONE_CALL: usize = 64;

impl Archive {
    /// Reads some of the missing blocks of which it has a copy, and serves again those that are intact. Each is tried
    /// once after an open. It returns how many it tried, so call it until that is 0 before looking elsewhere.
    pub fn reread_missing(&self) -> Result<usize, StoreError> {
        let untried = self.missing().without(&lock(&self.reread));
        if untried.is_empty() {
            return Ok(0);
        }
        let with_a_copy = untried.common(&self.blocks.covered());
        let mut tried = 0;
        for height in with_a_copy.runs().flatten().take(BLOCKS_IN_ONE_CALL) {
            match read_block(&self.blocks, height, &self.genesis) {
                Ok(committed) => {
                    let _writing = lock(&self.writing);
                    if height >= self.oldest_height() {
                        self.add_rows(Layout::of(&committed).rows, None)?;
                        lock(&self.missing).remove(height);
                        self.blocks.note_readable(height);
                    }
                }
                Err(StoreError::DamagedBlock(_)) => {}
                // The copy is out of reach for now, and a peer may have the block.
                Err(_) => break,
            }
            lock(&self.reread).insert(height..=height);
            tried += 1;
        }
        Ok(tried)
    }
}
