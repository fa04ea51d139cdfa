//! The clock and random numbers, which `fat-core` has no access to.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use chrono::{DateTime, Datelike, Local, NaiveDate, NaiveDateTime, TimeDelta, TimeZone, Timelike, Utc};
use fat_core::{Moment, Timestamp};

use crate::refusal;

/// What `mkfs.fat --invariant` takes for the present: 2015-03-14 09:26:53 UTC.
const INVARIANT_EPOCH: i64 = 1_426_325_213;

/// Converts between the host's instants and FAT's wall-clock times: in local time, or reproducibly in UTC.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// The fixed present of a reproducible run.
    epoch: Option<i64>,
}

impl Clock {
    /// Reproducible if `SOURCE_DATE_EPOCH` is set or `is_invariant`.
    pub fn new(is_invariant: bool) -> Result<Self> {
        let Some(text) = std::env::var_os("SOURCE_DATE_EPOCH").filter(|text| !text.is_empty()) else {
            return Ok(Self { epoch: is_invariant.then_some(INVARIANT_EPOCH) });
        };
        let epoch = text.to_str().and_then(|text| text.trim().parse().ok());
        epoch.map(|epoch| Self { epoch: Some(epoch) }).ok_or_else(|| {
            refusal(format!("SOURCE_DATE_EPOCH is {text:?}"), "seconds since 1970, as date +%s prints them")
        })
    }

    /// Whether nothing may depend on the time, the time zone or chance.
    pub fn is_reproducible(self) -> bool {
        self.epoch.is_some()
    }

    /// The present.
    pub fn now(self) -> Timestamp {
        self.stamp(self.epoch.unwrap_or_else(|| Utc::now().timestamp()))
    }

    /// The stamp for so many seconds since 1970. A reproducible run has none later than its present.
    pub fn stamp(self, seconds: i64) -> Timestamp {
        self.moment(seconds, 0).stamp
    }

    /// The present, as exactly as exFAT can hold it.
    pub fn present(self) -> Moment {
        let now = Utc::now();
        self.moment(self.epoch.unwrap_or(now.timestamp()), now.timestamp_subsec_nanos())
    }

    /// Like [`Clock::stamp`], as exactly as exFAT can hold it. A reproducible run keeps whole seconds, as archives do.
    pub fn moment(self, seconds: i64, nanoseconds: u32) -> Moment {
        // Far enough beyond FAT's years to be clamped, and within chrono's.
        let instant = DateTime::from_timestamp(seconds.min(self.epoch.unwrap_or(i64::MAX)).clamp(0, 1 << 33), 0)
            .unwrap_or_default();
        let wall =
            if self.is_reproducible() { instant.naive_utc() } else { instant.with_timezone(&Local).naive_local() };
        let mut moment = Moment::from(Timestamp::new(
            (wall.year(), wall.month(), wall.day()),
            (wall.hour(), wall.minute(), wall.second()),
        ));
        if moment.stamp.date().0 == wall.year() {
            let fraction = if self.is_reproducible() { 0 } else { (nanoseconds / 10_000_000).min(99) };
            moment.centiseconds = (wall.second() % 2 * 100 + fraction) as u8;
        }
        moment.utc_offset = Some((wall - instant.naive_utc()).num_minutes() as i16);
        moment
    }

    /// The same instant in local time.
    pub fn to_local(moment: Moment) -> Moment {
        let since_epoch =
            Self::instant_of(moment).and_then(|instant| instant.duration_since(SystemTime::UNIX_EPOCH).ok());
        since_epoch.map_or(moment, |since| Self { epoch: None }.moment(since.as_secs() as i64, since.subsec_nanos()))
    }

    /// The seconds since 1970 that [`Clock::stamp`] turns into this stamp.
    pub fn seconds_of(self, stamp: Timestamp) -> i64 {
        let mut moment = Moment::from(stamp);
        moment.utc_offset = self.is_reproducible().then_some(0);
        Self::instant_of(moment)
            .and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok())
            .map_or(0, |duration| duration.as_secs() as i64)
    }

    /// The instant that a moment stands for: by its own time zone if it has one, and else in local time.
    pub fn instant_of(moment: Moment) -> Option<SystemTime> {
        let in_zone = |minutes: i16| {
            let seconds = wall_clock(moment.stamp)?.and_utc().timestamp() - 60 * i64::from(minutes);
            Some(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.try_into().ok()?))
        };
        Some(
            moment.utc_offset.map_or_else(|| Self::instant(moment.stamp), in_zone)?
                + Duration::from_millis(10 * u64::from(moment.centiseconds)),
        )
    }

    /// The instant that a stamp stands for in local time; `None` for a day that does not exist.
    pub fn instant(stamp: Timestamp) -> Option<SystemTime> {
        let wall = wall_clock(stamp)?;
        // A camera that knows no summer time stamps the hour that does not exist.
        let instant = [wall, wall + TimeDelta::hours(1)]
            .iter()
            .find_map(|naive_date_time| Local.from_local_datetime(naive_date_time).earliest())?;
        Some(SystemTime::UNIX_EPOCH + Duration::from_secs(instant.timestamp().try_into().ok()?))
    }
}

fn wall_clock(stamp: Timestamp) -> Option<NaiveDateTime> {
    let ((year, month, day), (hour, minute, second)) = (stamp.date(), stamp.time());
    NaiveDate::from_ymd_opt(year, month, day)?.and_hms_opt(hour, minute, second)
}

/// Random bytes for identifiers, which have to differ but are no secret.
///
/// The keys of `RandomState` come from the system without a wait for entropy, which early in a boot may never come.
pub fn random<const N: usize>() -> [u8; N] {
    let (keys, now) = (RandomState::new(), std::time::SystemTime::now());
    std::array::from_fn(|index| keys.hash_one((now, index)) as u8)
}
