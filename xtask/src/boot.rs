//! Real judges under QEMU: UEFI firmware, a BIOS, and Linux's own vfat and exfat drivers. All come from Debian's packages:
//! qemu-system-x86, ovmf, systemd-boot-efi, linux-image-amd64, busybox-static, kmod and cpio. The tests of block
//! devices use the host's programs, and so need exfat-fuse and e2fsprogs there.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Result, bail, ensure};

use crate::build;
use crate::shell::Shell;

const GOOD: &str = "VERDICT: good";
const KERNEL_OPTIONS: &str = "console=ttyS0 quiet panic=-1";
pub const TYPES: [(&str, &str); 4] = [("12", "8M"), ("16", "32M"), ("32", "64M"), ("exfat", "48M")];

const MAKE_TREE: &str = r#"
    mkdir -p tree/Many 'tree/A directory/deeper' tree/empty
    echo arm_64bit=1 > tree/config.txt
    for name in UPPER.TXT Mixed.Case .hidden 'Ünïcödé 日本語.txt' thirteen.char "$(printf %0200d 7)"; do echo "$name" > "tree/$name"; done
    for number in $(seq 60); do seq $number > "tree/Many/recording number $number.mp4"; done
    head -c 700000 /dev/urandom > 'tree/A directory/deeper/random.bin'
    : > tree/nothing
    find tree -exec touch -d '2021-06-01 10:20:30' {} +
    touch -d '1999-12-31 23:59:58' tree/UPPER.TXT"#;

const MAKE_INITRAMFS: &str = r#"
    kernel=$(ls /boot/vmlinuz-* | sort -V | tail -n 1)
    cp "$kernel" vmlinuz
    mkdir -p guest/bin guest/dev guest/proc guest/sys guest/mnt guest/modules guest/tools
    cp /bin/busybox guest/bin; cp -a tree device-tests guest; chmod +x guest/init
    number=10
    for module in $(modprobe -S "${kernel#*-}" -a --show-depends virtio_pci virtio_blk 9p 9pnet_virtio loop crc32c_generic ext4 vfat exfat fuse nls_cp437 nls_ascii nls_utf8 | awk '$1 == "insmod" && !/crc32c-intel/ && !seen[$2]++ { print $2 }'); do
        case $module in *.xz) xz -dc "$module" ;; *) cat "$module" ;; esac > guest/modules/$((number += 1)).ko
    done
    for tool in mkfat fatck fatlabel fatdump fatedit fatcard; do
        cp "$(command -v $tool)" guest/tools
        for library in $(ldd guest/tools/$tool | grep -o '/[^ ]*'); do cp --parents -L "$library" guest; done
    done
    (cd guest && find . | cpio --quiet -o -H newc) > initrd"#;

pub fn run() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let shell = Shell::new(folder.path(), &build::release()?);
    prepare(&shell, &device_test_script()?)?;
    // Two machines at a time; they have no file in common that is written.
    std::thread::scope(|scope| {
        let firmware = scope.spawn(|| boot_stub(&shell).and_then(|()| uefi(&shell)).and_then(|()| edited(&shell)));
        let linux = driver(&shell).and_then(|()| power_cuts(&shell)).and_then(|()| device_tests(&shell));
        firmware.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).and(linux)
    })
}

/// Makes the files that the volumes get, and the guest.
pub fn prepare(shell: &Shell, device_tests: &str) -> Result<()> {
    std::fs::create_dir(shell.folder.join("guest"))?;
    std::fs::write(shell.folder.join("guest/init"), include_str!("../guest-init.sh"))?;
    shell.run(MAKE_TREE)?;
    std::fs::write(shell.folder.join("device-tests"), device_tests)?;
    shell.run(MAKE_INITRAMFS).map(drop)
}

fn disk(image: &str, sector: u32) -> String {
    format!(
        "-drive if=none,format=raw,id={image},file={image} -device virtio-blk-pci,drive={image},logical_block_size={sector},physical_block_size={sector}"
    )
}

fn linux(job: &str) -> String {
    format!("-kernel vmlinuz -initrd initrd -append '{KERNEL_OPTIONS} job={job}'")
}

