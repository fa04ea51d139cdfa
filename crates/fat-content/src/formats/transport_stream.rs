//! MPEG transport streams (ISO/IEC 13818-1): packets of 188 bytes, in AVCHD each after a time stamp of 4 bytes.
//!
//! The packets of each elementary stream count from 0 to 15, and some carry a clock. Both must continue.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{End, Strength, Verdict, Walk, require};
use crate::window::{Window, big_endian};

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    is_promised_by_name: false,
    special_extension: |window| (Continuity::new(window.some(0, 512))?.stride > PACKET).then_some("mts"),
    ..Descriptor::new(&[(Category::Video, "ts mts m2ts m2t tod")], |bytes| Continuity::new(bytes).is_some(), walk)
};

const PACKET: usize = 188;
const SYNC: u8 = 0x47;
const PROGRAM_TABLE: u16 = 0;
const SERVICE_TABLE: u16 = 0x11;
const NULL_PACKET: u16 = 0x1FFF;
const MAX_STREAMS: usize = 64;
/// In ticks of 90 kHz. The standard asks for a clock in every tenth of a second, and cheap devices send fewer.
const MAX_CLOCK_STEP: u64 = 63_000;

/// What the next packet of a stream has to continue.
#[derive(Clone)]
pub(crate) struct Continuity {
    /// The bytes from one packet to the next.
    pub stride: usize,
    streams: Vec<Stream>,
}

/// One elementary stream, after its last packet.
#[derive(Clone)]
struct Stream {
    id: u16,
    counter: u8,
    clock: Option<u64>,
    /// The last bytes of its last payload.
    ending: [u8; 8],
}

pub(crate) enum Fault {
    /// The bytes are no packet.
    NoPacket,
    /// It is a packet of another recording.
    Discontinuity,
}

impl Continuity {
    /// `None` unless the bytes start a recording: with a table of its programs or services.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let is_start = |&stride: &usize| {
            let bytes = bytes.get(stride - PACKET..).unwrap_or_default();
            matches!(*bytes, [SYNC, 0x40 | 0x60, id, ..] if [PROGRAM_TABLE, SERVICE_TABLE].contains(&id.into()))
                && [stride, 2 * stride].iter().all(|&at| bytes.get(at) == Some(&SYNC))
        };
        [PACKET, PACKET + 4].into_iter().find(is_start).map(|stride| Self { stride, streams: Vec::new() })
    }

    /// One that any packet of the same size continues.
    pub fn without_streams(&self) -> Self {
        Self { stride: self.stride, streams: Vec::new() }
    }

    pub fn stream_count(&self) -> usize {
        self.streams.len()
    }

    /// Whether fewer than `stride` bytes can be the start of a packet.
    pub fn can_start_packet(&self, bytes: &[u8]) -> bool {
        bytes.get(self.stride - PACKET).is_none_or(|byte| *byte == SYNC)
    }

    /// Takes the next `stride` bytes.
    pub fn accept(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        let packet = &bytes[self.stride - PACKET..];
        let (id, counter, has_payload) =
            (big_endian(&packet[1..3]) as u16 & NULL_PACKET, packet[3] & 15, packet[3] & 0x10 != 0);
        if packet[0] != SYNC || packet[1] & 0x80 != 0 || packet[3] & 0x30 == 0 {
            return Err(Fault::NoPacket);
        } else if id == NULL_PACKET {
            return Ok(());
        }
        let flags = if packet[3] & 0x20 != 0 && packet[4] > 0 { packet[5] } else { 0 };
        let clock = (flags & 0x10 != 0).then(|| big_endian(&packet[6..11]) >> 7);
        let has_room = self.streams.len() < MAX_STREAMS;
        let ending = std::array::from_fn(|index| packet[PACKET - 8 + index]);
        let Some(last) = self.streams.iter_mut().find(|stream| stream.id == id) else {
            self.streams.extend(has_room.then_some(Stream { id, counter, clock, ending }));
            return if has_room { Ok(()) } else { Err(Fault::NoPacket) };
        };
        let step = clock.zip(last.clock).map_or(0, |(now, before)| now.wrapping_sub(before) % (1 << 33));
        // A packet may be sent twice (section 2.4.3.3). Filling proves nothing, since other recordings have it too.
        let is_duplicate = || counter == last.counter && ending == last.ending && ending != [ending[0]; 8];
        let continues = !has_payload || counter == (last.counter + 1) % 16 || is_duplicate();
        let is_announced = flags & 0x80 != 0;
        if !is_announced && (!continues || step > MAX_CLOCK_STEP) {
            return Err(Fault::Discontinuity);
        }
        last.clock = clock.or(last.clock);
        if has_payload {
            (last.counter, last.ending) = (counter, ending);
        }
        Ok(())
    }
}

fn walk(window: &mut Window) -> Walk {
    let mut continuity = Continuity::new(window.some(0, 512)).ok_or(Verdict::Broken { good: 0, at: 4 })?;
    let (stride, mut at) = (continuity.stride, 0);
    while window.from(at, stride).is_ok_and(|bytes| continuity.accept(bytes).is_ok()) {
        window.embed(at);
        (window.good, at) = (at, at + stride as u64);
    }
    window.end = End::LastPacket(window.good);
    require(at > 0, 0, 4).map(|()| (at, Strength::Anchored))
}

#[cfg(test)]
pub(crate) mod tests {
    /// A table, and then so many packets of one stream, whose payload is `filler`.
    pub fn recording(packets: usize, first_counter: usize, filler: u8) -> Vec<u8> {
        let packet = |header: [u8; 4]| [&header[..], &[filler; 184]].concat();
        let video =
            (first_counter..first_counter + packets).flat_map(|index| packet([0x47, 1, 0, 0x10 | (index % 16) as u8]));
        packet([0x47, 0x40, 0, 0x10]).into_iter().chain(video).collect()
    }

    #[test]
    fn a_packet_may_be_sent_twice() {
        let mut stream = recording(5, 0, 1);
        *stream.last_mut().unwrap() = 9;
        stream.extend_from_within(5 * 188..);
        crate::formats::assert_delimited(&stream, "ts");
        *stream.last_mut().unwrap() = 8;
        let verdict = crate::Format::TransportStream.examine(&&stream[..], false);
        assert!(matches!(verdict, crate::Verdict::Whole { length: 1128, .. }));
    }

    #[test]
    fn a_stream_ends_where_its_counters_do_not_continue() {
        let stream = recording(20, 0, 1);
        crate::formats::assert_delimited(&stream, "ts");
        let two = [&stream[..], &recording(5, 9, 2)[188..]].concat();
        assert!(matches!(
            crate::Format::TransportStream.examine(&&two[..], false),
            crate::Verdict::Whole { length: 3948, .. }
        ));
    }
}
