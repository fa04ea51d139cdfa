//! Damages a healthy file as a fuzzer's input says.

/// Each four bytes are an edit: three say where, from the start or from the end, and one with what.
pub fn apply(edits: &[u8], bytes: &mut [u8]) {
    for &[page, high, low, value] in edits.as_chunks().0 {
        let (length, at) =
            (bytes.len(), usize::from(page & 7) << 16 | usize::from(high & 0x3F) << 8 | usize::from(low));
        bytes[if page < 0x80 { at % length } else { length - 1 - at % length }] = value;
    }
}
