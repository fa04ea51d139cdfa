//! What the tests share.

mod card;
pub mod contents;
mod damage;
mod exfat;
mod judge;
mod kinds;
mod read_counter;
mod recorder;
mod shell;

pub use card::{Card, Shape};
pub use damage::{DAMAGES, aged_card};
pub use exfat::ExCard;
pub use judge::{Files, blocks, host_files, preen, read_files, repair, repair_what_is_safe};
pub use kinds::{KINDS, aged, assert_clean};
pub use read_counter::ReadCounter;
pub use recorder::Recorder;
pub use shell::{Shell, has_tools, is_root, limited, skip};

pub fn rng(seed: u64) -> rand::rngs::StdRng {
    rand::SeedableRng::seed_from_u64(seed)
}

/// Seeds for a property test: `usual` of them, or as many as `FATKIT_SEEDS` says.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("FATKIT_SEEDS").map_or(usual, |count| count.parse().unwrap())
}
