//! What a probe writes into a sector: the sector's address, and noise that only this probe can make.

use xxhash_rust::xxh3::xxh3_64_with_seed;

pub(super) const SECTOR: usize = 512;

/// The tags of one round of a probe. The secret tells them from all that the card held before.
#[derive(Clone, Copy)]
pub(super) struct Tags {
    pub secret: u64,
}

impl Tags {
    pub fn for_sector(self, address: u64) -> impl Iterator<Item = u8> {
        let word = move |index: u64| xxh3_64_with_seed(&(address + index).to_le_bytes(), self.secret);
        std::iter::once(address).chain((1..SECTOR as u64 / 8).map(word)).flat_map(u64::to_le_bytes)
    }

    /// The address that a sector was written to, if it holds one of these tags.
    pub fn address_in(self, sector: &[u8]) -> Option<u64> {
        let address = u64::from_le_bytes(*sector.first_chunk()?);
        (address < 1 << 62 && self.for_sector(address).eq(sector.iter().copied())).then_some(address)
    }

    pub fn count_in(self, bytes: &[u8]) -> usize {
        bytes.chunks(SECTOR).filter(|sector| self.address_in(sector).is_some()).count()
    }
}
