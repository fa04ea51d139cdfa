//! The records of a pax header (POSIX.1, "pax Extended Header").
//!
//! The tar crate splits them at line breaks, which a value may contain. Here each is read by the length that it states.

use tar::{EntryType, Header};

const BLOCK: usize = 512;

/// The keys and values that apply to a member. `headers` are the bytes that were read for it, up to the end of its own
/// header. They can start with the padding of the member before.
pub(super) fn records(headers: &[u8]) -> Vec<(&[u8], &[u8])> {
    let mut rest = &headers[headers.len() % BLOCK..];
    while let Some((block, after)) = rest.split_at_checked(BLOCK) {
        let header = Header::from_byte_slice(block);
        let Some((data, _)) = header.entry_size().ok().and_then(|size| after.split_at_checked(size.try_into().ok()?))
        else {
            break;
        };
        if header.entry_type() == EntryType::XHeader {
            return parse(data);
        }
        rest = after.get(data.len().next_multiple_of(BLOCK)..).unwrap_or_default();
    }
    Vec::new()
}

/// Each record is `LENGTH KEY=VALUE` and a line feed, and the length counts all of that.
fn parse(mut data: &[u8]) -> Vec<(&[u8], &[u8])> {
    let next = || {
        let space = data.iter().position(|byte| *byte == b' ')?;
        let record = data.split_off(..str::from_utf8(&data[..space]).ok()?.parse().ok()?)?;
        let pair = record.get(space + 1..)?.strip_suffix(b"\n")?;
        let equals = pair.iter().position(|byte| *byte == b'=')?;
        Some((&pair[..equals], &pair[equals + 1..]))
    };
    std::iter::from_fn(next).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_value_can_hold_line_breaks_and_what_looks_like_a_record() {
        let records = super::parse(b"20 acl=a\n\n9 path=x\n\n12 path=a=b\n99 cut=");
        assert_eq!(records, [(&b"acl"[..], &b"a\n\n9 path=x\n"[..]), (b"path", b"a=b")]);
    }
}
