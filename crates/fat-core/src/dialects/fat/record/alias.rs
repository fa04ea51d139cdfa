//! Short aliases for long names: a basis name, and a numeric tail where that is lossy or taken.

use foldhash::{HashMap, HashSet};

use super::long_name;
use super::short_name::{
    BASE_LENGTH, EXTENSION_LENGTH, LOWER_BASE, LOWER_EXTENSION, MAX_DISPLAYED_LENGTH, ShortName, is_forbidden,
};
use super::slot::{ShortEntry, Slot};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::name::upper;

/// What is left of a name in 8.3 form.
pub(crate) struct Basis {
    pub base: Vec<u8>,
    pub extension: Vec<u8>,
    /// Bit `n` is set if `base` can be cut to `n` bytes without splitting a character.
    boundaries: u16,
    is_lossy: bool,
}

/// The base or the extension of a name, as the bytes of a short name.
struct ConvertedPart {
    bytes: Vec<u8>,
    /// Bit `n` is set if a character ends after `n` bytes.
    boundaries: u16,
    is_lossy: bool,
}

impl ConvertedPart {
    /// Drops the spaces, replaces illegal characters with `_`, and keeps as many characters as fit in `room` bytes.
    fn of(part: &str, room: usize, page: CodePage) -> Self {
        let mut bytes = Vec::with_capacity(room);
        let mut boundaries = 1;
        let mut is_lossy = part.contains(' ');
        for character in part.chars().filter(|&character| character != ' ') {
            let length_before = bytes.len();
            if !push_upper_case(&mut bytes, character, page) {
                bytes.push(b'_');
                is_lossy = true;
            }
            if bytes.len() > room {
                bytes.truncate(length_before);
                is_lossy = true;
                break;
            }
            boundaries |= 1 << bytes.len();
        }
        Self { bytes, boundaries, is_lossy }
    }
}

/// Appends a character in upper case. Returns false if a short name cannot hold it.
fn push_upper_case(bytes: &mut Vec<u8>, character: char, page: CodePage) -> bool {
    let upper_case = upper(character);
    if character.is_ascii() && !is_forbidden(upper_case as u8) {
        bytes.push(upper_case as u8);
        return true;
    }
    match page.encode(upper_case) {
        Some(encoded) if !encoded[0].is_ascii() => {
            bytes.extend(encoded);
            true
        }
        _ => false,
    }
}

impl Basis {
    /// Follows "The Basis-Name Generation Algorithm": the base ends at the first dot, and the extension follows the
    /// last one.
    pub fn of(name: &str, page: CodePage) -> Self {
        let stripped = name.trim_start_matches(['.', ' ']);
        let (stem, extension) = stripped.rsplit_once('.').unwrap_or((stripped, ""));
        let base = stem.split('.').next().unwrap_or(stem);
        let has_lost_parts = stripped != name || base != stem || base.is_empty();
        let base = ConvertedPart::of(base, BASE_LENGTH, page);
        let extension = ConvertedPart::of(extension, EXTENSION_LENGTH, page);
        Self {
            base: base.bytes,
            extension: extension.bytes,
            boundaries: base.boundaries,
            is_lossy: has_lost_parts || base.is_lossy || extension.is_lossy,
        }
    }

    /// Makes a basis of bytes that are legal already.
    pub fn from_parts(base: Vec<u8>, extension: Vec<u8>) -> Self {
        Self { boundaries: (2 << base.len()) - 1, base, extension, is_lossy: false }
    }

    /// Returns the short name if it differs from the long name only in letter case.
    pub fn exact(&self) -> Option<ShortName> {
        if self.is_lossy {
            return None;
        }
        Some(ShortName::from_parts(&self.base, &self.extension))
    }

    fn with_tail(&self, number: u32) -> ShortName {
        let tail = format!("~{number}");
        let is_boundary = |length: &usize| self.boundaries & (1 << length) != 0;
        let kept = (0..=BASE_LENGTH - tail.len()).rfind(is_boundary).unwrap_or(0);
        let base = [&self.base[..kept], tail.as_bytes()].concat();
        ShortName::from_parts(&base, &self.extension)
    }
}

/// Returns the `DIR_NTRes` flags with which a short entry alone spells `name`, if that is possible.
/// Names beyond ASCII always get long slots, so that they read the same in every code page.
fn case_flags(name: &str, basis: &Basis) -> Option<u8> {
    if basis.is_lossy || !name.is_ascii() {
        return None;
    }
    let (base, extension) = name.split_once('.').unwrap_or((name, ""));
    Some(case_flag(base, LOWER_BASE)? | case_flag(extension, LOWER_EXTENSION)?)
}

