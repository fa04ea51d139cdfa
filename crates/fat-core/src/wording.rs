//! Numbers as they appear in messages.

/// A size in binary units, rounded up to a tenth so that a stated minimum is always enough.
pub fn human_size(bytes: u64) -> String {
    let units = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let Some(power) = bytes.checked_ilog(1024).filter(|power| *power > 0) else {
        return counted(bytes, "byte");
    };
    let tenths = (u128::from(bytes) * 10).div_ceil(1 << (10 * power));
    let unit = units[power as usize - 1];
    if tenths.is_multiple_of(10) {
        format!("{} {unit}", tenths / 10)
    } else {
        format!("{}.{} {unit}", tenths / 10, tenths % 10)
    }
}

/// `1 cluster`, `2 clusters`, `3 entries`.
pub fn counted(count: impl Into<u64>, noun: &str) -> String {
    match (count.into(), noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (count, Some(stem)) => format!("{count} {stem}ies"),
        (count, None) => format!("{count} {noun}s"),
    }
}
