//! Counts the blocks in a sequential JPEG scan (T.81, annex F), without computing a single pixel.

/// The second byte of the markers that the decoder and the walker tell apart (T.81, table B.1).
pub(crate) mod marker {
    pub const BASELINE_FRAME: u8 = 0xC0;
    pub const EXTENDED_FRAME: u8 = 0xC1;
    pub const HUFFMAN_TABLES: u8 = 0xC4;
    pub const FIRST_RESTART: u8 = 0xD0;
    pub const LAST_RESTART: u8 = 0xD7;
    pub const END_OF_IMAGE: u8 = 0xD9;
    pub const START_OF_SCAN: u8 = 0xDA;
    pub const RESTART_INTERVAL: u8 = 0xDD;
    pub const APPLICATION_2: u8 = 0xE2;
    pub const COMMENT: u8 = 0xFE;
    pub const FILL: u8 = 0xFF;

    /// Whether this byte may follow 0xFF inside coded pixels.
    #[inline]
    pub fn is_within_scan(byte: u8) -> bool {
        matches!(byte, 0 | FIRST_RESTART..=LAST_RESTART)
    }
}

/// A table starts with the number of its codes of each length, up to this one.
const MAX_CODE_BITS: usize = 16;
/// There are four tables for the first coefficient of a block, and then four for the others.
const FIRST_AC_TABLE: usize = 4;
const BLOCK_SIDE: u64 = 8;
const COEFFICIENTS: u8 = 64;
const END_OF_BLOCK: u8 = 0;
/// Some cameras pad the scan with so many bytes of anything, or with any number of zeros.
const MAX_PADDING: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Valid,
    /// A code at this byte is impossible.
    Fault(usize),
    /// The codes are possible, but there are too few or too many.
    Miscounted,
    /// It is progressive, or lacks its tables.
    Unknown,
}

/// For each 16 bits, the length and the value of the code that they start with. The length is 0 if there is none.
type Codes = Vec<(u8, u8)>;

struct Component {
    blocks_per_unit: u8,
    dc_codes: Codes,
    ac_codes: Codes,
}

/// A scan is a series of units, and each unit has some blocks of each component.
struct Scan {
    units: u64,
    components: Vec<Component>,
}

/// How many blocks a component has in a unit of an interleaved scan.
#[derive(Clone, Copy)]
struct Sampling {
    across: u8,
    down: u8,
}

impl Sampling {
    fn of([_id, factors, _quantisation]: &[u8; 3]) -> Self {
        Self { across: factors >> 4, down: factors & 15 }
    }
}

#[derive(Default)]
pub(crate) struct Decoder {
    /// Each Huffman table as it is stored: its counts, and then its values.
    tables: [Vec<u8>; 8],
    frame_header: Vec<u8>,
    scan_header: Vec<u8>,
    restart_interval: u64,
}

impl Decoder {
    /// Takes note of a segment.
    pub fn note(&mut self, marker: u8, body: &[u8]) {
        match (marker, body) {
            (marker::BASELINE_FRAME | marker::EXTENDED_FRAME, _) => self.frame_header = body.into(),
            (marker::START_OF_SCAN, _) => self.scan_header = body.into(),
            (marker::RESTART_INTERVAL, &[high, low]) => self.restart_interval = u16::from_be_bytes([high, low]).into(),
            (marker::HUFFMAN_TABLES, _) => self.note_tables(body),
            _ => {}
        }
    }

    fn note_tables(&mut self, mut body: &[u8]) {
        while let [selector, rest @ ..] = body {
            let Some(counts) = rest.get(..MAX_CODE_BITS) else { return };
            let values: usize = counts.iter().map(|&count| usize::from(count)).sum();
            let Some((table, next)) = rest.split_at_checked(MAX_CODE_BITS + values) else { return };
            let class = usize::from(selector >> 4 & 1);
            self.tables[class * FIRST_AC_TABLE + usize::from(selector & 3)] = table.into();
            body = next;
        }
    }

    fn codes(&self, table: usize) -> Option<Codes> {
        const ALL: usize = 1 << MAX_CODE_BITS;
        let (counts, values) = self.tables[table].split_at_checked(MAX_CODE_BITS)?;
        let lengths = (1..=16u8).zip(counts).flat_map(|(length, &count)| std::iter::repeat_n(length, count.into()));
        let mut codes = Vec::new();
        for (length, &value) in lengths.zip(values) {
            codes.resize((codes.len() + (ALL >> length)).min(ALL), (length, value));
        }
        codes.resize(ALL, (0, 0));
        Some(codes)
    }