/// Returns `None` for a part in mixed case, which no flag can express.
fn case_flag(part: &str, lower_case_flag: u8) -> Option<u8> {
    if !part.bytes().any(|byte| byte.is_ascii_lowercase()) {
        Some(0)
    } else if part.bytes().any(|byte| byte.is_ascii_uppercase()) {
        None
    } else {
        Some(lower_case_flag)
    }
}

/// Returns the number of slots that an entry with this name takes.
pub(crate) fn slots_for(name: &str, page: CodePage) -> usize {
    let is_short = name.len() <= MAX_DISPLAYED_LENGTH && case_flags(name, &Basis::of(name, page)).is_some();
    let long_slots = if is_short { 0 } else { long_name::slot_count(name.encode_utf16().count()) };
    long_slots + 1
}

/// The short names of one directory.
#[derive(Default)]
pub(crate) struct Aliases {
    taken: HashSet<ShortName>,
    /// The next tail to try, so that none is tried twice. The key is the first alias whose tail has as many digits.
    next_tail: HashMap<ShortName, u32>,
}

impl Aliases {
    /// Returns whether the name was still free.
    pub fn reserve(&mut self, name: ShortName) -> bool {
        self.taken.insert(name)
    }

    /// Reserves the alias with the lowest free tail.
    pub fn numbered(&mut self, basis: &Basis) -> ShortName {
        let mut lowest = 1;
        loop {
            let next = self.next_tail.entry(basis.with_tail(lowest)).or_insert(lowest);
            while *next < lowest * 10 {
                let alias = basis.with_tail(*next);
                *next += 1;
                if self.taken.insert(alias) {
                    return alias;
                }
            }
            lowest *= 10;
        }
    }

    /// Gives `entry` the name, and returns its slots. No other entry of the directory may have that name.
    pub fn name_entry(&mut self, name: &str, page: CodePage, mut entry: ShortEntry) -> Vec<Slot> {
        let basis = Basis::of(name, page);
        entry.name = basis.exact().unwrap_or_else(|| self.numbered(&basis));
        self.reserve(entry.name);
        entry.case &= !(LOWER_BASE | LOWER_EXTENSION);
        let mut slots = match case_flags(name, &basis) {
            Some(flags) => {
                entry.case |= flags;
                Vec::new()
            }
            None => long_name::encode(&name.encode_utf16().collect::<Vec<_>>(), entry.name.checksum()),
        };
        slots.push(entry.slot());
        slots
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn aliases(names: &[&str], page: u16) -> Vec<Vec<u8>> {
        let mut aliases = Aliases::default();
        let page = CodePage::new(page).unwrap();
        let entry = ShortEntry::new(ShortName::DOT, 0, Default::default());
        names.iter().map(|name| aliases.name_entry(name, page, entry).last().unwrap()[..11].to_vec()).collect()
    }

    #[test]
    fn aliases_follow_the_basis_name_rules() {
        let names = ["The quick brown.fox", "config.txt", ".big", "a+b.tar.gz", "Readme", "é.txt", "õ.x", "日本.txt"];
        let expected: [&[u8]; 8] = [
            b"THEQUI~1FOX",
            b"CONFIG  TXT",
            b"BIG~1      ",
            b"A_B~1   GZ ",
            b"README     ",
            b"\x90       TXT",
            b"\x05       X  ",
            b"__~1    TXT",
        ];
        assert_eq!(aliases(&names, 850), expected);
    }

    #[test]
    fn only_a_name_in_mixed_case_or_beyond_8_3_takes_long_slots() {
        let slots = |name: &str| slots_for(name, CodePage::default());
        assert_eq!(["README.TXT", "readme.TXT", "Readme.txt"].map(slots), [1, 1, 2]);
        assert_eq!([13, 14, 255].map(|length| slots(&"a".repeat(length))), [2, 3, 21]);
    }

    #[test]
    fn a_tail_that_is_taken_is_skipped() {
        assert_eq!(aliases(&["LONGFI~1.TXT", "long file.txt"], 437)[1], b"LONGFI~2TXT");
    }

    #[test]
    fn tails_grow_and_never_split_a_double_byte_character() {
        let names: Vec<String> = (0..10).map(|n| format!("日本語の名前{n}.txt")).collect();
        let aliases = aliases(&names.iter().map(String::as_str).collect::<Vec<_>>(), 932);
        assert_eq!(aliases[8], b"\x93\xFA\x96\x7B\x8C\xEA~9TXT");
        assert_eq!(aliases[9], b"\x93\xFA\x96\x7B~10 TXT");
    }
}
