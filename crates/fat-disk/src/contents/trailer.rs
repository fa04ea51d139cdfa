//! Bytes at the end of an image file that belong to its container.

use fat_core::Storage;

use crate::Disk;

impl Disk {
    /// All but the footer of a fixed VHD, if it ends in one. Virtual PC before 2004 wrote a footer of 511 bytes.
    pub fn without_trailer(&self) -> Self {
        let is_footer = |&length: &u64| {
            let mut footer = [0; 85];
            let is_read = self.size().checked_sub(length).is_some_and(|at| self.read_at(at, &mut footer).is_ok());
            is_read && footer.starts_with(b"conectix") && footer[60..64] == [0, 0, 0, 2]
        };
        let length = [512, 511].into_iter().filter(|_| self.device().is_none()).find(is_footer);
        length.and_then(|length| self.stretch(0, Some(self.size() - length)).ok()).unwrap_or_else(|| self.clone())
    }
}
