//! Numbers of up to eight bytes in the fields of stored structures.

pub(crate) fn read_le(field: &[u8]) -> u64 {
    field.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

pub(crate) fn read_be(field: &[u8]) -> u64 {
    field.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// Stores as many of the low bytes of `value` as the field has.
pub(crate) fn write_le(field: &mut [u8], value: u64) {
    field.copy_from_slice(&value.to_le_bytes()[..field.len()]);
}

/// Stores as many of the low bytes of `value` as the field has.
pub(crate) fn write_be(field: &mut [u8], value: u64) {
    field.copy_from_slice(&value.to_be_bytes()[8 - field.len()..]);
}
