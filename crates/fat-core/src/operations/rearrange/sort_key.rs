//! The order of the entries in a sorted directory.

use std::cmp::Ordering;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::model::dialect::codec::Member;
use crate::model::entry::name::fold_case;

/// What an entry is sorted by. The earlier fields count more.
pub(super) struct SortKey {
    is_file: bool,
    time: Option<i64>,
    /// The name without its extension and its accents, so that `Song` comes before `Song (live)`.
    stem: String,
    name: String,
}

impl SortKey {
    /// `time` is `None` if the entries are sorted by name.
    pub fn new(member: &Member, time: Option<i64>) -> Self {
        let is_file = !member.metadata.is_directory();
        let name = fold_case(&member.name);
        let stem = match name.rsplit_once('.') {
            Some((stem, _)) if is_file => stem,
            _ => &name,
        };
        let stem = stem.nfd().filter(|&character| !is_combining_mark(character)).collect();
        Self { is_file, time, stem, name }
    }

    pub fn compare(&self, other: &Self) -> Ordering {
        (self.is_file, self.time)
            .cmp(&(other.is_file, other.time))
            .then_with(|| compare_naturally(&self.stem, &other.stem))
            .then_with(|| compare_naturally(&self.name, &other.name))
    }
}

/// Compares two names character by character, but the numbers in them by their values.
fn compare_naturally(one: &str, other: &str) -> Ordering {
    let mut one = one.chars();
    let mut other = other.chars();
    loop {
        let ordering = if let Some((one_number, one_rest)) = split_number(one.as_str())
            && let Some((other_number, other_rest)) = split_number(other.as_str())
        {
            one = one_rest.chars();
            other = other_rest.chars();
            // A number can be too long for any integer type. Of two numbers, the one with more digits is larger.
            one_number.len().cmp(&other_number.len()).then(one_number.cmp(other_number))
        } else {
            match (one.next(), other.next()) {
                (None, None) => return Ordering::Equal,
                (one_character, other_character) => one_character.cmp(&other_character),
            }
        };
        if ordering.is_ne() {
            return ordering;
        }
    }
}

/// If the text starts with a number, returns its digits without leading zeros, and the rest of the text.
fn split_number(text: &str) -> Option<(&str, &str)> {
    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    if digits.is_empty() { None } else { Some((digits.trim_start_matches('0'), rest)) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::entry::node::EntryMetadata;
    use crate::model::entry::slot::attribute;

    #[test]
    fn numbers_are_compared_by_their_value() {
        let mut names = ["A10", "A2B", "A", "A02", "10", "9", "A99999999999999999999999"];
        names.sort_by(|one, other| compare_naturally(one, other));
        assert_eq!(names, ["9", "10", "A", "A02", "A2B", "A10", "A99999999999999999999999"]);
    }

    #[test]
    fn directories_come_first_and_extensions_and_accents_count_last() {
        let key = |name: &str| {
            let attributes = if name.contains('.') { 0 } else { attribute::DIRECTORY };
            let metadata = EntryMetadata { attributes, ..EntryMetadata::default() };
            SortKey::new(&Member { name: name.into(), alias: None, metadata }, None)
        };
        let mut names = ["song (live).mp3", "Fin.mp3", "Song.mp3", "Zoo", "\u{C9}t\u{E9}.mp3"];
        names.sort_by(|one, other| key(one).compare(&key(other)));
        assert_eq!(names, ["Zoo", "\u{C9}t\u{E9}.mp3", "Fin.mp3", "Song.mp3", "song (live).mp3"]);
    }
}
