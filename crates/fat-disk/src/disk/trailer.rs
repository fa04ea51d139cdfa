//! The footer of a fixed VHD, which follows the plain bytes of its disk.

use std::ops::Range;

use fat_core::Storage;

use crate::Disk;
use crate::contents::signatures::VHD;
use crate::endian::read_be;

/// Virtual PC before 2004 wrote a footer of 511 bytes.
const FOOTER_LENGTHS: [u64; 2] = [512, 511];
/// The rest of a footer is reserved.
const USED_FOOTER_BYTES: usize = 85;
const DISK_TYPE: Range<usize> = 60..64;
const FIXED_DISK: u64 = 2;

impl Disk {
    /// Returns all but the footer of a fixed VHD, if it ends in one.
    pub fn without_trailer(&self) -> Self {
        if self.device().is_none() {
            for length in FOOTER_LENGTHS {
                if let Some(start) = self.size.checked_sub(length)
                    && self.has_fixed_vhd_footer(start)
                    && let Ok(inner) = self.slice(0, Some(start))
                {
                    return inner;
                }
            }
        }
        self.clone()
    }

    fn has_fixed_vhd_footer(&self, offset: u64) -> bool {
        let mut footer = [0; USED_FOOTER_BYTES];
        self.read_at(offset, &mut footer).is_ok()
            && footer.starts_with(VHD)
            && read_be(&footer[DISK_TYPE]) == FIXED_DISK
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::disk_of;

    #[test]
    fn only_the_footer_of_a_fixed_vhd_is_left_out() {
        for (footer_length, disk_type, size) in [(512, 2, 1024), (511, 2, 1024), (512, 3, 1536)] {
            let mut bytes = vec![0; 1024 + footer_length];
            bytes[1024..1032].copy_from_slice(b"conectix");
            bytes[1024 + 63] = disk_type;
            assert_eq!(disk_of(&bytes).without_trailer().size(), size);
        }
    }
}
