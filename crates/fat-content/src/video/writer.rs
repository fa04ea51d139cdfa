//! Writes the start of a new MP4 or QuickTime file: its type, its index, and the header of its media.

use super::codec::Sequence;
use super::movie::Track;

/// A track with the settings of another, and samples of its own.
pub(crate) struct NewTrack<'a> {
    pub like: &'a Track,
    /// The offset in the media, and the number of samples, of each chunk.
    pub chunks: Vec<(u64, u32)>,
    /// The size of each sample, unless all have the fixed one.
    pub sizes: Vec<u32>,
    /// The numbers, from 1, of the frames at which a player can start.
    pub key_frames: Vec<u32>,
}

const MOVIE_TIMESCALE: u32 = 1000;
const IDENTITY: [u32; 9] = [1 << 16, 0, 0, 0, 1 << 16, 0, 0, 0, 1 << 30];

fn words(values: impl IntoIterator<Item = u32>) -> Vec<u8> {
    values.into_iter().flat_map(u32::to_be_bytes).collect()
}

fn boxed(name: &[u8; 4], parts: &[&[u8]]) -> Vec<u8> {
    let contents = parts.concat();
    [&words([contents.len() as u32 + 8]), &name[..], &contents].concat()
}

/// A track for H.264 whose settings were found in the stream. Its rate is unknown, and taken as 30 pictures a second.
pub(crate) fn h264_track(sequence: &[u8], picture: &[u8]) -> Option<Track> {
    let Sequence { width, height, .. } = Sequence::parse(sequence)?;
    let length = |unit: &[u8]| (unit.len() as u16).to_be_bytes();
    let settings = boxed(
        b"avcC",
        &[&[1], sequence.get(1..4)?, &[0xFF, 0xE1], &length(sequence), sequence, &[1], &length(picture), picture],
    );
    let fields = words([0, 1, 0, 0, 0, 0, width << 16 | height, 72 << 16, 72 << 16, 0]);
    let entry = boxed(b"avc1", &[&fields, &[0, 1], &[0; 32], &[0, 24, 0xFF, 0xFF], &settings]);
    Some(Track {
        id: 1,
        handler: *b"vide",
        description: [words([0, 1]), entry].concat(),
        geometry: words(IDENTITY.into_iter().chain([width << 16, height << 16])),
        timescale: 30_000,
        sample_duration: 1000,
        fixed_size: 0,
        chunks: Vec::new(),
        frames: Vec::new(),
    })
}

impl NewTrack<'_> {
    fn samples(&self) -> u32 {
        self.chunks.iter().fold(0, |sum, (_, samples)| sum.saturating_add(*samples))
    }

    fn ticks(&self) -> u32 {
        self.samples().saturating_mul(self.like.sample_duration.max(1))
    }

    fn duration(&self) -> u32 {
        (u64::from(self.ticks()) * u64::from(MOVIE_TIMESCALE) / u64::from(self.like.timescale.max(1))) as u32
    }

    fn encode(&self, number: u32, media_start: u64) -> Vec<u8> {
        let (like, is_video, count) = (self.like, &self.like.handler == b"vide", self.chunks.len() as u32);
        let groups = (1..).zip(&self.chunks).flat_map(|(chunk, (_, samples))| [chunk, *samples, 1]);
        let offsets: Vec<u8> =
            self.chunks.iter().flat_map(|(offset, _)| (media_start + offset).to_be_bytes()).collect();
        let key_frames = boxed(b"stss", &[&words([0, self.key_frames.len() as u32]), &words(self.key_frames.clone())]);
        let tables = [
            boxed(b"stsd", &[&like.description]),
            boxed(b"stts", &[&words([0, 1, self.samples(), like.sample_duration.max(1)])]),
            if is_video { key_frames } else { Vec::new() },
            boxed(b"stsc", &[&words([0, count]), &words(groups)]),
            boxed(
                b"stsz",
                &[&words([0, if is_video { 0 } else { like.fixed_size }, self.samples()]), &words(self.sizes.clone())],
            ),
            boxed(b"co64", &[&words([0, count]), &offsets]),
        ];
        let kind = if is_video { boxed(b"vmhd", &[&words([1, 0, 0])]) } else { boxed(b"smhd", &[&[0; 8]]) };
        let location = boxed(b"dinf", &[&boxed(b"dref", &[&words([0, 1]), &boxed(b"url ", &[&words([1])])])]);
        let media = [
            boxed(b"mdhd", &[&words([0, 0, 0, like.timescale, self.ticks(), 0x55C4 << 16])]),
            boxed(b"hdlr", &[&[0; 8], &like.handler, &[0; 13]]),
            boxed(b"minf", &[&kind, &location, &boxed(b"stbl", &[&tables.concat()])]),
        ];
        let header = words([3, 0, 0, number, 0, self.duration(), 0, 0, 0, if is_video { 0 } else { 1 << 24 }]);
        boxed(b"trak", &[&boxed(b"tkhd", &[&header, &like.geometry]), &boxed(b"mdia", &[&media.concat()])])
    }
}

/// All that comes before `media_length` bytes of media. `file_type` is the whole `ftyp` box, or empty.
pub(crate) fn header(file_type: &[u8], tracks: &[NewTrack], media_length: u64) -> Vec<u8> {
    let with_media_at = |media_start: u64| {
        let duration = tracks.iter().map(NewTrack::duration).max().unwrap_or(0);
        let fields =
            [0, 0, 0, MOVIE_TIMESCALE, duration, 1 << 16, 1 << 24, 0, 0].into_iter().chain(IDENTITY).chain([0; 6]);
        let movie = boxed(b"mvhd", &[&words(fields.chain([tracks.len() as u32 + 1]))]);
        let tracks: Vec<u8> = (1..).zip(tracks).flat_map(|(number, track)| track.encode(number, media_start)).collect();
        [file_type, &boxed(b"moov", &[&movie, &tracks]), b"\0\0\0\x01mdat", &(media_length + 16).to_be_bytes()].concat()
    };
    with_media_at(with_media_at(0).len() as u64)
}
