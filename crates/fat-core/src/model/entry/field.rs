//! Records taken apart into named fields, for people who debug a volume.

/// Declares a packed record together with the table of its fields, so that the layout is written once.
macro_rules! record {
    ($(#[$meta:meta])* struct $name:ident { $($field:ident: $type:ty = $label:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[derive(zerocopy::FromBytes, zerocopy::IntoBytes, zerocopy::Immutable, zerocopy::KnownLayout, zerocopy::Unaligned)]
        #[repr(C)]
        pub(crate) struct $name { $(pub $field: $type,)* }

        impl $name {
            pub const FIELDS: &[$crate::model::entry::field::FieldSpec] =
                &[$(($label, std::mem::offset_of!($name, $field), size_of::<$type>()),)*];
        }
    };
}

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
