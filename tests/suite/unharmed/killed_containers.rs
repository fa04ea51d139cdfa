//! Kills and power cuts while a container is changed in place. qemu-img judges.

use rand::Rng;

use super::{can_trace, with_fault, with_volume};
use crate::harness::*;

const PUT: &str = "fatedit -q put --follow-backing vm new.bin /";
/// Each makes `start` of `disk.img`.
const QCOW2_IMAGES: [&str; 7] = [
    "qemu-img convert -O qcow2 disk.img start",
    "qemu-img convert -O qcow2 disk.img start && qemu-img snapshot -c a start && qemu-img snapshot -c b start",
    "qemu-img convert -O qcow2 -c disk.img start && qemu-img snapshot -c a start",
    "qemu-img convert -O qcow2 -c -o compat=0.10,cluster_size=16K disk.img start",
    "qemu-img convert -O qcow2 -o refcount_bits=2 disk.img start && qemu-img snapshot -c a start",
    "qemu-img convert -O qcow2 -o preallocation=metadata disk.img start && qemu-io -c 'write -z 1M 1M' start",
    "qemu-img create -f qcow2 -b disk.img -F raw start",
];
/// A refcount block covers 32 KiB, and the table 2 MiB. So both have to grow.
const SMALL_CLUSTERS: &str = "qemu-img convert -O qcow2 -o cluster_size=512,refcount_bits=64 disk.img start \
    && qemu-img snapshot -c a start";

fn can_run() -> bool {
    can_trace() && has_tools("qemu-img qemu-io")
}

fn prepare(make_start: &str, new_bytes: usize) -> Shell {
    let shell = with_volume();
    shell.write("new.bin", contents::noise(&mut rng(2), new_bytes));
    shell.ok(make_start);
    shell
}

fn prepare_small_clusters() -> Shell {
    let shell = prepare("true", 400_000);
    shell.write("in/old.bin", contents::noise(&mut rng(3), 1_700_000));
    shell.ok(&format!("mkfat -I disk.img --size 3M --from in && {SMALL_CLUSTERS}"));
    shell
}

/// Returns false if the command ended before that call.
fn is_killed(shell: &Shell, call: &str, number: usize, command: &str) -> bool {
    shell.ok("cp start vm");
    let outcome = shell.run(&with_fault(call, &format!("signal=KILL:when={number}"), command));
    assert!([0, 137, -1].contains(&outcome.code), "{}", outcome.err);
    outcome.code != 0
}

/// The image may leak clusters. After the advised repair it takes the file, and has all that it had.
fn assert_unharmed(shell: &Shell, context: &str) {
    let check = "{ qemu-img check vm; case $? in 0|3) ;; *) false ;; esac; }";
    shell.ok(&format!(
        "{check} && {{ fatck -p --follow-backing vm; test $? -le 1; }} && {PUT} && {check} \
        && qemu-img convert vm raw && fatck raw \
        && fatdump cat raw old.bin | cmp - in/old.bin && fatdump cat raw new.bin | cmp - new.bin \
        && if qemu-img snapshot -l vm | grep ' a '; then qemu-img convert -l a vm raw && cmp raw disk.img; fi # {context}"
    ));
}

fn sweep_qcow2(shell: &Shell, writes: impl Iterator<Item = usize>, context: &str) {
    let mut kills = 0;
    for write in writes.take_while(|write| is_killed(shell, "pwrite64", *write, PUT)) {
        assert_unharmed(shell, &format!("write {write} of {context}"));
        kills += 1;
    }
    assert!(kills >= 3, "{context}");
    // Without a kill, nothing leaks.
    shell.ok(&format!("cp start vm && {PUT} && qemu-img check vm"));
}

#[test]
fn a_kill_at_any_write_leaves_a_sound_qcow2() {
    if !can_run() {
        return;
    }
    for make_start in QCOW2_IMAGES {
        sweep_qcow2(&prepare(make_start, 100_000), 1.., make_start);
    }
}

