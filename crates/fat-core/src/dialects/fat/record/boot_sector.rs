//! The boot sector and its BIOS parameter block ("Boot Sector and BPB").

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

/// `Identity::signature` when all its fields are there.
pub(crate) const FULL_IDENTITY: u8 = 0x29;
/// `Identity::signature` when they end after the volume ID.
const ID_ONLY: u8 = 0x28;
/// The bit of `Identity::state` that Linux and Windows set while the volume is mounted.
pub(crate) const STATE_DIRTY: u8 = 1;
/// The bit of `Fat32Bpb::flags` that turns mirroring off; the low four bits then name the active FAT.
pub(crate) const NO_MIRRORING: u16 = 0x80;
/// "Backup BPB Structure".
pub(crate) const USUAL_BACKUP_SECTOR: u32 = 6;
pub(crate) const SIGNATURE_AT: usize = 510;
pub(crate) const SIGNATURE: [u8; 2] = [0x55, 0xAA];
/// The 68000's branch instruction, which opens an Atari ST's boot sector.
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

    /// Where the parameters end and the identity starts.
    pub fn identity_at(&self) -> usize {
        size_of::<Bpb>() + if self.is_fat32() { size_of::<Fat32Bpb>() } else { 0 }
    }

    pub fn code_at(&self) -> usize {
        self.identity_at() + size_of::<Identity>()
    }

    pub fn identity(&self) -> Option<&Identity> {
        Some(self.part::<Identity>(self.identity_at()))
            .filter(|identity| matches!(identity.signature, FULL_IDENTITY | ID_ONLY))
    }

    /// The place of the identity, whether or not one stands there.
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
        self.is_atari() && [&b"X68"[..], b"Hud"].iter().any(|name| self.0[2..11].windows(3).any(|part| part == *name))
    }

    /// BitLocker To Go starts with a FAT32 volume that holds only a reader program. Its GUID is at byte 424.
    pub fn is_bitlocker(&self) -> bool {
        const GUIDS: [&[u8; 16]; 2] = [
            b"\x3B\xD6\x67\x49\x29\x2E\xD8\x4A\x83\x99\xF6\xA3\x39\xE3\xD0\x01",
            b"\x3B\x4D\xA8\x92\x80\xDD\x0E\x4D\x9E\x4E\xB1\xE3\x28\x4E\xAE\xD8",
        ];
        self.0[3..11] == *b"-FVE-FS-" || GUIDS.iter().any(|guid| self.0[424..440] == **guid)
    }

    /// Windows CE's transaction-safe FAT keeps the unfinished transaction in its second FAT.
    pub fn is_tfat(&self) -> bool {
        self.label().is_some() && self.identity().is_some_and(|identity| identity.type_name.starts_with(b"TFAT"))
    }

    /// The parameters that an Apricot keeps at 0x50, in their usual place.
    pub fn as_apricot(&self) -> Self {
        let mut usual = Self::BLANK;
        usual.0[0x0B..0x18].copy_from_slice(&self.0[0x50..0x5D]);
        usual
    }

    pub fn has_x86_jump(&self) -> bool {
        matches!(self.0[0], 0xEB | 0xE9)
    }

    pub fn has_signature(&self) -> bool {
        self.0[SIGNATURE_AT..] == SIGNATURE
    }

    pub fn total_sectors(&self) -> u32 {
        let bpb = self.bpb();
        if bpb.total_sectors_16 == 0 { bpb.total_sectors_32.get() } else { bpb.total_sectors_16.get().into() }
    }

    pub fn set_total_sectors(&mut self, total: u32) {
        let short = u16::try_from(total).ok().filter(|_| !self.is_fat32());
        // Before DOS 3.31, code stands where the 32-bit count is now.
        if short.is_none() || self.bpb().total_sectors_16 == 0 {
            self.bpb_mut().total_sectors_32.set(if short.is_some() { 0 } else { total });
        }
        self.bpb_mut().total_sectors_16.set(short.unwrap_or(0));
    }

    pub fn dissect(&self, name: &'static str, offset: u64) -> Record {
        let mut specs = Bpb::FIELDS.to_vec();
        let mut append = |fields: &[FieldSpec], base: usize| {
            specs.extend(fields.iter().map(|&(name, at, length)| (name, base + at, length)));
        };
        if self.is_fat32() {
            append(Fat32Bpb::FIELDS, size_of::<Bpb>());
        }
        if self.identity().is_some() {
            append(&Identity::FIELDS[..if self.label().is_some() { 6 } else { 4 }], self.identity_at());
        }
        let code_at = specs.last().map_or(0, |(_, at, length)| at + length);
        specs.extend([("boot code", code_at, SIGNATURE_AT - code_at), ("Signature_word", SIGNATURE_AT, 2)]);
        Record::new(name, offset, &self.0, &specs)
    }
}
