//! Finds bytes that hold no data.

use std::ops::Range;

/// The unit in which filesystems of the host leave holes in a file.
const PAGE: usize = 4096;

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    // Comparing slices is much faster than comparing each byte.
    bytes.chunks(PAGE).all(|page| page == &[0; PAGE][..page.len()])
}

/// Whether the bytes are all zeros, or all the ones of erased flash.
pub(crate) fn is_blank(bytes: &[u8]) -> bool {
    is_zero(bytes) || bytes.iter().all(|byte| *byte == 0xFF)
}

/// Returns the parts of a buffer that a sparse file has to store: each run of pages that are not all zeros.
pub(crate) fn data_runs(bytes: &[u8]) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for (index, page) in bytes.chunks(PAGE).enumerate() {
        if is_zero(page) {
            continue;
        }
        let start = index * PAGE;
        match runs.last_mut() {
            Some(last) if last.end == start => last.end += page.len(),
            _ => runs.push(start..start + page.len()),
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbouring_pages_with_data_are_one_run() {
        let mut bytes = vec![0; 4 * PAGE + 10];
        for index in [PAGE - 1, PAGE, 4 * PAGE + 9] {
            bytes[index] = 1;
        }
        assert_eq!(data_runs(&bytes), [0..2 * PAGE, 4 * PAGE..4 * PAGE + 10]);
    }
}