    fn scan(&self) -> Option<Scan> {
        let (&[_precision, height_high, height_low, width_high, width_low, _count], rest) =
            self.frame_header.split_first_chunk()?;
        let (frame_components, _) = rest.as_chunks::<3>();
        let (&count, rest) = self.scan_header.split_first()?;
        let (scan_components, _) = rest.as_chunks::<2>();
        if !(1..=4).contains(&count) {
            return None;
        }

        // In a scan of one component, a unit is one block. The sampling then tells how many units there are.
        let is_interleaved = count > 1;
        let mut scale = Sampling { across: 1, down: 1 };
        let mut components = Vec::new();
        for [id, tables] in scan_components.get(..usize::from(count))? {
            let sampling = Sampling::of(frame_components.iter().find(|[own_id, ..]| own_id == id)?);
            let blocks = sampling.across * sampling.down;
            if blocks == 0 {
                return None;
            }
            if !is_interleaved {
                scale = sampling;
            }
            components.push(Component {
                blocks_per_unit: if is_interleaved { blocks } else { 1 },
                dc_codes: self.codes(usize::from(tables >> 4 & 3))?,
                ac_codes: self.codes(FIRST_AC_TABLE + usize::from(tables & 3))?,
            });
        }

        let most_across = frame_components.iter().map(|component| Sampling::of(component).across).max()?;
        let most_down = frame_components.iter().map(|component| Sampling::of(component).down).max()?;
        let width = u64::from(u16::from_be_bytes([width_high, width_low]));
        let height = u64::from(u16::from_be_bytes([height_high, height_low]));
        let columns = (width * u64::from(scale.across)).div_ceil(BLOCK_SIDE * u64::from(most_across));
        let rows = (height * u64::from(scale.down)).div_ceil(BLOCK_SIDE * u64::from(most_down));
        let units = columns * rows;
        (units > 0).then_some(Scan { units, components })
    }

    pub fn decode(&self, bytes: &[u8]) -> Outcome {
        let Some(scan) = self.scan() else { return Outcome::Unknown };
        let mut bits = Bits { bytes, at: 0, word: 0, count: 0 };
        for unit in 0..scan.units {
            let is_restart = unit > 0 && unit.is_multiple_of(self.restart_interval);
            let has_marker = !is_restart || bits.restart((unit / self.restart_interval - 1) as u8);
            if !has_marker || bits.skip_unit(&scan.components).is_none() {
                return if bits.at >= bytes.len() { Outcome::Miscounted } else { Outcome::Fault(bits.at) };
            }
        }
        let rest = &bytes[bits.at..];
        if rest.len() <= MAX_PADDING || rest.iter().all(|&byte| byte == 0) {
            Outcome::Valid
        } else {
            Outcome::Miscounted
        }
    }
}

struct Bits<'a> {
    bytes: &'a [u8],
    at: usize,
    /// The next bits are at the top of this word.
    word: u64,
    /// How many bits the word holds.
    count: u32,
}

impl Bits<'_> {
    /// Fills the word, but stops at a marker.
    #[inline]
    fn fill(&mut self) {
        while self.count <= 56 {
            let (byte, length) = match self.bytes[self.at..] {
                [0xFF, 0, ..] => (0xFF, 2),
                [byte @ ..=0xFE, ..] => (byte, 1),
                _ => return,
            };
            self.word |= u64::from(byte) << (56 - self.count);
            self.count += 8;
            self.at += length;
        }
    }

    /// Returns the value of the next code. Its low half is a number of further bits, which are skipped.
    #[inline]
    fn symbol(&mut self, codes: &Codes) -> Option<u8> {
        if self.count < 32 {
            self.fill();
        }
        let (length, value) = codes[(self.word >> 48) as usize];
        let taken = u32::from(length + (value & 15));
        if length == 0 || taken > self.count {
            return None;
        }
        self.count -= taken;
        self.word <<= taken;
        Some(value)
    }

    fn skip_unit(&mut self, components: &[Component]) -> Option<()> {
        for component in components {
            for _ in 0..component.blocks_per_unit {
                self.skip_block(component)?;
            }
        }
        Some(())
    }

    fn skip_block(&mut self, component: &Component) -> Option<()> {
        self.symbol(&component.dc_codes)?;
        let mut index = 1;
        while index < COEFFICIENTS {
            match self.symbol(&component.ac_codes)? {
                END_OF_BLOCK => return Some(()),
                // The high half is the number of zeros before this coefficient.
                value => index += (value >> 4) + 1,
            }
        }
        (index == COEFFICIENTS).then_some(())
    }

    /// Skips the restart marker of this number. Returns whether it is there.
    fn restart(&mut self, number: u8) -> bool {
        self.fill();
        let is_there = self.count < 8 && self.bytes[self.at..].starts_with(&[0xFF, marker::FIRST_RESTART + number % 8]);
        self.word = 0;
        self.count = 0;
        if is_there {
            self.at += 2;
        }
        is_there
    }
}
