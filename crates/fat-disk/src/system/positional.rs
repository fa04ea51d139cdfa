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
        if read_in_step(self, buffer, offset)? {
            return Ok(());
        }
        std::os::unix::fs::FileExt::read_exact_at(self, buffer, offset)
    }

    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        std::os::unix::fs::FileExt::write_all_at(self, bytes, offset)
    }
}

/// On an AMD EPYC, the kernel copies four times slower to a place 16 bytes further into its page than the source is,
/// which is where `malloc` starts a large buffer; at 0 and 32 it is fast. So such a read lands earlier, and is then moved.
/// Returns whether it filled the buffer.
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
fn read_in_step(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<bool> {
    let (mut head, length) = ([0; 32], buffer.len());
    let shift = buffer.as_ptr().addr().wrapping_sub(offset as usize) % 4096;
    if length < 1024 || !(1..head.len()).contains(&shift) {
        return Ok(false);
    }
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
        done += Some(transfer(done)?).filter(|item| *item > 0).ok_or(io::ErrorKind::UnexpectedEof)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::FileAt;

    #[test]
    fn a_read_is_right_wherever_its_buffer_starts() {
        let (file, bytes) =
            (tempfile::tempfile().unwrap(), Vec::from_iter((0..40_000u32).map(|number| (number % 251) as u8)));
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
