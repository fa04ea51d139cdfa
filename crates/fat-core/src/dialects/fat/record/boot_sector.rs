//! The boot sector and its BIOS parameter block ("Boot Sector and BPB").

use std::ops::Range;

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::model::entry::field::{FieldSpec, Record};

record! {
    /// The fields that all types share.
    struct Bpb {
        jump: [u8; 3] = "BS_jmpBoot",
        oem_name: [u8; 8] = "BS_OEMName",
        sector_size: U16 = "BPB_BytsPerSec",
        sectors_per_cluster: u8 = "BPB_SecPerClus",
        reserved_sectors: U16 = "BPB_RsvdSecCnt",
        fats: u8 = "BPB_NumFATs",
        root_entries: U16 = "BPB_RootEntCnt",
        total_sectors_16: U16 = "BPB_TotSec16",
        media: u8 = "BPB_Media",
        fat_sectors_16: U16 = "BPB_FATSz16",
        sectors_per_track: U16 = "BPB_SecPerTrk",
        heads: U16 = "BPB_NumHeads",
        hidden_sectors: U32 = "BPB_HiddSec",
        total_sectors_32: U32 = "BPB_TotSec32",
    }
}

record! {
    /// The fields that follow on FAT32.
    struct Fat32Bpb {
        fat_sectors: U32 = "BPB_FATSz32",
        flags: U16 = "BPB_ExtFlags",
        version: U16 = "BPB_FSVer",
        root_cluster: U32 = "BPB_RootClus",
        fs_info_sector: U16 = "BPB_FSInfo",
        backup_sector: U16 = "BPB_BkBootSec",
        reserved: [u8; 12] = "BPB_Reserved",
    }
}

record! {
    /// The fields that DOS 4 added. In older boot sectors, code stands here.
    struct Identity {
        drive: u8 = "BS_DrvNum",
        state: u8 = "BS_Reserved1",
        signature: u8 = "BS_BootSig",
        volume_id: U32 = "BS_VolID",
        label: [u8; 11] = "BS_VolLab",
        type_name: [u8; 8] = "BS_FilSysType",
    }
}

/// The value of `BS_BootSig` when all fields of the identity are present.
pub(crate) const FULL_IDENTITY: u8 = 0x29;
/// The value of `BS_BootSig` when the identity ends after the volume ID.
const ID_ONLY: u8 = 0x28;
/// The number of fields in such an identity.
const ID_ONLY_FIELDS: usize = 4;
/// The value of `BPB_Media` for a medium that cannot be removed.
pub(crate) const FIXED_MEDIA: u8 = 0xF8;
/// The value of `BPB_Media` for most removable media. It is also the lowest legal value.
pub(crate) const REMOVABLE_MEDIA: u8 = 0xF0;
/// The bit of `Identity::state` that Linux and Windows set while the volume is mounted.
pub(crate) const STATE_DIRTY: u8 = 1;
/// The bit of `Fat32Bpb::flags` that turns mirroring off; the low four bits then name the active FAT.
pub(crate) const NO_MIRRORING: u16 = 0x80;
pub(crate) const ACTIVE_FAT_MASK: u16 = 0x0F;
/// The place that "Backup BPB Structure" recommends for the backup of the boot sector.
pub(crate) const USUAL_BACKUP_SECTOR: u32 = 6;
pub(crate) const USUAL_FS_INFO_SECTOR: u32 = 1;
/// The usual value of `BPB_RsvdSecCnt` on FAT32.
pub(crate) const USUAL_FAT32_RESERVED_SECTORS: u32 = 32;
/// The usual value of `BPB_RootEntCnt` on FAT12 and FAT16, except on floppies.
pub(crate) const USUAL_ROOT_ENTRIES: u32 = 512;
pub(crate) const SIGNATURE_AT: usize = 510;
pub(crate) const SIGNATURE: [u8; 2] = [0x55, 0xAA];
/// The two instructions that `BS_jmpBoot` may start with.
pub(crate) const X86_SHORT_JUMP: u8 = 0xEB;
const X86_NEAR_JUMP: u8 = 0xE9;
/// The branch instruction of the 68000, with which the boot sector of an Atari ST starts.
pub(crate) const ATARI_BRANCH: u8 = 0x60;

