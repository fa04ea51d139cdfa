//! Numbers as they appear in messages.

use humansize::FixedAt::{Exa, Giga, Kilo, Mega, Peta, Tera};
use humansize::{BINARY, format_size_i};

/// A size in binary units, rounded up to a tenth so that a stated minimum is always enough.
pub fn human_size(bytes: u64) -> String {
    let Some(power) = bytes.checked_ilog(1024).filter(|power| *power > 0) else {
        return counted(bytes, "byte");
    };
    let unit = [Kilo, Mega, Giga, Tera, Peta, Exa][power as usize - 1];
    let tenths = (u128::from(bytes) * 10).div_ceil(1 << (10 * power));
    let rounded = tenths as f64 / 10.0 * 1024f64.powi(power as i32);
    format_size_i(rounded, BINARY.decimal_places(1).fixed_at(Some(unit)))
}

/// `1 cluster`, `2 clusters`, `3 entries`.
pub fn counted(count: impl Into<u64>, noun: &str) -> String {
    match (count.into(), noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (count, Some(stem)) => format!("{count} {stem}ies"),
        (count, None) => format!("{count} {noun}s"),
    }
}

/// Says how much of a volume is missing. Two rounded sizes could read the same.
pub(crate) fn truncation_message(volume: u64, medium: u64) -> String {
    format!("the volume has {}, which is {} more than its medium", human_size(volume), human_size(volume - medium))
}
