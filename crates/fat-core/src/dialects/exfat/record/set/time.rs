//! The times in a file entry (sections 7.4.8 to 7.4.10).

use zerocopy::little_endian::U32;

use crate::model::entry::time::{Moment, Timestamp};

const OFFSET_VALID: u8 = 0x80;
/// `OffsetFromUtc` counts quarters of an hour.
const MINUTES_PER_STEP: i16 = 15;
const MAX_CENTISECONDS: u8 = 199;

/// The three fields that hold one time.
pub(super) struct StoredTime {
    pub stamp: U32,
    pub centiseconds: u8,
    pub utc_offset: u8,
}

pub(super) fn decode_moment(stamp: U32, centiseconds: u8, utc_offset: u8) -> Option<Moment> {
    let date = (stamp.get() >> 16) as u16;
    let time = stamp.get() as u16;
    Some(Moment {
        stamp: Timestamp::decode(date, time)?,
        centiseconds: centiseconds.min(MAX_CENTISECONDS),
        utc_offset: decode_utc_offset(utc_offset),
    })
}

fn decode_utc_offset(field: u8) -> Option<i16> {
    if field & OFFSET_VALID == 0 {
        return None;
    }
    // The low seven bits are a signed number. The two shifts extend its sign.
    let steps = ((field << 1) as i8) >> 1;
    Some(i16::from(steps) * MINUTES_PER_STEP)
}

/// A missing time is stored as the earliest one.
pub(super) fn encode_moment(moment: Option<Moment>) -> StoredTime {
    let Moment { stamp, centiseconds, utc_offset } = moment.unwrap_or_default();
    let utc_offset = match utc_offset {
        Some(minutes) if minutes % MINUTES_PER_STEP == 0 => (minutes / MINUTES_PER_STEP) as u8 | OFFSET_VALID,
        _ => 0,
    };
    let stamp = (u32::from(stamp.date) << 16) | u32::from(stamp.time);
    StoredTime { stamp: stamp.into(), centiseconds, utc_offset }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_offset_from_utc_counts_quarters_of_an_hour_with_a_sign() {
        let expected = [None, Some(0), Some(15), Some(15 * 60 + 45), Some(-16 * 60), Some(-15)];
        assert_eq!([0x04, 0x80, 0x81, 0xBF, 0xC0, 0xFF].map(decode_utc_offset), expected);
        let stored =
            |minutes| encode_moment(Some(Moment { utc_offset: Some(minutes), ..Moment::default() })).utc_offset;
        assert_eq!([60, -300, 20].map(stored), [0x84, 0xEC, 0]);
    }
}