/// It makes about 900 writes. `FATKIT_SEEDS=1000` kills at each.
#[test]
fn a_kill_leaves_a_sound_qcow2_while_its_refcount_table_grows() {
    if !can_run() {
        return;
    }
    let shell = prepare_small_clusters();
    shell.ok(&format!("cp start vm && strace -o trace -e pwrite64,fdatasync {PUT}"));
    let trace = String::from_utf8(shell.read("trace")).unwrap();
    let writes = trace.matches("pwrite64(").count();
    assert!(trace.matches("fdatasync(").count() < 20, "it must not flush for each cluster");
    let table_clusters = |name: &str| shell.read(name)[59];
    assert!(table_clusters("vm") > table_clusters("start"));
    // The tables are written last.
    let count = seeds(15).end as usize;
    let first = if count >= writes { 1 } else { writes - 60 };
    sweep_qcow2(&shell, (first..).step_by((60 / count).max(1)), "small clusters");
}

/// Of the sectors that are written between two flushes, any can be lost.
#[test]
fn a_power_cut_leaves_a_sound_qcow2() {
    if !can_run() {
        return;
    }
    for shell in [prepare(QCOW2_IMAGES[2], 100_000), prepare_small_clusters()] {
        let mut flushed = shell.read("start");
        for flush in 1.. {
            let was_killed = is_killed(&shell, "fdatasync", flush, PUT);
            let written = shell.read("vm");
            for seed in seeds(2) {
                let mut random = rng(seed);
                let mut image = flushed.clone();
                image.resize(written.len(), 0);
                for (sector, new) in image.chunks_mut(512).zip(written.chunks(512)) {
                    if random.random_bool(0.5) {
                        sector.copy_from_slice(new);
                    }
                }
                shell.write("vm", image);
                assert_unharmed(&shell, &format!("flush {flush}, seed {seed}"));
            }
            if !was_killed {
                assert!(flush > 3);
                break;
            }
            flushed = written;
        }
    }
}

#[test]
fn a_failed_write_leaves_a_sound_qcow2() {
    if !can_run() {
        return;
    }
    let shell = prepare(QCOW2_IMAGES[1], 100_000);
    for write in 1..8 {
        shell.ok("cp start vm");
        shell.refuses(1, &with_fault("pwrite64", &format!("error=ENOSPC:when={write}"), PUT), "No space left");
        assert_unharmed(&shell, &format!("write {write}"));
    }
}

#[test]
fn a_kill_at_any_write_leaves_the_files_of_a_d88_and_of_a_fixed_vhd() {
    if !can_run() {
        return;
    }
    for make_start in [
        "mkfat a.d88 --preset 720K --from in --pack && mv a.d88 start",
        "qemu-img convert -O vpc -o subformat=fixed,force_size=on disk.img start",
    ] {
        let shell = prepare(make_start, 3000);
        let mut kills = 0;
        while is_killed(&shell, "pwrite64", kills + 1, PUT) {
            shell.ok(&format!("{{ fatck -p vm; test $? -le 1; }} && {PUT} && fatck vm"));
            shell.ok("fatdump cat vm old.bin | cmp - in/old.bin && fatdump cat vm new.bin | cmp - new.bin");
            kills += 1;
        }
        assert!(kills >= 3);
        shell.ok("test $(stat -c %s vm) = $(stat -c %s start)");
    }
}

#[test]
fn a_qcow2_with_any_refcount_too_low_is_read_but_not_changed() {
    if !has_tools("qemu-img") {
        return;
    }
    let shell = prepare(QCOW2_IMAGES[1], 1000);
    let start = shell.read("start");
    let number_at = |at: usize| u64::from_be_bytes(start[at..at + 8].try_into().unwrap()) as usize;
    let block = number_at(number_at(48));
    let low_bytes: Vec<usize> = (block + 1..block + 200).step_by(2).filter(|at| start[*at] > 0).collect();
    assert!(low_bytes.len() >= 8);
    for at in low_bytes {
        let mut image = start.clone();
        image[at] -= 1;
        shell.write("vm", &image);
        shell.refuses(1, PUT, "qemu-img check -r all");
        shell.refuses(8, "fatck -y vm", "refcount");
        assert!(shell.read("vm") == image);
        shell.ok("fatdump diff vm in");
    }
    shell.ok(&format!("{PUT} -o copy.qcow2 && qemu-img check copy.qcow2 && qemu-img check -r all vm"));
    assert_unharmed(&shell, "after the advice");
}
