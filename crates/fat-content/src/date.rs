//! When a photo or recording was made.

/// A time as a file's metadata gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Date {
    /// Year, month and day.
    pub date: (i32, u32, u32),
    /// Hour, minute and second.
    pub time: (u32, u32, u32),
}

/// Outside of these years, the device's clock was never set.
const YEARS: std::ops::Range<u32> = 1981..2108;

impl Date {
    /// Reads 14 digits in the order year to second, with any separators, as Exif and BWF write them.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let digits: Vec<u32> = text.iter().filter_map(|&byte| char::from(byte).to_digit(10)).collect();
        let [century, year, month, day, hour, minute, second] =
            digits.as_chunks::<2>().0.first_chunk()?.map(|[tens, ones]| 10 * tens + ones);
        let year = 100 * century + year;
        let is_valid = YEARS.contains(&year) && (1..=12).contains(&month) && (1..=31).contains(&day);
        (is_valid && hour < 24 && minute < 60 && second < 60)
            .then_some(Self { date: (year as i32, month, day), time: (hour, minute, second) })
    }

    /// From seconds since 1904, as QuickTime counts. Until 2100 every fourth year is a leap year.
    pub(crate) fn since_1904(seconds: u64) -> Option<Self> {
        let (days, time) = (u32::try_from(seconds / 86_400).ok()?, (seconds % 86_400) as u32);
        // The years start in March here, so that a leap day is the last day of its year.
        let days = days.checked_sub(60).filter(|days| *days < 71_500)?;
        let year = (4 * days + 3) / 1461;
        let day_of_year = days - year * 1461 / 4;
        let month = (5 * day_of_year + 2) / 153;
        let day = day_of_year - (153 * month + 2) / 5 + 1;
        let (year, month) = if month < 10 { (1904 + year, month + 3) } else { (1905 + year, month - 9) };
        YEARS
            .contains(&year)
            .then_some(Self { date: (year as i32, month, day), time: (time / 3600, time / 60 % 60, time % 60) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_notations_agree_on_a_leap_day() {
        assert_eq!(Date::since_1904(2_082_844_800 + 1_709_210_096), Date::parse(b"2024:02:29 12:34:56"));
        assert_eq!(Date::parse(b"2024-02-2912:34:56").map(|date| date.date), Some((2024, 2, 29)));
    }

    #[test]
    fn a_clock_that_was_never_set_gives_no_date() {
        assert_eq!(
            [Date::parse(b"0000:00:00 00:00:00"), Date::since_1904(0), Date::since_1904(2_082_844_800)],
            [None; 3]
        );
    }
}
