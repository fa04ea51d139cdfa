//! Dates and times in directory entries ("Date and Time Encoding").

use std::fmt;

/// A wall-clock time as FAT stores it: 1980 to 2107, in steps of two seconds, with no time zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    /// From the highest bit down: 7 bits of years since 1980, 4 bits of month, and 5 bits of day.
    pub(crate) date: u16,
    /// From the highest bit down: 5 bits of hour, 6 bits of minute, and 5 bits of seconds divided by two.
    pub(crate) time: u16,
}

const EPOCH_YEAR: i32 = 1980;
const MINUTES_PER_DAY: i64 = 24 * 60;

const fn pack_date(years_since_epoch: u32, month: u32, day: u32) -> u16 {
    (years_since_epoch << 9 | month << 5 | day) as u16
}

const fn pack_time(hour: u32, minute: u32, second: u32) -> u16 {
    (hour << 11 | minute << 5 | (second / 2)) as u16
}

/// Returns the number of days from 1970-01-01 to a date of the Gregorian calendar.
fn days_since_1970((year, month, day): (i32, u32, u32)) -> i64 {
    /// The result of the same calculation for 1970-01-01.
    const DAYS_TO_1970: i64 = 719_469;
    // The years start in March here, so that a leap day is the last day of its year.
    let (year, months_since_march) = if month <= 2 { (year - 1, month + 9) } else { (year, month - 3) };
    let days_before_year = 365 * year + year / 4 - year / 100 + year / 400;
    // From March on, the lengths of the months repeat after five months, which have 153 days.
    let days_before_month = (153 * months_since_march + 2) / 5;
    i64::from(days_before_year) + i64::from(days_before_month + day) - DAYS_TO_1970
}

impl Timestamp {
    /// 1980-01-01 00:00:00.
    pub const MIN: Self = Self { date: pack_date(0, 1, 1), time: pack_time(0, 0, 0) };
    const MAX: Self = Self { date: pack_date(127, 12, 31), time: pack_time(23, 59, 58) };

    /// Clamps to the years that FAT can hold, and rounds down to an even second.
    pub fn new((year, month, day): (i32, u32, u32), (hour, minute, second): (u32, u32, u32)) -> Self {
        match year.saturating_sub(EPOCH_YEAR) {
            ..0 => Self::MIN,
            128.. => Self::MAX,
            years => Self {
                date: pack_date(years as u32, month.clamp(1, 12), day.clamp(1, 31)),
                time: pack_time(hour.min(23), minute.min(59), second.min(59)),
            },
        }
    }

    /// Returns `None` for the zeros of a writer without a clock, and for impossible values.
    pub(crate) fn decode(date: u16, time: u16) -> Option<Self> {
        let stamp = Self { date, time };
        let (_, month, day) = stamp.date();
        let (hour, minute, second) = stamp.time();
        let is_possible = (1..=12).contains(&month) && day > 0 && hour < 24 && minute < 60 && second < 60;
        if is_possible { Some(stamp) } else { None }
    }

    /// Year, month and day.
    pub fn date(self) -> (i32, u32, u32) {
        let date = u32::from(self.date);
        (EPOCH_YEAR + (date >> 9) as i32, date >> 5 & 15, date & 31)
    }

    /// Hour, minute and second.
    pub fn time(self) -> (u32, u32, u32) {
        let time = u32::from(self.time);
        (time >> 11, time >> 5 & 63, (time & 31) * 2)
    }
}

impl Default for Timestamp {
    fn default() -> Self {
        Self::MIN
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (year, month, day) = self.date();
        let (hour, minute, second) = self.time();
        write!(formatter, "{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
    }
}

/// A time as exactly as a volume records it: exFAT adds hundredths of a second, and the time zone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Moment {
    /// The wall-clock time, in steps of two seconds.
    pub stamp: Timestamp,
    /// Hundredths of a second after that: 0 to 199.
    pub centiseconds: u8,
    /// Minutes that the wall clock was ahead of UTC, if that is recorded.
    pub utc_offset: Option<i16>,
}

impl Moment {
    /// Hundredths of a second since 1970 in UTC. A moment without a zone is taken to be `assumed_offset` minutes ahead.
    pub(crate) fn utc_centiseconds(self, assumed_offset: i16) -> i64 {
        let (hour, minute, second) = self.stamp.time();
        let local_minutes = days_since_1970(self.stamp.date()) * MINUTES_PER_DAY + i64::from(hour * 60 + minute);
        let minutes = local_minutes - i64::from(self.utc_offset.unwrap_or(assumed_offset));
        (minutes * 60 + i64::from(second)) * 100 + i64::from(self.centiseconds)
    }
}

impl From<Timestamp> for Moment {
    fn from(stamp: Timestamp) -> Self {
        Self { stamp, centiseconds: 0, utc_offset: None }
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (year, month, day) = self.stamp.date();
        let (hour, minute, second) = self.stamp.time();
        let second = second + u32::from(self.centiseconds / 100);
        write!(formatter, "{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_packed_as_the_specification_says_and_rounded_down() {
        let stamp = Timestamp::new((2024, 2, 29), (13, 37, 59));
        assert_eq!(stamp, Timestamp { date: 0x585D, time: 0x6CBD });
        assert_eq!(stamp.to_string(), "2024-02-29 13:37:58");
    }

    #[test]
    fn years_outside_the_range_become_its_ends() {
        assert_eq!(Timestamp::new((1970, 6, 6), (6, 6, 6)).to_string(), "1980-01-01 00:00:00");
        assert_eq!(Timestamp::new((2108, 1, 1), (0, 0, 0)).to_string(), "2107-12-31 23:59:58");
    }

    #[test]
    fn zeros_and_impossible_fields_are_no_time() {
        assert_eq!(Timestamp::decode(0x0021, 0), Some(Timestamp::MIN));
        for (date, time) in [(0, 0), (0x01A1, 0), (0x0020, 0), (0x0021, 24 << 11), (0x0021, 60 << 5), (0x0021, 30)] {
            assert_eq!(Timestamp::decode(date, time), None, "{date:#x} {time:#x}");
        }
    }

    #[test]
    fn a_moment_is_in_its_own_zone_or_else_in_the_assumed_one() {
        // 2000-02-29 12:00:00 UTC is 951,825,600 seconds after 1970.
        let noon = Moment::from(Timestamp::new((2000, 2, 29), (12, 0, 0)));
        assert_eq!(noon.utc_centiseconds(0), 95_182_560_000);
        assert_eq!(noon.utc_centiseconds(60), 95_182_200_000);
        assert_eq!(Moment { centiseconds: 150, utc_offset: Some(-60), ..noon }.utc_centiseconds(60), 95_182_920_150);
    }
}
