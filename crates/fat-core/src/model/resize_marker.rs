//! The marker that replaces the boot sector while a volume is resized, so that no driver mounts the volume.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::model::storage::{BLOCK, Storage, read_array};

const MAGIC: &[u8; 32] = b"\xF4\xEB\xFDfatkit: resize in progress\0\0\0";
const ID: Range<usize> = 32..48;
const STAGE: usize = 48;
/// The command ends before the place of a partition table.
const TEXT: Range<usize> = 64..440;

/// The mark of a resize that has begun and is not finished.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Marker {
    /// Ties the volume to its journal.
    pub id: [u8; 16],
    /// How many of the journal's stages are done.
    pub stage: u8,
    /// The command that finishes the resize.
    pub command: String,
}

impl Marker {
    /// A marker for a resize of which nothing is done yet.
    pub fn new(id: [u8; 16], command: &str) -> Self {
        let command = if command.len() <= TEXT.len() { command } else { "the same fatedit resize command again" };
        Self { id, stage: 0, command: command.into() }
    }

    /// The marker that the storage starts with.
    pub fn read(storage: &dyn Storage) -> Option<Self> {
        let sector: [u8; BLOCK] = read_array(storage, 0).filter(|bytes| bytes.starts_with(MAGIC))?;
        let command = String::from_utf8_lossy(&sector[TEXT]).trim_end_matches('\0').into();
        Some(Self { id: sector[ID].try_into().ok()?, stage: sector[STAGE], command })
    }

    /// Returns the sector that stores it.
    pub fn sector(&self) -> [u8; BLOCK] {
        let mut sector = [0; BLOCK];
        sector[..MAGIC.len()].copy_from_slice(MAGIC);
        sector[ID].copy_from_slice(&self.id);
        sector[STAGE] = self.stage;
        let command = &self.command.as_bytes()[..self.command.len().min(TEXT.len())];
        sector[TEXT][..command.len()].copy_from_slice(command);
        sector
    }

    /// Fails if the storage starts with a marker.
    pub(crate) fn refuse(storage: &dyn Storage) -> Result<()> {
        let refusal = |marker: Self| {
            Error::refused(
                "a resize was interrupted, and only that can finish it; nothing is lost, and nothing was written",
                marker.command,
            )
        };
        match Self::read(storage) {
            Some(marker) => Err(refusal(marker)),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_marker_reads_back_and_leaves_the_place_of_a_partition_table_blank() {
        let marker = Marker { stage: 3, ..Marker::new([7; 16], &"x".repeat(TEXT.len())) };
        let sector = marker.sector().to_vec();
        assert_eq!(sector[47..50], [7, 3, 0]);
        assert_eq!(sector[440..], [0; 72]);
        assert_eq!(Marker::read(&sector), Some(marker));
        assert_eq!(Marker::read(&vec![0; BLOCK]), None);
    }
}
