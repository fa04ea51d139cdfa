//! Each method of reassembly ends on any medium.

#![no_main]

use fat_content::{Format, Reassembly, Reference, find_indexes};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let is_start = |offset: &u64| Format::of_opening(&data[*offset as usize..]).is_some();
    let starts: Vec<u64> = (0..data.len() as u64).step_by(512).filter(is_start).collect();
    let indexes: Vec<u64> = find_indexes(data).map(|offset| offset as u64).collect();
    let references: Vec<Reference> = Reference::of(&data).into_iter().collect();
    let fresh = || Reassembly::new(&data, 512, std::iter::once(0..data.len() as u64), &starts);
    fresh().by_index(&starts, &indexes);
    fresh().by_turns(&starts);
    for &start in starts.iter().take(4) {
        fresh().rebuild(start, &references);
        fresh().by_continuity(start, None);
        fresh().by_continuity(start, Some(data.len() as u64 / 2));
    }
});