/// Runs a machine until its console shows `sign`, lets it `linger`, and pulls its plug. Returns all that it showed.
fn run_until(shell: &Shell, name: &str, options: &str, sign: &str, linger: Duration) -> Result<String> {
    let line = format!(
        "exec timeout 480 qemu-system-x86_64 -accel tcg -m 512 -nographic -no-reboot -nic none -pidfile {name}.pid {options}"
    );
    let mut machine = shell.command(&line).stdout(Stdio::piped()).spawn()?;
    let mut console = String::new();
    let mut has_shown = false;
    for line in machine.stdout.take().into_iter().flat_map(|out| BufReader::new(out).split(b'\n')) {
        let line = String::from_utf8_lossy(&line?).into_owned();
        console += &(line.clone() + "\n");
        if line.contains(sign) && !std::mem::replace(&mut has_shown, true) {
            std::thread::sleep(linger);
            // It may have switched itself off.
            shell.run(&format!("kill -KILL $(cat {name}.pid) || true"))?;
        }
    }
    machine.wait()?;
    if !has_shown {
        bail!("{name}: the machine never showed {sign:?}:\n{}", console.replace('\x1B', ""));
    }
    Ok(console)
}

fn boot_stub(shell: &Shell) -> Result<()> {
    shell.run("mkfat stub.img --size 64M -F 32")?;
    run_until(shell, "bios", &disk("stub.img", 512), "This disk is not bootable", Duration::ZERO)?;
    println!("The BIOS runs the boot code, which says that the disk is not bootable.");
    Ok(())
}

fn uefi(shell: &Shell) -> Result<()> {
    shell.run(&format!(
        "mkdir -p esp/EFI/BOOT esp/loader/entries; cp vmlinuz initrd esp
        cp /usr/lib/systemd/boot/efi/systemd-bootx64.efi esp/EFI/BOOT/BOOTX64.EFI
        printf 'linux /vmlinuz\\ninitrd /initrd\\noptions {KERNEL_OPTIONS} job=efi\\n' > esp/loader/entries/a-long-name.conf"
    ))?;
    let built = "mkfat -I esp.img --from esp --size auto --preset esp --partition-table gpt -S 4096";
    let grown = "mkfat -I esp.img --from esp --size 100M --preset esp --partition-table gpt --exclude BOOTX64.EFI
        echo no loader | fatedit put esp.img - /EFI/BOOT/BOOTX64.EFI
        fatedit put esp.img esp/EFI /; fatedit resize esp.img 512M";
    let written = r#"printf 'table = "gpt"\n[[partition]]\npreset = "esp"\nfrom = "esp"\n[[partition]]\nfilesystem = "exfat"\nsize = "8M"' > disk.toml
        mkfat disk.qcow2 --layout disk.toml --pack; rm esp.img; truncate -s 300M esp.img; fatcard write disk.qcow2 esp.img"#;
    shell.run("touch esp.img")?;
    for (sector, commands, what) in [
        (512, written, "a disk that was built from a layout, packed, and written to a larger card"),
        (4096, built, "an image with 4,096-byte sectors"),
        (512, grown, "an ESP that got a new loader and was grown from 100 MiB to 512 MiB"),
    ] {
        shell.run(commands)?;
        run_until(
            shell,
            "uefi",
            &format!("-bios /usr/share/ovmf/OVMF.fd {}", disk("esp.img", sector)),
            GOOD,
            Duration::ZERO,
        )?;
        println!("OVMF starts the EFI program from {what}, and that starts Linux.");
    }
    Ok(())
}

fn edited(shell: &Shell) -> Result<()> {
    let mut options = linux("fill");
    for (kind, size) in TYPES {
        shell.run(&format!(
            "mkfat edited{kind}.img -F {kind} --size {size}; fatedit resize edited{kind}.img min --free 3M
            printf 'put tree /old\\nput tree/Many /gone' | fatedit batch edited{kind}.img -
            printf 'rm -r /gone\\nmv /old/Many /\\nsync --delete tree /' | fatedit batch edited{kind}.img -
            fatedit defrag edited{kind}.img && fatedit sort edited{kind}.img && fatedit resize edited{kind}.img {size}"
        ))?;
        options += &format!(" {}", disk(&format!("edited{kind}.img"), 512));
    }
    run_until(shell, "edited", &options, GOOD, Duration::ZERO)?;
    for (kind, _) in TYPES {
        shell.run(&format!("fatck edited{kind}.img && fatdump --json edited{kind}.img | grep '\"free\": 0,'"))?;
    }
    println!(
        "Linux reads volumes of all four types that were edited, packed, sorted and grown, and fills each to its end."
    );
    Ok(())
}

