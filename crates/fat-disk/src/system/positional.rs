//! Reads and writes at an offset, which Unix and Windows spell differently.

use std::fs::File;
use std::io;

/// A file that several threads read and write, each at its own offsets.
pub trait FileAt {
    /// Reads as much as one request gives.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
    /// Fills the whole buffer, or fails.
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    /// Writes all of `bytes`, or fails.
    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
}

#[cfg(unix)]
impl FileAt for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        std::os::unix::fs::FileExt::read_at(self, buffer, offset)
    }
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
        if read_with_equal_alignment(self, buffer, offset)? {
            return Ok(());
        }
        std::os::unix::fs::FileExt::read_exact_at(self, buffer, offset)
    }

    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        std::os::unix::fs::FileExt::write_all_at(self, bytes, offset)
    }
}

/// On an AMD EPYC, the kernel copies four times slower if the target lies 16 bytes further into its page than the
/// source. That is where `malloc` starts a large buffer; at 0 and 32 bytes the copy is fast. So such a read goes to an
/// earlier place, and the bytes are then moved. Returns whether it filled the buffer.
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
fn read_with_equal_alignment(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<bool> {
    const PAGE: usize = 4096;
    const FAST_SHIFT: usize = 32;
    const MIN_LENGTH: usize = 1024;
    let length = buffer.len();
    let shift = buffer.as_ptr().addr().wrapping_sub(offset as usize) % PAGE;
    if length < MIN_LENGTH || !(1..FAST_SHIFT).contains(&shift) {
        return Ok(false);
    }
    let mut head = [0; FAST_SHIFT];
    let mut parts = [&mut head[..shift], &mut buffer[..length - shift]].map(io::IoSliceMut::new);
    let is_full = rustix::io::retry_on_intr(|| rustix::io::preadv(file, &mut parts, offset))? == length;
    buffer.copy_within(..length - shift, shift);
    buffer[..shift].copy_from_slice(&head[..shift]);
    Ok(is_full)
}

#[cfg(windows)]
impl FileAt for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        std::os::windows::fs::FileExt::seek_read(self, buffer, offset)
    }
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        repeat(buffer.len(), |done| self.read_at(&mut buffer[done..], offset + done as u64))
    }

    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        repeat(bytes.len(), |done| {
            std::os::windows::fs::FileExt::seek_write(self, &bytes[done..], offset + done as u64)
        })
    }
}

#[cfg(windows)]
fn repeat(length: usize, mut transfer: impl FnMut(usize) -> io::Result<usize>) -> io::Result<()> {
    let mut done = 0;
    while done < length {
        match transfer(done)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => done += count,
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::FileAt;

    #[test]
    fn a_read_is_right_wherever_its_buffer_starts() {
        let file = tempfile::tempfile().unwrap();
        let bytes = crate::testing::pattern(40_000);
        file.write_all_at(&bytes, 0).unwrap();
        let mut room = vec![0; 30_000];
        for start in 0..4096 {
            let buffer = &mut room[start..][..20_000];
            file.read_exact_at(buffer, 512).unwrap();
            assert!(*buffer == bytes[512..][..20_000]);
            assert!(file.read_exact_at(buffer, 20_001).is_err());
        }
    }
}
