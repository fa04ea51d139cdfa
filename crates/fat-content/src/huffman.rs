//! Counts the blocks in a sequential JPEG scan (T.81, annex F), without working out a single pixel.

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

/// The length and the value of the code that each 16 bits start with; length 0 if none does.
type Codes = Vec<(u8, u8)>;

/// The blocks in a unit, and the two tables.
type Component = (u8, [Codes; 2]);

#[derive(Default)]
pub(crate) struct Decoder {
    /// By class and number: the 16 counts, and the values.
    tables: [Vec<u8>; 8],
    frame: Vec<u8>,
    scan: Vec<u8>,
    restart_interval: u64,
}

impl Decoder {
    /// Takes note of a segment.
    pub fn note(&mut self, marker: u8, mut body: &[u8]) {
        match (marker, body) {
            (0xC0 | 0xC1, _) => self.frame = body.into(),
            (0xDA, _) => self.scan = body.into(),
            (0xDD, &[high, low]) => self.restart_interval = u16::from_be_bytes([high, low]).into(),
            (0xC4, _) => {
                while let Some(table) = body
                    .get(1..17)
                    .and_then(|counts| body.get(1..17 + counts.iter().map(|&byte| usize::from(byte)).sum::<usize>()))
                {
                    self.tables[usize::from(body[0] >> 4 & 1) * 4 + usize::from(body[0] & 3)] = table.into();
                    body = &body[1 + table.len()..];
                }
            }
            _ => {}
        }
    }

    fn codes(&self, table: usize) -> Option<Codes> {
        let (counts, values) = self.tables[table].split_at_checked(16)?;
        let (lengths, mut codes) =
            ((1..=16u8).zip(counts).flat_map(|(length, &count)| std::iter::repeat_n(length, count.into())), Vec::new());
        lengths.zip(values).for_each(|(length, &value)| {
            codes.resize((codes.len() + (1 << (16 - length))).min(1 << 16), (length, value))
        });
        codes.resize(1 << 16, (0, 0));
        Some(codes)
    }

    /// How many units the scan has, and its components.
    fn shape(&self) -> Option<(u64, Vec<Component>)> {
        let ([_, height_0, height_1, width_0, width_1, _], components) =
            self.frame.split_first_chunk().map(|pair| (*pair.0, pair.1.as_chunks::<3>().0))?;
        let (count, used) = self.scan.split_first().map(|pair| (usize::from(*pair.0), pair.1.as_chunks::<2>().0))?;
        let most = |part: fn(u8) -> u8| {
            components.iter().map(|component| u64::from(part(component[1]))).max().filter(|value| *value > 0)
        };
        let (mut across, mut down, mut blocks) = (1, 1, Vec::new());
        for [id, tables] in used.get(..count).filter(|list| (1..=4).contains(&list.len()))? {
            let sampling = components
                .iter()
                .find(|component| component[0] == *id)
                .map(|component| (component[1] >> 4, component[1] & 15))
                .filter(|pair| pair.0 * pair.1 > 0)?;
            (across, down) = if count == 1 { (sampling.0.into(), sampling.1.into()) } else { (1, 1) };
            blocks.push((
                if count == 1 { 1 } else { sampling.0 * sampling.1 },
                [self.codes(usize::from(tables >> 4 & 3))?, self.codes(4 + usize::from(tables & 3))?],
            ));
        }
        let (width, height) =
            (u64::from(u16::from_be_bytes([width_0, width_1])), u64::from(u16::from_be_bytes([height_0, height_1])));
        let units = (width * across).div_ceil(8 * most(|byte| byte >> 4)?)
            * (height * down).div_ceil(8 * most(|byte| byte & 15)?);
        (units > 0).then_some((units, blocks))
    }

    pub fn decode(&self, bytes: &[u8]) -> Outcome {
        let Some((units, blocks)) = self.shape() else { return Outcome::Unknown };
        let mut bits = Bits { bytes, at: 0, word: 0, count: 0 };
        for unit in 0..units {
            let is_restart = unit > 0 && unit.is_multiple_of(self.restart_interval);
            let is_valid = (!is_restart || bits.restart((unit / self.restart_interval - 1) as u8))
                && blocks.iter().all(|(count, codes)| (0..*count).all(|_| bits.block(codes).is_some()));
            if !is_valid {
                return if bits.at >= bytes.len() { Outcome::Miscounted } else { Outcome::Fault(bits.at) };
            }
        }
        // Some cameras pad the scan.
        if bytes.len() - bits.at <= 16 || bytes[bits.at..].iter().all(|&byte| byte == 0) {
            Outcome::Valid
        } else {
            Outcome::Miscounted
        }
    }
}

struct Bits<'a> {
    bytes: &'a [u8],
    at: usize,
    /// The next bits are at the top.
    word: u64,
    count: u32,
}

impl Bits<'_> {
    /// Stops at a marker.
    #[inline]
    fn fill(&mut self) {
        while self.count <= 56 {
            let (byte, length) = match self.bytes[self.at..] {
                [0xFF, 0, ..] => (0xFF, 2),
                [byte @ ..=0xFE, ..] => (byte, 1),
                _ => return,
            };
            (self.word, self.count, self.at) =
                (self.word | u64::from(byte) << (56 - self.count), self.count + 8, self.at + length);
        }
    }

    /// A code's value, with the bits that its low half calls for skipped.
    #[inline]
    fn symbol(&mut self, codes: &Codes) -> Option<u8> {
        if self.count < 32 {
            self.fill();
        }
        let (length, value) = codes[(self.word >> 48) as usize];
        let taken = u32::from(length + (value & 15));
        self.count = self.count.checked_sub(taken).filter(|_| length > 0)?;
        self.word <<= taken;
        Some(value)
    }

    fn block(&mut self, [dc, ac]: &[Codes; 2]) -> Option<()> {
        let mut index = self.symbol(dc).map(|_| 1)?;
        while index < 64 {
            match self.symbol(ac)? {
                0 => return Some(()),
                value => index += (value >> 4) + 1,
            }
        }
        (index == 64).then_some(())
    }

    fn restart(&mut self, number: u8) -> bool {
        self.fill();
        let is_there = self.count < 8 && self.bytes[self.at..].starts_with(&[0xFF, 0xD0 + number % 8]);
        (self.word, self.count, self.at) = (0, 0, self.at + if is_there { 2 } else { 0 });
        is_there
    }
}
