//! The names of the mtools, beside the real ones.

use crate::harness::*;

const SETUP: &str = "mkdir -p tree/sub out && echo one > tree/ONE.TXT && seq 900 > 'tree/sub/Long name.data' && echo x > tree/sub/low.txt
    touch -d '2021-06-01 09:05' tree/ONE.TXT tree/sub/* tree/sub && mformat -C -f 1440 -v lab -N 12345678 -i a.img ::";

const SCRIPT: [&str; 37] = [
    "mcopy -spm -i a.img tree/ONE.TXT tree/sub ::",
    "mdir -i a.img ::",
    // The real mcopy keeps the host's order, which differs between filesystems.
    "mdir -/ -i a.img ::/ > listing && grep -v -e low -e Long listing && sort listing",
    "mdir -i a.img '::/sub/*.txt'",
    "mcopy -i a.img tree/ONE.TXT ::",
    "mcopy -o -Q -i a.img tree/sub/low.txt ::/ONE.TXT",
    "mmd -i a.img EFI ::/EFI/BOOT",
    "mmd -DsS -i a.img ::EFI",
    "mmd -i a.img ::/no/parent",
    "echo piped | mcopy -D o -D O -i a.img - ::/EFI/piped.txt",
    "mcopy -i a.img ::/EFI/piped.txt ::/copy.txt",
    "mtype -i a.img ::/copy.txt",
    "mcopy -i a.img ::/ONE.TXT -",
    "mattrib -i a.img +h +s -a ::/copy.txt",
    "mattrib -i a.img ::/copy.txt ::/EFI/piped.txt",
    "mdir -b -i a.img :: | sort",
    "mdir -/ -b -a -i a.img :: | sort",
    "mdir -b -i a.img ::nope",
    "mren -i a.img ::/sub/low.txt renamed.txt",
    "mmove -i a.img '::/sub/*.data' ::/EFI/BOOT",
    "mcopy -s -n -i a.img ::/EFI ::/sub out && find out | sort",
    "mcopy -m -i a.img '::/EFI/BOOT/Long name.data' got && stat -c '%s %Y' got",
    "mdel -i a.img ::/sub",
    "mrd -i a.img ::/sub",
    "mdel -i a.img ::/missing '::/sub/*'",
    "mrd -i a.img ::/sub",
    "mdeltree -i a.img ::/EFI",
    "mlabel -i a.img ::BOOT && mlabel -s -i a.img ::",
    "mlabel -c -i a.img :: && mlabel -s -i a.img ::",
    "(head -c 1M /dev/zero; cat a.img) > disk.img && mdir -/ -b -i disk.img@@1M :: && mtype -i disk.img@@2048S ::one.txt",
    "printf 'MTOOLS_SKIP_CHECK=1\\ndrive s:\\n file=\"disk.img\" # here\\n offset=1048576\\n' > rc && MTOOLSRC=rc mdir -b s:",
    "mformat -C -T 131072 -h 64 -s 32 -F -i b.img :: && stat -c %s b.img && fatdump b.img | grep -o FAT32 | uniq",
    "truncate -s 45M e.img && mformat -i e.img -h 32 -t 32 -n 64 -c 1 && mcopy -i e.img tree/ONE.TXT :: && mdir -b -i e.img",
    "mformat -i e.img -t 70 -h 16 -s 63 :: && mformat -i e.img -d 1 -T 65536 :: && mformat -i e.img -F :: && mformat -i e.img",
    "mcopy -s -i e.img tree/* ::/ && mcopy -s -i e.img tree/ ::/ && mdir -/ -b -i e.img | sort",
    "mformat -C -f 2880 -L 16 -i c.img :: && stat -c %s c.img",
    "head -c 512 /dev/zero | tr '\\0' Z > code && mformat -C -t 80 -h 2 -s 18 -B code -i d.img :: && od -An -j100 -N4 -c d.img",
];

#[test]
fn exit_codes_and_output_are_those_of_the_mtools() {
    if !has_tools("mcopy fsck.fat setsid") {
        return;
    }
    let shells = [Shell::for_mtools(), Shell::new()];
    for line in [SETUP].into_iter().chain(SCRIPT) {
        // Without a terminal, the real ones ask no questions.
        let [ours, theirs] = shells.each_ref().map(|shell| {
            shell.write("line", line);
            shell.run("setsid -w sh line")
        });
        assert_eq!((ours.code, &ours.out), (theirs.code, &theirs.out), "{line}\n{}\n{}", ours.err, theirs.err);
    }
    assert_eq!(read_files(&shells[0].read("a.img")), read_files(&shells[1].read("a.img")));
    shells[1].ok(&format!(
        "cd '{}' && for image in a b c; do fsck.fat -n $image.img || exit; done",
        shells[0].path("").display()
    ));
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    let shell = Shell::for_mtools();
    shell.ok(SETUP);
    shell.refuses(1, "mcopy -t -i a.img tree/ONE.TXT ::", "'-t'");
    shell.refuses(1, "mcopy -D a -i a.img tree/ONE.TXT ::", "-D a");
    shell.refuses(1, "echo 'drive x: file=\"a.img\" scsi=1' > rc; MTOOLSRC=rc mdir x:", "line 1: scsi");
}

#[test]
fn genimage_and_grub_mkrescue_build_good_images() {
    if !has_tools("genimage grub-mkrescue xorriso fsck.fat") {
        return;
    }
    let shell = Shell::for_mtools();
    shell.ok(SETUP);
    shell.write("genimage.cfg", "image boot.vfat { vfat { label = \"BOOT\"\n files = { \"sub\" }\n file EFI/BOOT/one.txt { image = \"ONE.TXT\" } }\n size = 8M }");
    shell.ok("mkdir root && genimage --inputpath tree --outputpath . && grub-mkrescue -o rescue.iso root && xorriso -osirrox on -indev rescue.iso -extract /efi.img efi.img");
    assert_eq!(
        read_files(&shell.read("boot.vfat")).into_keys().collect::<Vec<_>>(),
        ["/EFI/BOOT/one.txt", "/sub/Long name.data", "/sub/low.txt"]
    );
    assert!(read_files(&shell.read("efi.img"))["/efi/boot/bootx64.efi"].starts_with(b"MZ"));
    Shell::of_peers().ok(&format!("cd '{}' && fsck.fat -n boot.vfat && fsck.fat -n efi.img", shell.path("").display()));
}

#[test]
fn a_caret_negates_a_set_of_characters() {
    let shell = Shell::for_mtools();
    shell.ok("mkfat v.img --size 1M && fatedit touch v.img /a.txt /b.txt && mdel -i v.img '::[^a].txt'");
    assert_eq!(shell.ok("fatdump ls v.img"), "a.txt\n");
}
