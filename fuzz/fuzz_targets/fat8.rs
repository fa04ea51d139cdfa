//! Any disk with the 8-bit FAT can be read, and a repair that leaves nothing gives a clean one.

#![no_main]

mod relative;

use std::sync::LazyLock;

use fat_core::{Fat8Request, Request};

static HEALTHY: LazyLock<[Vec<u8>; 3]> = LazyLock::new(|| {
    ["nec-2d", "toshiba", "fm7"]
        .map(|name| relative::healthy(Request::Fat8(Fat8Request::named(name).unwrap()), 320 << 10))
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, edits)) = data.split_first() else { return };
    let machine = usize::from(choice % 3);
    let track = [37, 36, 2][machine] * 4096;
    let fats = [13, 14, 15].map(|sector| track + sector * 256);
    let places: &[&[usize]] =
        if machine == 2 { &[&[track], &[track + 768]] } else { &[&[track], &fats, &fats[..1], &fats[1..2]] };
    relative::run(HEALTHY[machine].clone(), places, edits);
});
