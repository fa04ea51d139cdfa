#![no_main]

mod walk;

libfuzzer_sys::fuzz_target!(|data: &[u8]| walk::walk(fat_content::Format::Jpeg, data));
