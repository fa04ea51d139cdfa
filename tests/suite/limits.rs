//! Input past a limit of docs/limits.md is refused, within 1 GiB of memory and 10 seconds of processor time.

use crate::harness::*;

fn refuses_all(cases: &[(&str, &str, &str)]) {
    let shell = Shell::for_mtools();
    shell.ok("mkfat disk.img --size 2M && cp disk.img before && truncate -s 2M card");
    for (make, line, words) in cases {
        shell.ok(make);
        shell.refuses(1, &limited(line), words);
    }
    shell.ok("cmp disk.img before && cmp -n 2M card /dev/zero && test ! -e new.img");
}

#[test]
fn containers() {
    if !has_tools("qemu-img xz zstd") {
        return;
    }
    let list = "fatdump ls input";
    let write = "fatcard write input card";
    refuses_all(&[
        ("qemu-img create -f qcow2 input 3T", list, "more than the limit of 2 TiB"),
        ("qemu-img create -f vmdk input 2049G", list, "more than the limit of 2 TiB"),
        (
            "cp disk.img input; for _ in $(seq 9); do gzip -1 < input > next; mv next input; done",
            list,
            "more than 8 containers",
        ),
        (
            "echo | xz > input; for _ in $(seq 20); do cat input input > next; mv next input; done",
            list,
            "524288 blocks",
        ),
        ("xz -T1 --lzma2=dict=384M,mf=hc3 < disk.img > input", write, "memory"),
        ("zstd --long=31 < disk.img > input", write, "window"),
        (
            "yes | head -c 64M | zstd > one; for _ in $(seq 2000); do echo one; done | xargs cat > input",
            "FATKIT_SPOOL_LIMIT=0.05 fatdump ls input",
            "more than the limit",
        ),
    ]);
}

#[test]
fn a_virtual_disk_in_too_many_pieces() {
    const CLUSTER: usize = 64 << 10;
    const TABLES: usize = 513;
    // Each entry of each table names the first cluster of the file, so no piece continues another.
    let mut image = vec![0; 2 * CLUSTER];
    let mut put = |at: usize, bytes: &[u8]| image[at..][..bytes.len()].copy_from_slice(bytes);
    put(0, b"QFI\xFB\0\0\0\x02");
    put(20, &CLUSTER.ilog2().to_be_bytes());
    put(24, &(1u64 << 40).to_be_bytes());
    put(36, &(TABLES as u32).to_be_bytes());
    put(40, &(CLUSTER as u64).to_be_bytes());
    (0..TABLES).for_each(|table| put(CLUSTER + 8 * table, &(((2 + table) * CLUSTER) as u64).to_be_bytes()));
    image.extend((CLUSTER as u64).to_be_bytes().repeat(TABLES * CLUSTER / 8));
    let shell = Shell::new();
    shell.write("input", image);
    shell.refuses(1, &limited("fatdump ls input"), "more than 4194304 pieces");
}

#[test]
fn a_fatx_volume_with_too_many_clusters() {
    let superblock = "printf 'FATX\\0\\0\\0\\0\\40\\0\\0\\0\\1\\0\\0\\0' > input && truncate -s 3T input";
    refuses_all(&[
        (superblock, "fatdump ls input", "more than 134217728 clusters"),
        (":", "mkfat -F fatx new.img --size 3T --cluster-size 16K", "from 32K to 2T"),
    ]);
}

#[test]
fn an_index_that_is_too_large_to_read_is_judged_by_its_boxes() {
    let shell = Shell::new();
    let length = 1500u32 << 20;
    let media = [&b"\0\0\0\x10ftypisom\0\0\0\0\0\0\x10\0mdat"[..], &[7; 4088]].concat();
    for (inner_length, intact) in [(length - 8, 1), (108, 0)] {
        let index = [&length.to_be_bytes()[..], b"moov", &inner_length.to_be_bytes(), b"mvhd"].concat();
        shell.write("card.img", [&media[..], &index].concat());
        shell.ok("truncate -s 1600M card.img");
        let outcome = shell.run(&limited("fatdump recover --dry-run --json card.img"));
        let report: serde_json::Value = serde_json::from_str(&outcome.out).expect(&outcome.err);
        assert_eq!(report["groups"]["nameless"], intact);
    }
}

#[test]
fn text_files() {
    let build = "mkfat new.img --layout input";
    refuses_all(&[
        ("seq -f '# %g' 200000 > input", build, "more than 1 MiB"),
        ("(echo 'table = \"gpt\"'; yes '[[partition]]' | head -129) > input", build, "up to 128"),
        ("(printf 'table = '; yes [ | head -400000) > input", build, "recursion"),
        (":", "mkfat new.img --layout /dev/zero", "more than 64 MiB"),
        (":", "yes | fatedit batch disk.img -", "more than 64 MiB"),
        (":", "fatcard write disk.img card --sha256 /dev/zero", "more than 64 MiB"),
        ("yes drive a: | head -2000000 > input", "MTOOLSRC=input mdir a:", "more than 256 drives"),
    ]);
}

#[test]
fn a_block_map_past_its_limit_is_not_used() {
    let shell = Shell::new();
    shell.ok("mkfat disk.img --size 2M && truncate -s 2M card");
    for (count, words) in [(15_000_000, "more than 2097152 tags"), (2_000_000, "no XML")] {
        shell.write("disk.img.bmap", "<a>".repeat(count));
        shell.refuses(0, &limited("fatcard write --force disk.img card"), words);
    }
}
