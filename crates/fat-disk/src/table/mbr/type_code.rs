//! The byte that states the type of a partition in an MBR.

use fat_core::System;

pub const UNUSED: u8 = 0x00;
pub const FAT12: u8 = 0x01;
/// FAT16 of less than 32 MiB.
pub const SMALL_FAT16: u8 = 0x04;
pub const EXTENDED: u8 = 0x05;
pub const FAT16: u8 = 0x06;
/// NTFS has this code too.
pub const EXFAT: u8 = 0x07;
pub const FAT32: u8 = 0x0B;
pub const FAT32_LBA: u8 = 0x0C;
pub const FAT16_LBA: u8 = 0x0E;
pub const EXTENDED_LBA: u8 = 0x0F;
pub const LINUX_EXTENDED: u8 = 0x85;
/// The extended partitions that DR-DOS and Multiuser DOS protect with a password.
pub const SECURED_EXTENDED: [u8; 2] = [0xC5, 0xD5];
pub const PROTECTIVE: u8 = 0xEE;
pub const EFI_SYSTEM: u8 = 0xEF;
/// Boot managers set this bit to hide a partition from DOS.
pub const HIDDEN: u8 = 0x10;

/// The sectors of the first 1,024 cylinders, which are all that CHS addresses reach.
const CHS_SECTORS: u64 = 1024 * 255 * 63;
const SMALL_FAT16_LIMIT: u64 = 32 << 20;

pub fn is_fat(code: u8) -> bool {
    matches!(code, FAT12 | SMALL_FAT16 | FAT16 | FAT32 | FAT32_LBA | FAT16_LBA)
}

/// Returns the code for a partition that now has `size` bytes, and ends before the sector `end_lba`.
///
/// A code that is not for the FAT family stays, and so does the bit that hides a partition.
pub fn after_resize(old_code: u8, old_system: System, new_system: System, size: u64, end_lba: u64) -> u8 {
    let visible = old_code & !HIDDEN;
    if !is_fat(visible) && visible != EXFAT {
        return old_code;
    }
    let may_stay = old_system == new_system && end_lba <= CHS_SECTORS;
    if may_stay && visible != SMALL_FAT16 {
        return old_code;
    }
    let new_code = match new_system {
        System::Fat12 => FAT12,
        System::Fat16 if may_stay && size < SMALL_FAT16_LIMIT => SMALL_FAT16,
        System::Fat16 if may_stay => FAT16,
        System::Fat16 => FAT16_LBA,
        System::Fat32 => FAT32_LBA,
        _ => EXFAT,
    };
    old_code & HIDDEN | new_code
}

#[cfg(test)]
mod tests {
    use fat_core::System::{Fat16, Fat32};

    use super::*;

    #[test]
    fn a_code_changes_only_when_it_no_longer_fits_the_volume() {
        assert_eq!(after_resize(SMALL_FAT16, Fat16, Fat16, 31 << 20, 70_000), SMALL_FAT16);
        assert_eq!(after_resize(SMALL_FAT16, Fat16, Fat16, 32 << 20, 70_000), FAT16);
        assert_eq!(after_resize(FAT32, Fat32, Fat32, 1 << 30, CHS_SECTORS), FAT32);
        assert_eq!(after_resize(FAT32, Fat32, Fat32, 1 << 30, CHS_SECTORS + 1), FAT32_LBA);
    }

    #[test]
    fn a_foreign_code_and_the_hidden_bit_survive_a_conversion() {
        assert_eq!(after_resize(EFI_SYSTEM, Fat16, Fat32, 1 << 30, 1 << 22), EFI_SYSTEM);
        assert_eq!(after_resize(HIDDEN | FAT16, Fat16, Fat32, 1 << 30, 1 << 22), HIDDEN | FAT32_LBA);
    }
}
