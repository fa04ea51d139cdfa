//! Records taken apart into named fields, for people who debug a volume.

/// The specification's name for a field, its offset in its record, and its length.
pub(crate) type FieldSpec = (&'static str, usize, usize);

/// One field of an on-disk record.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Field {
    /// The specification's name for it.
    pub name: &'static str,
    /// Its byte offset in the volume.
    pub offset: u64,
    /// Its contents.
    pub bytes: Vec<u8>,
}

/// An on-disk record, field by field.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Record {
    /// What the record is, such as `boot sector`.
    pub name: &'static str,
    /// Its byte offset in the volume.
    pub offset: u64,
    /// Its fields, in order.
    pub fields: Vec<Field>,
}

impl Record {
    pub(crate) fn new(name: &'static str, offset: u64, bytes: &[u8], specs: &[FieldSpec]) -> Self {
        let field = |&(name, at, length): &FieldSpec| Field {
            name,
            offset: offset + at as u64,
            bytes: bytes[at..at + length].to_vec(),
        };
        Self { name, offset, fields: specs.iter().map(field).collect() }
    }
}
