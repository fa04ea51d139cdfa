//! A volume that starts somewhere on a medium.

use std::io;

use crate::model::storage::Storage;

pub(super) struct Window<'a> {
    pub storage: &'a dyn Storage,
    pub start: u64,
}

impl Storage for Window<'_> {
    fn size(&self) -> u64 {
        self.storage.size().saturating_sub(self.start)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.storage.read_at(self.start.saturating_add(offset), buffer)
    }

    fn next_data(&self, offset: u64) -> u64 {
        self.storage.next_data(self.start.saturating_add(offset)) - self.start
    }
}
