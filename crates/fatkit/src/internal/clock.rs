//! The clock and random numbers, which `fat-core` has no access to.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, SystemTime};

use chrono::{DateTime, Datelike, Local, NaiveDate, NaiveDateTime, TimeDelta, TimeZone, Timelike, Utc};
use fat_core::{Moment, Timestamp};

use super::refusal;
use crate::Result;

/// What `mkfs.fat --invariant` takes for the present: 2015-03-14 09:26:53 UTC.
const INVARIANT_EPOCH: i64 = 1_426_325_213;
/// This is beyond the last year of FAT, which then clamps it, and within the years of chrono.
const LATEST_SECOND: i64 = 1 << 33;
const NANOSECONDS_PER_CENTISECOND: u32 = 10_000_000;

/// Converts between the host's instants and FAT's wall-clock times: in local time, or reproducibly in UTC.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// The fixed present of a reproducible run.
    epoch: Option<i64>,
}

impl Clock {
    /// The clock is reproducible if `SOURCE_DATE_EPOCH` is set.
    pub fn from_environment() -> Result<Self> {
        let text = std::env::var_os("SOURCE_DATE_EPOCH").unwrap_or_default();
        if text.is_empty() {
            return Ok(Self { epoch: None });
        }
        match text.to_str().and_then(|text| text.trim().parse().ok()) {
            Some(epoch) => Ok(Self { epoch: Some(epoch) }),
            None => {
                Err(refusal(format!("SOURCE_DATE_EPOCH is {text:?}"), "seconds since 1970, as date +%s prints them"))
            }
        }
    }

    /// The clock is always reproducible. `SOURCE_DATE_EPOCH` can give it another present.
    pub fn invariant() -> Result<Self> {
        let epoch = Self::from_environment()?.epoch.unwrap_or(INVARIANT_EPOCH);
        Ok(Self { epoch: Some(epoch) })
    }

    /// Whether nothing may depend on the time, the time zone or chance.
    pub fn is_reproducible(self) -> bool {
        self.epoch.is_some()
    }

    /// The present.
    pub fn now(self) -> Timestamp {
        self.present().stamp
    }

    /// The present, as exactly as exFAT can hold it.
    pub fn present(self) -> Moment {
        let now = Utc::now();
        self.moment(self.epoch.unwrap_or(now.timestamp()), now.timestamp_subsec_nanos())
    }

    /// The moment so long after 1970. A reproducible run has none later than its present, and keeps whole seconds, as
    /// archives do.
    pub fn moment(self, seconds: i64, nanoseconds: u32) -> Moment {
        let seconds = seconds.min(self.epoch.unwrap_or(i64::MAX)).clamp(0, LATEST_SECOND);
        let instant = DateTime::from_timestamp(seconds, 0).unwrap_or_default();
        let wall =
            if self.is_reproducible() { instant.naive_utc() } else { instant.with_timezone(&Local).naive_local() };
        let date = (wall.year(), wall.month(), wall.day());
        let time = (wall.hour(), wall.minute(), wall.second());
        let mut moment = Moment::from(Timestamp::new(date, time));
        let (stored_year, ..) = moment.stamp.date();
        // A time that was clamped to FAT's years has no fraction.
        if stored_year == wall.year() {
            let fraction = if self.is_reproducible() { 0 } else { (nanoseconds / NANOSECONDS_PER_CENTISECOND).min(99) };
            moment.centiseconds = (wall.second() % 2 * 100 + fraction) as u8;
        }
        moment.utc_offset = Some((wall - instant.naive_utc()).num_minutes() as i16);
        moment
    }

    /// Like [`Clock::moment`], for a time of the host.
    pub fn moment_of(self, time: SystemTime) -> Moment {
        let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        self.moment(since_1970.as_secs() as i64, since_1970.subsec_nanos())
    }

    /// The same instant in local time.
    pub fn to_local(moment: Moment) -> Moment {
        match Self::instant_of(moment) {
            Some(instant) => Self { epoch: None }.moment_of(instant),
            None => moment,
        }
    }

    /// The seconds since 1970 that [`Clock::moment`] turns into this stamp.
    pub fn seconds_of(self, stamp: Timestamp) -> i64 {
        let mut moment = Moment::from(stamp);
        moment.utc_offset = self.is_reproducible().then_some(0);
        Self::instant_of(moment)
            .and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok())
            .map_or(0, |duration| duration.as_secs() as i64)
    }

    /// The instant that a moment stands for: by its own time zone if it has one, and else in local time.
    pub fn instant_of(moment: Moment) -> Option<SystemTime> {
        let whole_seconds = match moment.utc_offset {
            Some(minutes) => after_1970(wall_clock(moment.stamp)?.and_utc().timestamp() - 60 * i64::from(minutes))?,
            None => Self::instant(moment.stamp)?,
        };
        Some(whole_seconds + Duration::from_millis(10 * u64::from(moment.centiseconds)))
    }

    /// The instant that a stamp stands for in local time; `None` for a day that does not exist.
    pub fn instant(stamp: Timestamp) -> Option<SystemTime> {
        let wall = wall_clock(stamp)?;
        // A camera that knows no summer time stamps the hour that does not exist.
        let candidates = [wall, wall + TimeDelta::hours(1)];
        let instant = candidates.iter().find_map(|candidate| Local.from_local_datetime(candidate).earliest())?;
        after_1970(instant.timestamp())
    }
}

fn after_1970(seconds: i64) -> Option<SystemTime> {
    Some(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.try_into().ok()?))
}

fn wall_clock(stamp: Timestamp) -> Option<NaiveDateTime> {
    let (year, month, day) = stamp.date();
    let (hour, minute, second) = stamp.time();
    NaiveDate::from_ymd_opt(year, month, day)?.and_hms_opt(hour, minute, second)
}

/// Random bytes for identifiers, which have to differ but are no secret.
///
/// The keys of `RandomState` come from the system without a wait for entropy, which early in a boot may never come.
pub fn random<const N: usize>() -> [u8; N] {
    let keys = RandomState::new();
    let now = SystemTime::now();
    std::array::from_fn(|index| keys.hash_one((now, index)) as u8)
}