/// The first 512 bytes of a volume.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct BootSector(pub [u8; 512]);

impl BootSector {
    pub const BLANK: Self = Self([0; 512]);

    fn part<T: FromBytes + KnownLayout + Immutable>(&self, at: usize) -> &T {
        T::ref_from_prefix(&self.0[at..]).map_err(drop).expect("records are unaligned and fit the sector").0
    }

    fn part_mut<T: FromBytes + IntoBytes + KnownLayout>(&mut self, at: usize) -> &mut T {
        T::mut_from_prefix(&mut self.0[at..]).map_err(drop).expect("records are unaligned and fit the sector").0
    }

    pub fn bpb(&self) -> &Bpb {
        self.part(0)
    }

    pub fn bpb_mut(&mut self) -> &mut Bpb {
        self.part_mut(0)
    }

    /// Linux decides by this field alone, and `mkfs.fat -F 32` counts on that.
    pub fn is_fat32(&self) -> bool {
        self.bpb().fat_sectors_16 == 0
    }

    pub fn fat32(&self) -> &Fat32Bpb {
        self.part(size_of::<Bpb>())
    }

    pub fn fat32_mut(&mut self) -> &mut Fat32Bpb {
        self.part_mut(size_of::<Bpb>())
    }

    /// Returns the offset at which the parameters end and the identity starts.
    pub fn identity_at(&self) -> usize {
        size_of::<Bpb>() + if self.is_fat32() { size_of::<Fat32Bpb>() } else { 0 }
    }

    pub fn code_at(&self) -> usize {
        self.identity_at() + size_of::<Identity>()
    }

    pub fn identity(&self) -> Option<&Identity> {
        let identity: &Identity = self.part(self.identity_at());
        match identity.signature {
            FULL_IDENTITY | ID_ONLY => Some(identity),
            _ => None,
        }
    }

    /// Returns the place of the identity, even if boot code stands there.
    pub fn identity_mut(&mut self) -> &mut Identity {
        self.part_mut(self.identity_at())
    }

    pub fn label(&self) -> Option<[u8; 11]> {
        self.identity().filter(|identity| identity.signature == FULL_IDENTITY).map(|identity| identity.label)
    }

    pub fn is_dirty(&self) -> bool {
        let has_state = self.is_fat32() || self.identity().is_some();
        has_state && self.part::<Identity>(self.identity_at()).state & STATE_DIRTY != 0
    }

    pub fn is_atari(&self) -> bool {
        self.0[0] == ATARI_BRANCH
    }

    /// The X68000 has the Atari's processor, and its formatters leave their name after the branch.
    pub fn is_human68k(&self) -> bool {
        const FORMATTER_NAME: Range<usize> = 2..11;
        self.is_atari() && self.0[FORMATTER_NAME].windows(3).any(|part| part == b"X68" || part == b"Hud")
    }

    /// BitLocker To Go starts with a FAT32 volume that holds only a reader program. A GUID tells it from others.
    pub fn is_bitlocker(&self) -> bool {
        const GUID_FIELD: Range<usize> = 424..440;
        const GUIDS: [&[u8; 16]; 2] = [
            b"\x3B\xD6\x67\x49\x29\x2E\xD8\x4A\x83\x99\xF6\xA3\x39\xE3\xD0\x01",
            b"\x3B\x4D\xA8\x92\x80\xDD\x0E\x4D\x9E\x4E\xB1\xE3\x28\x4E\xAE\xD8",
        ];
        self.bpb().oem_name == *b"-FVE-FS-" || GUIDS.iter().any(|guid| self.0[GUID_FIELD] == **guid)
    }

    /// Windows CE's transaction-safe FAT keeps the unfinished transaction in its second FAT.
    pub fn is_tfat(&self) -> bool {
        self.label().is_some() && self.identity().is_some_and(|identity| identity.type_name.starts_with(b"TFAT"))
    }

    /// An Apricot keeps its parameters later in the sector. Returns a sector that has them in their usual place.
    pub fn as_apricot(&self) -> Self {
        // These are the fields from `BPB_BytsPerSec` to `BPB_FATSz16`.
        const USUAL_PLACE: Range<usize> = 0x0B..0x18;
        const APRICOT_PLACE: Range<usize> = 0x50..0x5D;
        let mut usual = Self::BLANK;
        usual.0[USUAL_PLACE].copy_from_slice(&self.0[APRICOT_PLACE]);
        usual
    }

