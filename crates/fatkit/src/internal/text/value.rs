//! The values that options and layout files have. An error says what was expected.

use fat_core::{CodePage, System};

/// Sizes stay below this, so that sums of them cannot overflow.
const MAX_SIZE: u128 = 1 << 62;

/// A size in bytes. `64M` and `64MiB` are binary, `64MB` is decimal, in any letter case; `1.5G` works too.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let wrong = || "expected a size such as 1440K, 64M, 1.5G or 32GB".to_owned();
    let lower = text.trim().to_ascii_lowercase();
    let unit_start = lower.find(|character: char| !character.is_ascii_digit() && character != '.');
    let (number, unit) = lower.split_at(unit_start.unwrap_or(lower.len()));
    let factor = bytes_in_unit(unit.trim_start()).ok_or_else(wrong)?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u64 = format!("{whole}{fraction}").parse().map_err(|_| wrong())?;
    match 10u128.checked_pow(fraction.len() as u32).map(|scale| u128::from(digits) * factor / scale) {
        Some(bytes) if bytes < MAX_SIZE => Ok(bytes as u64),
        _ => Err("the size is too large".into()),
    }
}

fn bytes_in_unit(unit: &str) -> Option<u128> {
    if matches!(unit, "" | "b") {
        return Some(1);
    }
    let (prefix, suffix) = unit.as_bytes().split_first()?;
    let power = b"kmgt".iter().position(|letter| letter == prefix)? as u32 + 1;
    match suffix {
        b"" | b"ib" => Some(1024u128.pow(power)),
        b"b" => Some(1000u128.pow(power)),
        _ => None,
    }
}

/// A whole number, in decimal or with `0x` in hexadecimal.
pub fn parse_number<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    let number = match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16),
        None => text.parse(),
    };
    let number = number.map_err(|_| "expected a whole number")?;
    T::try_from(number).map_err(|_| "the number is too large".to_owned())
}

/// Heads and sectors per track, as `255/63`.
pub fn parse_tracks(text: &str) -> Result<(u16, u16), String> {
    let (heads, sectors) = text.split_once('/').ok_or("expected heads and sectors per track, such as 255/63")?;
    Ok((parse_number(heads)?, parse_number(sectors)?))
}

/// As C's `strtoul` reads it: also in hexadecimal, or in octal after a zero.
pub fn parse_c_number<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    match text.strip_prefix('0').and_then(|digits| u64::from_str_radix(digits, 8).ok()) {
        Some(number) => parse_number(&number.to_string()),
        None => parse_number(text),
    }
}

/// A volume ID in hexadecimal, as `1234abcd` or as blkid prints it, `1234-ABCD`.
pub fn parse_volume_id(text: &str) -> Result<u32, String> {
    let digits = match text.split_once('-') {
        Some((high, low)) if high.len() == 4 && low.len() == 4 => &[high, low].concat(),
        _ => text.strip_prefix("0x").unwrap_or(text),
    };
    u32::from_str_radix(digits, 16).map_err(|_| "expected up to eight hexadecimal digits, such as 1234ABCD".to_owned())
}

/// `12`, `16`, `32` or `exfat`, also as `FAT32`.
pub fn parse_system(text: &str) -> Result<System, String> {
    match text.to_ascii_lowercase().trim_start_matches("fat") {
        "12" => Ok(System::Fat12),
        "16" => Ok(System::Fat16),
        "32" => Ok(System::Fat32),
        "exfat" => Ok(System::ExFat),
        _ => Err("expected 12, 16, 32 or exfat".into()),
    }
}

/// As [`parse_system`], and also the types that can be made but not converted to: `fatx` and `fat8`.
pub fn parse_new_system(text: &str) -> Result<System, String> {
    match text.to_ascii_lowercase().as_str() {
        "fatx" => Ok(System::Fatx),
        "fat8" | "8" => Ok(System::Fat8),
        _ => parse_system(text).map_err(|_| "expected 12, 16, 32 or exfat; or fatx or fat8".into()),
    }
}

/// The number of a code page.
pub fn parse_code_page(text: &str) -> Result<CodePage, String> {
    CodePage::new(parse_number(text)?).map_err(|error| match error {
        fat_core::Error::Refused { advice, .. } => format!("expected {advice}"),
        other => other.to_string(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_binary_unless_they_end_in_a_bare_b() {
        for (text, bytes) in
            [("512", 512), ("1440k", 1_474_560), ("1.5G", 3 << 29), ("2 TiB", 2 << 40), ("32GB", 32_000_000_000)]
        {
            assert_eq!(parse_size(text), Ok(bytes), "{text}");
        }
        for text in ["", "M", "-1", "1.2.3M", "4X", "4Mi", "99999999999T", "1e9"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
