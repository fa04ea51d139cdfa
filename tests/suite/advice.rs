//! Follows each `try:` line that is a command or an option, and expects that to end the refusal.

use crate::harness::*;

/// Each prepares an image, and runs a command that is refused.
const REFUSALS: &[(&str, &str)] = &[
    ("mkfat v.img --size 4M && printf '\\1' | dd of=v.img bs=1 seek=37 conv=notrunc", "fatedit touch v.img /a"),
    ("mkfat v.img --size 40M -F 32 && dd if=/dev/zero of=v.img count=1 conv=notrunc", "fatlabel v.img NEW"),
    ("mkfat v.img --size 16M -F exfat && truncate -s -4K v.img", "fatedit touch v.img /a"),
    ("mkfat v.img --size 64M --preset sd && truncate -s -1M v.img", "fatedit touch v.img /a"),
    ("mkfat v.img --size 64M --preset sd && dd if=/dev/zero of=v.img count=1 conv=notrunc", "fatck v.img"),
    ("mkfat v.img --size 4M", "mkfat v.img"),
    ("true", "mkfat v.img --size 16M -F 32"),
    ("true", "mkfat v.img --size 100K -F exfat"),
    ("mkdir in && seq 400000 > in/a", "mkfat v.img --size 1M --from in"),
    ("mkdir in && seq 300000 > in/a && mkfat v.img --size 3M --from in && echo >> in/a", "fatedit put v.img in/a /"),
];

#[test]
fn advice_works() {
    for (prepare, command) in REFUSALS {
        let shell = Shell::new();
        shell.ok(prepare);
        let refusal = shell.run(command);
        let advice =
            refusal.err.split_once("try: ").unwrap_or_else(|| panic!("{command} gives no advice: {}", refusal.err)).1;
        let advice = advice.split([',', '\n']).next().unwrap();
        if advice.starts_with("--") {
            shell.ok(&format!("{command} {advice}"));
        } else {
            let target = if advice.contains("v.img") { "" } else { "v.img" };
            assert!(shell.run(&format!("{advice} {target}")).code <= 1, "{command}: {advice}");
            shell.ok(command);
        }
    }
}
