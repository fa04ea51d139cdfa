//! A file that another program has locked is never replaced.

use std::io::Read;
use std::process::{Command, Stdio};

use crate::harness::*;

/// `vm` is a qcow2 image, and `disk.img` has a file of that name.
fn with_machine_image() -> Shell {
    let shell = Shell::for_mtools();
    shell.write("in/vm", "from the volume");
    shell
        .ok("mkfat disk.img --size 2M --from in && mkfat vm.qcow2 --size 2M --pack && mv vm.qcow2 vm && ln -s vm link");
    shell
}

fn assert_nothing_replaces_it(shell: &Shell) {
    let state = "stat -c %i vm && cksum vm";
    let before = shell.ok(state);
    for command in [
        "fatcard read --force disk.img vm",
        "fatcard read --force disk.img link",
        "fatcard write --force disk.img vm",
        "mkfat -I vm --size 1M",
        "fatdump extract --force disk.img .",
        "mcopy -n -i disk.img ::vm vm",
        "mcopy -n -i disk.img ::vm link",
        "mformat -C -f 1440 -i vm ::",
    ] {
        shell.refuses(1, command, "locked");
        assert_eq!(shell.ok(state), before, "{command}");
    }
}

#[test]
fn an_image_that_qemu_uses_is_not_replaced() {
    if !has_tools("qemu-io") {
        return;
    }
    let shell = with_machine_image();
    let mut command = Command::new("timeout");
    command.args(["100", "qemu-io"]).arg(shell.path("vm")).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut machine = command.spawn().unwrap();
    // Its prompt says that it has the image open.
    machine.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    assert_nothing_replaces_it(&shell);
    // Root may write anything, so that power is given up.
    let as_user = if is_root() { "setpriv --bounding-set=-dac_override" } else { "" };
    let replace_read_only = format!("chmod 444 vm && {as_user} fatcard read --exact --force disk.img vm");
    shell.refuses(1, &replace_read_only, "locked");
    machine.wait().unwrap();
    shell.ok(&format!("{replace_read_only} && cmp disk.img vm"));
}

#[test]
fn an_image_that_a_script_has_locked_is_not_replaced() {
    let shell = with_machine_image();
    let other = std::fs::File::open(shell.path("vm")).unwrap();
    other.lock_shared().unwrap();
    assert_nothing_replaces_it(&shell);
}
