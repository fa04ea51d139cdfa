//! Every format's walker ends on any bytes, and calls nothing whole that is longer than they are.

#![no_main]

use fat_content::{Format, Verdict};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Some(format) = Format::of_opening(data) {
        let _ = format.extension(data);
        for is_exact in [false, true] {
            assert!(
                !matches!(format.examine(&data, is_exact), Verdict::Whole { length, .. } if length > data.len() as u64)
            );
        }
    }
});
