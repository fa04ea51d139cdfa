//! On-disk records: bytes to types and back. Section names in comments are those of Microsoft's
//! FAT specification (2005).

/// Declares a packed record together with the table of its fields, so that the layout is written once.
macro_rules! record {
    ($(#[$meta:meta])* struct $name:ident { $($field:ident: $type:ty = $label:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[derive(zerocopy::FromBytes, zerocopy::IntoBytes, zerocopy::Immutable, zerocopy::KnownLayout, zerocopy::Unaligned)]
        #[repr(C)]
        pub(crate) struct $name { $(pub $field: $type,)* }

        impl $name {
            pub const FIELDS: &[$crate::record::field::FieldSpec] =
                &[$(($label, std::mem::offset_of!($name, $field), size_of::<$type>()),)*];
        }
    };
}

pub(crate) mod alias;
pub(crate) mod boot_code;
pub(crate) mod boot_sector;
pub(crate) mod code_page;
pub(crate) mod fat_type;
pub(crate) mod field;
pub(crate) mod floppy;
pub(crate) mod fs_info;
pub(crate) mod label;
pub(crate) mod long_name;
pub(crate) mod short_name;
pub(crate) mod slot;
pub(crate) mod time;
