//! The historical floppy formats.

#[derive(Clone, Copy, Debug)]
pub(crate) struct Floppy {
    pub total_sectors: u32,
    pub sector_size: u32,
    pub sectors_per_cluster: u32,
    pub reserved_sectors: u32,
    pub fat_sectors: u32,
    pub root_entries: u32,
    pub media: u8,
    pub heads: u16,
    pub sectors_per_track: u16,
}

/// Makes one row of the tables below. `numbers` holds the first six fields of [`Floppy`], in their order.
const fn floppy(numbers: [u32; 6], media: u8, heads: u16, sectors_per_track: u16) -> Floppy {
    let [total_sectors, sector_size, sectors_per_cluster, reserved_sectors, fat_sectors, root_entries] = numbers;
    Floppy {
        total_sectors,
        sector_size,
        sectors_per_cluster,
        reserved_sectors,
        fat_sectors,
        root_entries,
        media,
        heads,
        sectors_per_track,
    }
}

/// The floppies from 160K to 2.88M, as DOS formats them. All have two FATs.
pub(crate) const STANDARD: [Floppy; 8] = [
    floppy([320, 512, 1, 1, 1, 64], 0xFE, 1, 8),
    floppy([360, 512, 1, 1, 2, 64], 0xFC, 1, 9),
    floppy([640, 512, 2, 1, 1, 112], 0xFF, 2, 8),
    floppy([720, 512, 2, 1, 2, 112], 0xFD, 2, 9),
    floppy([1440, 512, 2, 1, 3, 112], 0xF9, 2, 9),
    floppy([2400, 512, 1, 1, 7, 224], 0xF9, 2, 15),
    floppy([2880, 512, 1, 1, 9, 224], 0xF0, 2, 18),
    floppy([5760, 512, 2, 1, 9, 240], 0xF0, 2, 36),
];

/// The 8-inch floppies. They can be read, but not formatted.
pub(crate) const EIGHT_INCH: [Floppy; 3] = [
    floppy([2002, 128, 4, 1, 6, 68], 0xFE, 1, 26),
    floppy([4004, 128, 4, 4, 6, 68], 0xFD, 2, 26),
    floppy([1232, 1024, 1, 1, 2, 192], 0xFE, 2, 8),
];

/// The BBC Master 512: a boot disk, and two readings of a data disk. All have one FAT, and are only read.
/// John Elliott's notes give a data disk clusters of two sectors and 176 root entries, which take the same six sectors
/// as 192. No document confirms the reading with clusters of one sector.
pub(crate) const MASTER_512: [Floppy; 3] = [
    floppy([2560, 256, 8, 16, 2, 112], 0xFF, 2, 16),
    floppy([800, 1024, 2, 0, 2, 192], 0xFD, 2, 5),
    floppy([800, 1024, 1, 0, 2, 192], 0xFD, 2, 5),
];

impl Floppy {
    pub fn bytes(&self) -> u64 {
        u64::from(self.total_sectors * self.sector_size)
    }

    pub fn standard(bytes: u64) -> Option<Self> {
        STANDARD.into_iter().find(|floppy| floppy.bytes() == bytes)
    }

    /// Whether DOS 1.x, which wrote no parameters, knew this format.
    pub fn predates_parameters(&self) -> bool {
        matches!(self.sectors_per_track, 8 | 26)
    }
}
