//! The program in a new boot sector: it says that the disk is not bootable.

use super::boot_sector::{BootSector, SIGNATURE, SIGNATURE_AT, X86_SHORT_JUMP};

pub(crate) const DEFAULT_MESSAGE: &[u8] = b"This disk is not bootable.\r\nRemove it and press a key.\r\n";

/// Where the BIOS loads a boot sector.
const LOAD_ADDRESS: usize = 0x7C00;
/// The offset in the program of the operand that holds the address of the message.
const MESSAGE_OPERAND: usize = 6;
const NO_OPERATION: u8 = 0x90;

#[rustfmt::skip]
const PROGRAM: [u8; 27] = [
    0x31, 0xC0,       //       xor  ax, ax
    0x8E, 0xD8,       //       mov  ds, ax
    0xFC,             //       cld
    0xBE, 0, 0,       //       mov  si, message
    0xAC,             // next: lodsb
    0x84, 0xC0,       //       test al, al
    0x74, 0x08,       //       jz   done
    0xB4, 0x0E,       //       mov  ah, 0x0E
    0x31, 0xDB,       //       xor  bx, bx
    0xCD, 0x10,       //       int  0x10      ; print al
    0xEB, 0xF3,       //       jmp  next
    0x31, 0xC0,       // done: xor  ax, ax
    0xCD, 0x16,       //       int  0x16      ; wait for a key
    0xCD, 0x18,       //       int  0x18      ; try the next boot device
];

/// Returns the length of the longest message that fits before `end` together with its terminating zero.
pub(crate) fn message_room(boot: &BootSector, end: usize) -> usize {
    end - boot.code_at() - PROGRAM.len() - 1
}

/// Writes the jump, the program, its message and the signature. The parameters must be set already.
pub(crate) fn install(boot: &mut BootSector, message: &[u8]) {
    let code_at = boot.code_at();
    let message_at = code_at + PROGRAM.len();
    let message = &message[..message.len().min(message_room(boot, SIGNATURE_AT))];
    let message_address = (LOAD_ADDRESS + message_at) as u16;
    // The distance of a jump counts from the end of its two bytes.
    boot.bpb_mut().jump = [X86_SHORT_JUMP, code_at as u8 - 2, NO_OPERATION];
    boot.0[code_at..].fill(0);
    boot.0[code_at..message_at].copy_from_slice(&PROGRAM);
    boot.0[code_at + MESSAGE_OPERAND..][..2].copy_from_slice(&message_address.to_le_bytes());
    boot.0[message_at..][..message.len()].copy_from_slice(message);
    boot.0[SIGNATURE_AT..].copy_from_slice(&SIGNATURE);
}
