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

const LEAD_SIGNATURE: u32 = 0x4161_5252;
const STRUCTURE_SIGNATURE: u32 = 0x6141_7272;
const TRAIL_SIGNATURE: u32 = 0xAA55_0000;

impl FsInfo {
    /// The value of a count or a hint that is not known.
    pub const UNKNOWN: u32 = u32::MAX;

    pub fn new(free_count: u32, next_free: u32) -> Self {
        Self {
            lead_signature: LEAD_SIGNATURE.into(),
            signature: STRUCTURE_SIGNATURE.into(),
            free_count: free_count.into(),
            next_free: next_free.into(),
            trail_signature: TRAIL_SIGNATURE.into(),
            ..Self::new_zeroed()
        }
    }

    pub fn is_valid(&self) -> bool {
        self.lead_signature == LEAD_SIGNATURE
            && self.signature == STRUCTURE_SIGNATURE
            && self.trail_signature == TRAIL_SIGNATURE
    }
}

#[cfg(test)]
mod tests {
    use zerocopy::IntoBytes;

    use super::*;

    #[test]
    fn the_signatures_and_counts_lie_where_the_specification_puts_them() {
        let info = FsInfo::new(0x0102, 7);
        let bytes = info.as_bytes();
        assert_eq!(bytes[..4], *b"RRaA");
        assert_eq!(bytes[484..496], *b"rrAa\x02\x01\0\0\x07\0\0\0");
        assert_eq!(bytes[508..], [0, 0, 0x55, 0xAA]);
    }
}
