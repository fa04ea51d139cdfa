//! Names a file of which only the first bytes are known.

/// Fewer bytes look like text by chance.
const MIN_TEXT_BYTES: usize = 4;

/// Returns the usual extension of the file that starts with these bytes. Zeros may follow the file.
///
/// This knows many more types than [`Format`](crate::Format) does, but it can say nothing else about them.
pub fn guess_extension(bytes: &[u8]) -> Option<&'static str> {
    if let Some(kind) = infer::get(bytes) {
        return Some(kind.extension());
    }
    is_text(bytes).then_some("txt")
}

fn is_text(bytes: &[u8]) -> bool {
    let length = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    let text = &bytes[..length];
    let is_utf8 = match str::from_utf8(text) {
        Ok(_) => true,
        // The bytes can end in the middle of a character.
        Err(error) => error.error_len().is_none(),
    };
    length >= MIN_TEXT_BYTES && is_utf8 && text.iter().all(|&byte| byte >= b' ' || byte.is_ascii_whitespace())
}

#[test]
fn text_may_be_cut_inside_a_character_but_has_no_control_bytes() {
    assert_eq!(guess_extension(b"\x89PNG\r\n\x1A\n"), Some("png"));
    assert_eq!(guess_extension(b"caf\xC3\0\0\0"), Some("txt"));
    assert_eq!(guess_extension(b"caf\xC3e au lait"), None);
    assert_eq!(guess_extension(b"one\x01two"), None);
}
