//! Turns a fuzzer's input into a text file.

/// A byte from 0x80 on stands for one of the words, as far as there are words. The text can name no file outside its
/// own folder, since it gets no slash and no backslash.
pub fn from(data: &[u8], words: &[&str]) -> Vec<u8> {
    let piece = |byte: &u8| match words.get(usize::from(*byte).wrapping_sub(0x80)) {
        Some(word) => word.as_bytes().to_vec(),
        None if b"/\\.".contains(byte) => b"_".to_vec(),
        None => vec![*byte],
    };
    data.iter().flat_map(piece).collect()
}
