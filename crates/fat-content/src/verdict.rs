//! What a walk through a file's structure finds.

/// How much of a file its structure confirms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strength {
    /// Only its length is stated.
    Stated,
    /// Its end is where its start says, so nothing is missing or added in between.
    Anchored,
    /// Its contents have checksums, or were decoded.
    Checked,
}

/// The outcome of [`Format::examine`](crate::Format::examine).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The file is whole.
    Whole {
        /// Its length in bytes.
        length: u64,
        /// How sure that is.
        strength: Strength,
    },
    /// Something is wrong between two offsets.
    Broken {
        /// All before this is consistent.
        good: u64,
        /// The offset at which the fault showed.
        at: u64,
    },
    /// The bytes end before the file does.
    Short {
        /// All before this is consistent.
        good: u64,
    },
}

/// The length and the strength of a whole file, or the verdict on any other.
pub(crate) type Walk = Result<(u64, Strength), Verdict>;

/// Fails with a fault between the offsets `good` and `at`, unless the condition holds.
pub(crate) fn require(holds: bool, good: u64, at: u64) -> Result<(), Verdict> {
    if holds { Ok(()) } else { Err(Verdict::Broken { good, at }) }
}

/// How well the end of a whole file is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum End {
    /// The file states its length, or marks its end.
    Known,
    /// The file is a stream without an end mark, and its last packet starts at this offset.
    LastPacket(u64),
    /// Nothing tells where the file ends. The length is that of the source.
    Open,
}

/// The outcome of [`Format::inspect`](crate::Format::inspect).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Inspection {
    /// Whether the file is whole.
    pub verdict: Verdict,
    /// The multiples of 512 at which the file says that a part of it starts, such as a preview, in ascending order.
    /// A signature there is not that of another file.
    pub embedded: Vec<u64>,
    /// How well its end is known.
    pub end: End,
}
