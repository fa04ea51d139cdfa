//! Every format's walker ends on any bytes, and calls nothing whole that is longer than they are.

use fat_content::{Format, Verdict};

pub fn walk(format: Format, data: &[u8]) {
    let _ = (Format::of_opening(data), format.extension(data));
    for is_exact in [false, true] {
        let verdict = format.examine(&data, is_exact);
        assert!(!matches!(verdict, Verdict::Whole { length, .. } if length > data.len() as u64));
    }
}
