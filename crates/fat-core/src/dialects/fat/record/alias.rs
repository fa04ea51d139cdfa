//! Short aliases for long names: a basis name, and a numeric tail where that is lossy or taken.

use foldhash::{HashMap, HashSet};

use super::long_name;
use super::short_name::{LOWER_BASE, LOWER_EXTENSION, ShortName, is_forbidden};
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

impl Basis {
    pub fn of(name: &str, page: CodePage) -> Self {
        let stripped = name.trim_start_matches(['.', ' ']);
        let (stem, extension) = stripped.rsplit_once('.').unwrap_or((stripped, ""));
        let base = stem.split('.').next().unwrap_or(stem);
        let mut is_lossy = stripped != name || base != stem || base.is_empty();
        let mut convert = |part: &str, room: usize| {
            let (mut bytes, mut boundaries) = (Vec::with_capacity(room), 1u16);
            for character in part.chars().filter(|&character| character != ' ') {
                let before = bytes.len();
                match u8::try_from(upper(character)) {
                    Ok(byte @ ..0x80) if character.is_ascii() && !is_forbidden(byte) => bytes.push(byte),
                    _ => bytes.extend(page.encode(upper(character)).filter(|bytes| bytes[0] >= 0x80).unwrap_or_else(
                        || {
                            is_lossy = true;
                            vec![b'_']
                        },
                    )),
                }
                if bytes.len() > room {
                    bytes.truncate(before);
                    is_lossy = true;
                    break;
                }
                boundaries |= 1 << bytes.len();
            }
            is_lossy |= part.contains(' ');
            (bytes, boundaries)
        };
        let ((base, boundaries), (extension, _)) = (convert(base, 8), convert(extension, 3));
        Self { base, extension, boundaries, is_lossy }
    }

    /// A basis of bytes that are legal already.
    pub fn from_parts(base: Vec<u8>, extension: Vec<u8>) -> Self {
        Self { boundaries: (2 << base.len()) - 1, base, extension, is_lossy: false }
    }

    /// The short name, if it says all that the long one does, letter case aside.
    pub fn exact(&self) -> Option<ShortName> {
        (!self.is_lossy).then(|| ShortName::from_parts(&self.base, &self.extension))
    }

    fn with_tail(&self, number: u32) -> ShortName {
        let tail = format!("~{number}");
        let keep = (0..=8 - tail.len()).rfind(|length| self.boundaries >> length & 1 == 1).unwrap_or(0);
        ShortName::from_parts(&[&self.base[..keep], tail.as_bytes()].concat(), &self.extension)
    }
}

/// The `DIR_NTRes` flags with which a short entry alone spells `name`, if there are any.
/// Names beyond ASCII always get long slots, so that they read the same in every code page.
fn case_flags(name: &str, basis: &Basis) -> Option<u8> {
    let flag = |part: &str, flag: u8| {
        let has = |test: fn(&u8) -> bool| part.as_bytes().iter().any(test);
        if has(u8::is_ascii_lowercase) { (!has(u8::is_ascii_uppercase)).then_some(flag) } else { Some(0) }
    };
    let (base, extension) = name.split_once('.').unwrap_or((name, ""));
    basis.exact().filter(|_| name.is_ascii())?;
    Some(flag(base, LOWER_BASE)? | flag(extension, LOWER_EXTENSION)?)
}

/// The slots that an entry with this name takes.
pub(crate) fn slots_for(name: &str, page: CodePage) -> usize {
    let is_short = name.len() <= 12 && case_flags(name, &Basis::of(name, page)).is_some();
    1 + if is_short { 0 } else { long_name::slot_count(name.encode_utf16().count()) }
}

/// The short names of one directory.
#[derive(Default)]
pub(crate) struct Aliases {
    taken: HashSet<ShortName>,
    /// The next tail to try, by the first alias with as many digits, so that no tail is tried twice.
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

    /// The slots of `entry` under `name`, which no other entry of the directory may have.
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
        let (mut aliases, page) = (Aliases::default(), CodePage::new(page).unwrap());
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
    fn tails_grow_and_never_split_a_double_byte_character() {
        let names: Vec<String> = (0..10).map(|n| format!("日本語の名前{n}.txt")).collect();
        let aliases = aliases(&names.iter().map(String::as_str).collect::<Vec<_>>(), 932);
        assert_eq!(aliases[8], b"\x93\xFA\x96\x7B\x8C\xEA~9TXT");
        assert_eq!(aliases[9], b"\x93\xFA\x96\x7B~10 TXT");
    }
}
