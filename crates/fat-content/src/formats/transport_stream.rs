//! MPEG transport streams (ISO/IEC 13818-1): packets of 188 bytes, in AVCHD each after a time stamp of 4 bytes.
//!
//! The packets of each elementary stream count from 0 to 15, and some carry a clock. Both must continue.

use crate::descriptor::{Category, Descriptor, SIGNATURE_BYTES};
use crate::verdict::{End, Strength, Verdict, Walk, require};
use crate::window::{Window, big_endian};

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    is_promised_by_name: false,
    special_extension,
    ..Descriptor::new(&[(Category::Video, "ts mts m2ts m2t tod")], |bytes| Continuity::new(bytes).is_some(), walk)
};

const PACKET: usize = 188;
const TIME_STAMP_BYTES: usize = 4;
const SYNC: u8 = 0x47;
const PROGRAM_TABLE: u16 = 0;
const SERVICE_TABLE: u16 = 0x11;
const NULL_PACKET: u16 = 0x1FFF;
const MAX_STREAMS: usize = 64;
/// The clock has 33 bits, and wraps around.
const CLOCK_PERIOD: u64 = 1 << 33;
/// This counts in ticks of 90 kHz. The standard asks for a clock in every tenth of a second, and cheap devices send
/// fewer.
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

/// What one packet says (sections 2.4.3.2 and 2.4.3.4).
struct Packet {
    /// The state of its stream after it.
    stream: Stream,
    has_payload: bool,
    /// Whether it announces that the counter or the clock does not continue.
    announces_break: bool,
}

impl Packet {
    /// Returns `None` if the bytes are no packet, or one that is marked as wrong.
    #[inline]
    fn parse(bytes: &[u8]) -> Option<Self> {
        const HAS_ERROR: u8 = 0x80;
        const HAS_ADAPTATION: u8 = 0x20;
        const HAS_PAYLOAD: u8 = 0x10;
        const ANNOUNCES_BREAK: u8 = 0x80;
        const HAS_CLOCK: u8 = 0x10;
        let bytes: &[u8; PACKET] = bytes.first_chunk()?;
        let control = bytes[3];
        if bytes[0] != SYNC || bytes[1] & HAS_ERROR != 0 || control & (HAS_ADAPTATION | HAS_PAYLOAD) == 0 {
            return None;
        }
        let adaptation_flags = if control & HAS_ADAPTATION != 0 && bytes[4] > 0 { bytes[5] } else { 0 };
        let stream = Stream {
            id: big_endian(&bytes[1..3]) as u16 & NULL_PACKET,
            counter: control & 15,
            clock: (adaptation_flags & HAS_CLOCK != 0).then(|| big_endian(&bytes[6..11]) >> 7),
            ending: *bytes.last_chunk()?,
        };
        Some(Self {
            stream,
            has_payload: control & HAS_PAYLOAD != 0,
            announces_break: adaptation_flags & ANNOUNCES_BREAK != 0,
        })
    }

    fn continues(&self, last: &Stream) -> bool {
        let own = &self.stream;
        if let Some(now) = own.clock
            && let Some(before) = last.clock
            && now.wrapping_sub(before) % CLOCK_PERIOD > MAX_CLOCK_STEP
        {
            return false;
        }
        // A packet may be sent twice (section 2.4.3.3). Filling proves nothing, since other recordings have it too.
        let is_duplicate =
            || own.counter == last.counter && own.ending == last.ending && own.ending != [own.ending[0]; 8];
        !self.has_payload || own.counter == (last.counter + 1) % 16 || is_duplicate()
    }
}

impl Continuity {
    /// Returns `None` unless the bytes start a recording, with a table of its programs or services.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let is_start = |&stride: &usize| {
            let bytes = bytes.get(stride - PACKET..).unwrap_or_default();
            matches!(*bytes, [SYNC, 0x40 | 0x60, id, ..] if [PROGRAM_TABLE, SERVICE_TABLE].contains(&id.into()))
                && [stride, 2 * stride].iter().all(|&at| bytes.get(at) == Some(&SYNC))
        };
        let stride = [PACKET, PACKET + TIME_STAMP_BYTES].into_iter().find(is_start)?;
        Some(Self { stride, streams: Vec::new() })
    }

    /// Returns one that any packet of the same size continues.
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
        let packet = Packet::parse(&bytes[self.stride - PACKET..]).ok_or(Fault::NoPacket)?;
        if packet.stream.id == NULL_PACKET {
            return Ok(());
        }
        let Some(last) = self.streams.iter_mut().find(|stream| stream.id == packet.stream.id) else {
            if self.streams.len() >= MAX_STREAMS {
                return Err(Fault::NoPacket);
            }
            self.streams.push(packet.stream);
            return Ok(());
        };
        if !packet.announces_break && !packet.continues(last) {
            return Err(Fault::Discontinuity);
        }
        last.clock = packet.stream.clock.or(last.clock);
        if packet.has_payload {
            last.counter = packet.stream.counter;
            last.ending = packet.stream.ending;
        }
        Ok(())
    }
}

fn special_extension(window: &mut Window) -> Option<&'static str> {
    let has_time_stamps = Continuity::new(window.at_most(0, SIGNATURE_BYTES))?.stride > PACKET;
    has_time_stamps.then_some("mts")
}

fn walk(window: &mut Window) -> Walk {
    let mut continuity =
        Continuity::new(window.at_most(0, SIGNATURE_BYTES)).ok_or(Verdict::Broken { good: 0, at: 4 })?;
    let mut at = 0;
    while let Ok(bytes) = window.at_least(at, continuity.stride)
        && continuity.accept(bytes).is_ok()
    {
        window.note_embedded(at);
        window.good = at;
        at += continuity.stride as u64;
    }
    window.end = End::LastPacket(window.good);
    require(at > 0, 0, 4)?;
    Ok((at, Strength::Anchored))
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
