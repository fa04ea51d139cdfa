//! An undo file that is refused changes nothing. Checksums are made right after the edits, so that these get past them.

#![no_main]

mod image;

use std::fs;
use std::sync::LazyLock;

use fat_core::{CheckOptions, check_volume};
use fat_disk::{Access, Disk};

/// A folder, a repaired volume, and its undo file.
static REPAIRED: LazyLock<(tempfile::TempDir, Vec<u8>, Vec<u8>)> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let (image, undo) = (folder.path().join("image"), folder.path().join("undo"));
    fs::write(&image, image::from(&[0, 0x40, 2, 200, 0xFF])).unwrap();
    let mut disk = Disk::open(&image, Access::Write).unwrap();
    let plan = check_volume(&disk, &CheckOptions::default(), &mut |_| true, &()).unwrap().plan;
    fat_disk::save_undo(&undo, &disk, &plan).unwrap();
    plan.apply(&mut disk, &()).unwrap();
    (folder, fs::read(image).unwrap(), fs::read(undo).unwrap())
});

fn repair_checksums(mut frames: &mut [u8]) -> Option<()> {
    loop {
        let (length, rest) = frames.split_first_chunk_mut()?;
        let (payload, rest) = rest.split_at_mut_checked(u64::from_le_bytes(*length) as usize)?;
        let (sum, rest) = rest.split_first_chunk_mut()?;
        (*sum, frames) = (crc32fast::hash(payload).to_le_bytes(), rest);
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (folder, volume, original) = &*REPAIRED;
    let (image, undo, mut bytes) = (folder.path().join("image"), folder.path().join("undo"), original.clone());
    for &[low, high, value] in data.as_chunks().0 {
        bytes[usize::from(u16::from_le_bytes([low, high])) % original.len()] = value;
    }
    repair_checksums(&mut bytes[12..]);
    fs::write(&image, volume).and_then(|()| fs::write(&undo, bytes)).unwrap();
    if fat_disk::undo(&undo, &Disk::open(&image, Access::Write).unwrap()).is_err() {
        assert!(fs::read(image).unwrap() == *volume);
    }
});
