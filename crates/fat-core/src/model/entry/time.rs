//! Dates and times in directory entries ("Date and Time Encoding").

use std::fmt;

/// A wall-clock time as FAT stores it: 1980 to 2107, in steps of two seconds, with no time zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    pub(crate) date: u16,
    pub(crate) time: u16,
}

const EPOCH_YEAR: i32 = 1980;

impl Timestamp {
    /// 1980-01-01 00:00:00.
    pub const MIN: Self = Self { date: 1 << 5 | 1, time: 0 };
    const MAX: Self = Self { date: 127 << 9 | 12 << 5 | 31, time: 23 << 11 | 59 << 5 | 29 };

    /// Clamps to the years that FAT can hold, and rounds down to an even second.
    pub fn new((year, month, day): (i32, u32, u32), (hour, minute, second): (u32, u32, u32)) -> Self {
        match year.saturating_sub(EPOCH_YEAR) {
            ..0 => Self::MIN,
            128.. => Self::MAX,
            years => Self {
                date: ((years as u32) << 9 | month.clamp(1, 12) << 5 | day.clamp(1, 31)) as u16,
                time: (hour.min(23) << 11 | minute.min(59) << 5 | (second.min(59) / 2)) as u16,
            },
        }
    }

    /// `None` for the zeros of a writer without a clock, and for impossible values.
    pub(crate) fn decode(date: u16, time: u16) -> Option<Self> {
        let stamp = Self { date, time };
        let ((_, month, day), (hour, minute, second)) = (stamp.date(), stamp.time());
        ((1..=12).contains(&month) && day > 0 && hour < 24 && minute < 60 && second < 60).then_some(stamp)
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
        let ((year, month, day), (hour, minute, second)) = (self.date(), self.time());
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
        let ((year, month, day), (hour, minute, second)) = (self.stamp.date(), self.stamp.time());
        // The years start in March here, so that a leap day is the last day of its year.
        let (year, month) = if month <= 2 { (year - 1, month + 9) } else { (year, month - 3) };
        let days = i64::from(365 * year + year / 4 - year / 100 + year / 400) + i64::from((153 * month + 2) / 5 + day)
            - 719_469;
        let minutes =
            days * 1440 + i64::from(hour * 60 + minute) - i64::from(self.utc_offset.unwrap_or(assumed_offset));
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
        let ((year, month, day), (hour, minute, second)) = (self.stamp.date(), self.stamp.time());
        let second = second + u32::from(self.centiseconds / 100);
        write!(formatter, "{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
    }
}
