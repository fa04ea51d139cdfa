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

const SECONDS_PER_DAY: u64 = 86_400;
const DAYS_IN_FOUR_YEARS: u32 = 1461;
/// The days from 1904-01-01 to 1904-03-01.
const DAYS_BEFORE_MARCH: u32 = 60;
/// So many days after that, the year 2100 has not begun. It breaks the rule that every fourth year is a leap year.
const MAX_DAYS: u32 = 71_500;

impl Date {
    /// The length of a text such as `2024:02:29 12:34:56`.
    pub(crate) const TEXT_BYTES: usize = 19;

    /// Reads 14 digits in the order year to second, with any separators, as Exif and BWF write them.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let digits: Vec<u32> = text.iter().filter_map(|&byte| char::from(byte).to_digit(10)).collect();
        let (pairs, _) = digits.as_chunks::<2>();
        let [century, year, month, day, hour, minute, second] =
            pairs.first_chunk()?.map(|[tens, ones]| 10 * tens + ones);
        let year = 100 * century + year;
        let is_valid_date = YEARS.contains(&year) && (1..=12).contains(&month) && (1..=31).contains(&day);
        let is_valid_time = hour < 24 && minute < 60 && second < 60;
        if !is_valid_date || !is_valid_time {
            return None;
        }
        Some(Self { date: (year as i32, month, day), time: (hour, minute, second) })
    }

    /// Converts seconds since 1904, as QuickTime counts.
    pub(crate) fn since_1904(seconds: u64) -> Option<Self> {
        // The years start in March here, so that a leap day is the last day of its year.
        let days = u32::try_from(seconds / SECONDS_PER_DAY).ok()?.checked_sub(DAYS_BEFORE_MARCH)?;
        if days >= MAX_DAYS {
            return None;
        }
        let whole_years = (4 * days + 3) / DAYS_IN_FOUR_YEARS;
        let day_of_year = days - whole_years * DAYS_IN_FOUR_YEARS / 4;
        // From March on, each five months have 153 days.
        let whole_months = (5 * day_of_year + 2) / 153;
        let day = day_of_year - (153 * whole_months + 2) / 5 + 1;
        let months_since_january = whole_months + 2;
        let year = 1904 + whole_years + months_since_january / 12;
        let month = months_since_january % 12 + 1;
        if !YEARS.contains(&year) {
            return None;
        }
        let time = (seconds % SECONDS_PER_DAY) as u32;
        Some(Self { date: (year as i32, month, day), time: (time / 3600, time / 60 % 60, time % 60) })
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
