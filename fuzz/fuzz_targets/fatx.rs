//! Any FATX volume can be read, and a repair that leaves nothing gives a clean one.

#![no_main]

mod relative;

use std::sync::LazyLock;

static HEALTHY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut request = fat_core::FatxRequest::default();
    request.sectors_per_cluster = Some(8);
    relative::healthy(fat_core::Request::Fatx(request), 192 << 10)
});

// The superblock, the FAT and the three directories.
libfuzzer_sys::fuzz_target!(|data: &[u8]| relative::run(
    HEALTHY.clone(),
    &[&[0], &[0x1000], &[0x2000], &[0x3000], &[0x4000]],
    data
));
