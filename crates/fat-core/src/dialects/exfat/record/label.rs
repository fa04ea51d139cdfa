//! The entry of the volume label (section 7.3).

use super::set::{UNITS_PER_SLOT, kind, text_slot, units_of};
use crate::error::{Error, Result};
use crate::model::entry::name;
use crate::model::entry::slot::Slot;

const LABEL_UNITS: usize = 11;
/// The offset of `CharacterCount`.
const CHARACTER_COUNT: usize = 1;

pub(crate) fn label_slot(text: &str) -> Result<Slot> {
    let units: Vec<u16> = text.encode_utf16().collect();
    if units.len() > LABEL_UNITS {
        return Err(Error::refused(
            format!("the label {text:?} has {} characters", units.len()),
            "a label of at most 11",
        ));
    } else if units.iter().any(|&unit| name::is_forbidden(unit)) {
        return Err(Error::refused(
            format!("the label {text:?} holds a character that exFAT forbids"),
            r#"a label without " * / : < > ? \ |"#,
        ));
    }
    Ok(text_slot([kind::LABEL, units.len() as u8], &units))
}

/// Whether the label lies within its slot. A label of more than 11 characters is still read if it does.
pub(super) fn fits_slot(slot: &Slot) -> bool {
    usize::from(slot[CHARACTER_COUNT]) <= UNITS_PER_SLOT
}

pub(crate) fn label_of(slot: &Slot) -> Option<String> {
    let units: Vec<u16> = units_of(slot).take(slot[CHARACTER_COUNT].into()).take_while(|unit| *unit != 0).collect();
    if units.is_empty() { None } else { Some(name::display(&units)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_has_up_to_eleven_units_and_keeps_its_case() {
        let slot = label_slot("Fö").unwrap();
        assert_eq!(slot[..8], [0x83, 2, b'F', 0, 0xF6, 0, 0, 0]);
        assert_eq!(label_of(&slot).unwrap(), "Fö");
        assert_eq!(["12345678901", "123456789012", "a*"].map(|text| label_slot(text).is_ok()), [true, false, false]);
    }
}
