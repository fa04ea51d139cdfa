//! Recovery ends on any volume.

#![no_main]

mod image;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = fat_core::recover(&image::from(data), &[], Default::default(), &());
});
