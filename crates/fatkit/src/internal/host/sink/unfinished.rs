//! The name of a file or directory that is not yet whole.

/// A name that every filesystem takes. Its random part keeps it apart from all names of a volume and of other runs.
pub(super) fn unfinished_name() -> String {
    format!(".fatdump-unfinished-{:016x}", u64::from_le_bytes(crate::internal::random()))
}
