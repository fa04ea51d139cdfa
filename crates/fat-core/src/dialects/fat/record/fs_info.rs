//! FAT32's cache of the free count ("FSInfo Structure").

use zerocopy::FromZeros;
use zerocopy::little_endian::U32;

record! {
    struct FsInfo {
        lead_signature: U32 = "FSI_LeadSig",
        reserved_1: [u8; 480] = "FSI_Reserved1",
        signature: U32 = "FSI_StrucSig",
        free_count: U32 = "FSI_Free_Count",
        next_free: U32 = "FSI_Nxt_Free",
        reserved_2: [u8; 12] = "FSI_Reserved2",
        trail_signature: U32 = "FSI_TrailSig",
    }
}

const SIGNATURES: [u32; 3] = [0x4161_5252, 0x6141_7272, 0xAA55_0000];

impl FsInfo {
    /// Stands for a count or a hint that nobody has worked out.
    pub const UNKNOWN: u32 = u32::MAX;

    pub fn new(free_count: u32, next_free: u32) -> Self {
        let [lead_signature, signature, trail_signature] = SIGNATURES.map(U32::new);
        let (free_count, next_free) = (free_count.into(), next_free.into());
        Self { lead_signature, signature, trail_signature, free_count, next_free, ..Self::new_zeroed() }
    }

    pub fn is_valid(&self) -> bool {
        [self.lead_signature, self.signature, self.trail_signature].map(U32::get) == SIGNATURES
    }
}