/// Makes one image of each type, and returns the options that attach them.
fn fresh_disks(shell: &Shell) -> Result<String> {
    let make = |(bits, size)| {
        shell
            .run(&format!("mkfat -I fat{bits}.img -F {bits} --size {size} --from tree"))
            .map(|_| disk(&format!("fat{bits}.img"), 512))
    };
    Ok(TYPES.into_iter().map(make).collect::<Result<Vec<_>>>()?.join(" "))
}

fn driver(shell: &Shell) -> Result<()> {
    shell.run("truncate -s 64M small.img large.img")?;
    let options =
        format!("{} {} {} {}", linux("mount"), fresh_disks(shell)?, disk("small.img", 512), disk("large.img", 4096));
    run_until(shell, "linux", &options, GOOD, Duration::ZERO)?;
    for (bits, _) in TYPES {
        shell.run(&format!(
            "fatck fat{bits}.img; rm -rf out; fatdump extract fat{bits}.img out
            cmp tree/config.txt 'out/Written by Linux/moved here.txt' && diff -r -x 'moved here.txt' tree 'out/Written by Linux'"
        ))?;
        println!("Linux finds every name, time and byte with -F {bits} and writes to it; fatck finds it clean.");
    }
    println!("The tools work on whole and partitioned disks with both sector sizes, and refuse mounted ones.");
    Ok(())
}

/// The guest sees the host's files read-only, and runs the test suite's binary from there.
fn device_test_script() -> Result<String> {
    let suite = build::test_suite()?;
    let tools = build::release()?;
    Ok(format!("FATKIT_BIN='{}' '{}' --ignored --test-threads 1 devices::\n", tools.display(), suite.display()))
}

fn device_tests(shell: &Shell) -> Result<()> {
    let share = "-virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap";
    let console = run_until(shell, "devices", &format!("{} {share} -m 1024", linux("devices")), GOOD, Duration::ZERO)?;
    ensure!(console.contains(" passed; 0 failed") && !console.contains(" 0 passed"), "no test ran:\n{console}");
    println!("The tests of block devices pass on loop devices.");
    Ok(())
}

/// Has Linux write to a volume of each type, and kills it some time after it has synced so many files.
/// Returns how many it had synced in the end.
pub fn kill_in_mid_write(shell: &Shell, synced: u64, milliseconds: u64) -> Result<usize> {
    let options = format!("{} {}", linux("kill"), fresh_disks(shell)?);
    let console =
        run_until(shell, "linux", &options, &format!("SYNCED {synced}."), Duration::from_millis(milliseconds))?;
    Ok(console.matches("SYNCED").count())
}

fn power_cuts(shell: &Shell) -> Result<()> {
    for (synced, milliseconds) in [(3, 150), (5, 330), (4, 700)] {
        let synced = kill_in_mid_write(shell, synced, milliseconds)?;
        for (bits, _) in TYPES {
            let report: serde_json::Value =
                serde_json::from_slice(&shell.command(&format!("fatck -p --json fat{bits}.img")).output()?.stdout)?;
            let judge = if bits == "exfat" { "fsck.exfat" } else { "fsck.fat" };
            // Linux clears exFAT's dirty flag at each sync, so a kill can find that volume clean.
            let is_good = report["result"] == "repaired" || bits == "exfat" && report["result"] == "clean";
            ensure!(is_good, "fatck -p is not enough: {report:#}");
            shell.run(&format!(
                "fatck fat{bits}.img; {judge} -n fat{bits}.img; rm -rf out; fatdump extract fat{bits}.img out
                for number in $(seq {synced}); do seq $((number * 500)) | cmp - \"out/synced file $number\"; done
                test -z \"$(diff -r tree out | grep -v '^Only in out')\""
            ))?;
            let codes: std::collections::BTreeSet<&str> = report["findings"]
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(|value| value["code"].as_str())
                .collect();
            println!(
                "Killed in mid-write, -F {bits} has {codes:?}; after fatck -p all {synced} synced files are intact."
            );
        }
    }
    Ok(())
}
