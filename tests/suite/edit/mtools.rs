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

/// Runs each line with the real tools and with ours, and expects the same exit code and output.
fn compare(lines: &[&str]) -> [Shell; 2] {
    let shells = [Shell::for_mtools(), Shell::of_peers()];
    for line in lines {
        let [ours, theirs] = shells.each_ref().map(|shell| {
            shell.write("line", line);
            shell.run("HOME=. MTOOLSRC=rc setsid -w timeout 60 sh line")
        });
        let ours_out = ours.out.replace(concat!(" (fatkit ", env!("CARGO_PKG_VERSION"), ")"), "");
        assert_eq!((ours.code, &ours_out), (theirs.code, &theirs.out), "{line}\n{}\n{}", ours.err, theirs.err);
    }
    shells
}

#[test]
fn drives_partitions_and_the_working_directory_are_those_of_the_mtools() {
    if !has_tools("mcopy setsid") {
        return;
    }
    let shells = compare(&[
        "printf 'drive v:\\n file=\"v.img\" 1.44m filter\\ndrive p: file=\"d.img\" partition=1 nolock\\ndrive q: file=\"d.img\" partition=2\\n' > rc",
        "truncate -s 1440K v.img && mformat -N 1 v: && mmd v:dir && echo text | mtools -c mcopy -t - v:dir/a.txt && mtype v:dir/a.txt | od -c",
        "minfo v: | grep -v banner",
        "mcd v:dir && mcd && mdir -b && mdir -b v:.. && mshowfat v:a.txt && mshortname v:a.txt && mdu v:/ && mcd ..",
        "mcat v: | cmp - v.img && mcopy -V | head -n 1",
        "printf MINE | dd of=v.img bs=1 seek=200 conv=notrunc && mformat -k v: && od -An -j200 -N4 -c v.img",
        "truncate -s 100M d.img && mpartition -I p: && mpartition -c -b 2048 -l 10000 -T 0x83 p: && mpartition -p p:",
        "mpartition -c -b 3000 -l 100 q:",
        "mpartition -c q: && mpartition -a q: && od -An -tx1 -j446 -N66 d.img && mpartition -r p: && od -An -tx1 -j446 -N66 d.img",
    ]);
    shells[0].ok("export MTOOLSRC=rc; mformat q: && echo 900 > bad && mbadblocks -c bad q: && fatck d.img && fatdump d.img | grep 'Bad *1 cluster'");
    shells[0].ok("for n in 1 2 3 4 5 6; do mcopy -i v.img bad ::$n & done; wait; test $(fatdump ls v.img | wc -l) = 6");
    shells[0].refuses(1, "echo 'drive x: file=\"v.img\" swap' > rc; MTOOLSRC=rc mdir x:", "swap");
}

#[test]
fn the_tools_of_exfatprogs_print_the_same() {
    if !has_tools("tune.exfat setsid") {
        return;
    }
    let formats = [
        "300M x.img; mkfs.exfat",
        "300M x.img; mkfs.exfat -b 4M",
        "3M x.img; mkfs.exfat",
        "64M x.img; mkfs.exfat -b 64K -c 512",
    ];
    let formats = formats.map(|format| {
        format!(
            "rm -f x.img; truncate -s {format} -L hi x.img > /dev/null && tune.exfat -I 0xAB x.img && dump.exfat x.img"
        )
    });
    let mut lines: Vec<&str> = formats.iter().map(String::as_str).collect();
    lines.extend([
        "tune.exfat -l x.img; tune.exfat -i x.img; tune.exfat -L Neu x.img; tune.exfat -I 1234 x.img; tune.exfat -v x.img | grep -v clusters",
        "exfatlabel x.img; exfatlabel x.img AB; exfatlabel -i x.img; exfatlabel -i x.img 0xCD; exfatlabel x.img ''; exfatlabel x.img",
        "fsck.exfat -n x.img",
        "printf '\\2' | dd of=x.img bs=1 seek=106 conv=notrunc; fsck.exfat -n x.img > /dev/null",
                        "fsck.exfat -n missing",
        "tune.exfat 2>&1 | grep -o 'Set volume serial'",
        "truncate -s 1M blank; for tool in 'tune.exfat -l' exfatlabel dump.exfat; do for word in missing blank -V; do $tool $word > /dev/null; echo $?; done; done",
    ]);
    compare(&lines);
}

#[test]
fn syslinux_and_cloud_localds_work_with_our_names() {
    if !has_tools("syslinux cloud-localds fsck.fat") {
        return;
    }
    let shell = Shell::for_mtools();
    shell.ok("mformat -C -f 1440 -i a.img :: && mmd -i a.img ::boot && syslinux --install -d /boot a.img && syslinux --install -d /boot a.img");
    assert!(shell.ok("mattrib -i a.img ::boot/ldlinux.sys").contains("SHR"));
    shell.ok("echo '#cloud-config' > user && cloud-localds -f vfat seed.img user && fatdump cat seed.img /user-data | cmp - user");
    Shell::of_peers().ok(&format!("cd '{}' && fsck.fat -n a.img && fsck.fat -n seed.img", shell.path("").display()));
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