    pub fn has_x86_jump(&self) -> bool {
        matches!(self.0[0], X86_SHORT_JUMP | X86_NEAR_JUMP)
    }

    pub fn has_signature(&self) -> bool {
        self.0[SIGNATURE_AT..] == SIGNATURE
    }

    pub fn total_sectors(&self) -> u32 {
        let bpb = self.bpb();
        if bpb.total_sectors_16 == 0 { bpb.total_sectors_32.get() } else { bpb.total_sectors_16.get().into() }
    }

    pub fn set_total_sectors(&mut self, total: u32) {
        let is_fat32 = self.is_fat32();
        let bpb = self.bpb_mut();
        match u16::try_from(total) {
            Ok(short_total) if !is_fat32 => {
                // Before DOS 3.31, code stands where the 32-bit count is now. So that is cleared only if it was in use.
                if bpb.total_sectors_16 == 0 {
                    bpb.total_sectors_32.set(0);
                }
                bpb.total_sectors_16.set(short_total);
            }
            _ => {
                bpb.total_sectors_32.set(total);
                bpb.total_sectors_16.set(0);
            }
        }
    }

    /// Takes the sector apart into the fields that it has.
    pub fn dissect(&self, name: &'static str, offset: u64) -> Record {
        let mut specs = Bpb::FIELDS.to_vec();
        let mut append = |fields: &[FieldSpec], base: usize| {
            specs.extend(fields.iter().map(|&(name, at, length)| (name, base + at, length)));
        };
        if self.is_fat32() {
            append(Fat32Bpb::FIELDS, size_of::<Bpb>());
        }
        if self.label().is_some() {
            append(Identity::FIELDS, self.identity_at());
        } else if self.identity().is_some() {
            append(&Identity::FIELDS[..ID_ONLY_FIELDS], self.identity_at());
        }
        let code_at = specs.last().map_or(0, |(_, at, length)| at + length);
        specs.push(("boot code", code_at, SIGNATURE_AT - code_at));
        specs.push(("Signature_word", SIGNATURE_AT, SIGNATURE.len()));
        Record::new(name, offset, &self.0, &specs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn offsets(boot: &BootSector, names: [&str; 4]) -> [u64; 4] {
        let fields = boot.dissect("boot sector", 0).fields;
        names.map(|name| fields.iter().find(|field| field.name == name).unwrap().offset)
    }

    #[test]
    fn the_fields_lie_where_the_specification_puts_them() {
        let mut fat16 = BootSector::BLANK;
        fat16.0[22] = 9;
        fat16.0[38] = 0x29;
        assert_eq!(offsets(&fat16, ["BPB_BytsPerSec", "BPB_TotSec32", "BS_VolID", "boot code"]), [11, 32, 39, 62]);
        let mut fat32 = BootSector::BLANK;
        fat32.0[66] = 0x29;
        assert_eq!(offsets(&fat32, ["BPB_RootClus", "BPB_BkBootSec", "BS_VolLab", "boot code"]), [44, 50, 71, 90]);
    }

    #[test]
    fn a_sector_count_uses_the_short_field_only_if_it_fits_and_never_on_fat32() {
        let stored = |fat_sectors_16: u16, total: u32| {
            let mut boot = BootSector::BLANK;
            boot.bpb_mut().fat_sectors_16.set(fat_sectors_16);
            boot.set_total_sectors(total);
            (boot.bpb().total_sectors_16.get(), boot.bpb().total_sectors_32.get())
        };
        assert_eq!(stored(9, 65535), (65535, 0));
        assert_eq!(stored(9, 65536), (0, 65536));
        assert_eq!(stored(0, 65535), (0, 65535));
    }

    #[test]
    fn a_new_sector_count_keeps_the_boot_code_of_an_old_dos() {
        let mut boot = BootSector([0xCC; 512]);
        boot.set_total_sectors(720);
        assert_eq!(boot.total_sectors(), 720);
        assert_eq!(boot.0[32..36], [0xCC; 4]);
    }
}
