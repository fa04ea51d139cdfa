//! Every format's walker ends on any bytes, and calls nothing whole that is longer than they are.
//! `FATKIT_FORMAT=Jpeg` limits the run to one format.

#![no_main]

use std::sync::LazyLock;

use fat_content::{Format, Verdict};

static FORMATS: LazyLock<Vec<Format>> = LazyLock::new(|| {
    let wanted = std::env::var("FATKIT_FORMAT").ok();
    let is_wanted = |format: &Format| wanted.as_ref().is_none_or(|name| *name == format!("{format:?}"));
    Format::ALL.iter().copied().filter(is_wanted).collect()
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = (Format::of_opening(data), fat_content::Reference::of(&data));
    for format in FORMATS.iter() {
        let _ = (format.extension(data), format.date_of(&data));
        for is_thorough in [false, true] {
            let verdict = format.examine(&data, is_thorough);
            assert!(!matches!(verdict, Verdict::Whole { length, .. } if length > data.len() as u64));
        }
    }
});
