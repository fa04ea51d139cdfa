//! Kills a virtual machine while Linux writes, and counts the synced files that each checker leaves intact.

use anyhow::Result;

use super::{Score, after_repair, checkers, sums};
use crate::boot;
use crate::shell::Shell;

pub fn run(shell: &Shell, rounds: u64) -> Result<()> {
    boot::prepare(shell, "")?;
    // By FAT or exFAT, then checker: the score, and the volumes that the same checker then finds clean.
    let mut results = [[(Score::default(), 0); 2]; 2];
    for round in 0..rounds {
        let synced = boot::kill_in_mid_write(shell, 3 + round % 3, 100 + round * 170 % 800)?;
        shell.run(&format!(
            "rm -rf synced; cp -a tree synced; for number in $(seq {synced}); do seq $((number * 500)) > \"synced/synced file $number\"; done"
        ))?;
        let wanted = sums(shell, "synced")?;
        for (system, _) in boot::TYPES {
            for (checker, (score, clean)) in
                checkers(system).into_iter().zip(&mut results[usize::from(system == "exfat")])
            {
                score.add(&wanted, &after_repair(shell, &format!("fat{system}.img"), system, checker)?, |path| path);
                let program = checker.split(' ').next().unwrap_or(checker);
                *clean += u64::from(shell.run(&format!("{program} -n copy")).is_ok());
            }
        }
    }
    println!("| After a power cut | Checker | Synced files intact | Clean after one run |\n|---|---|--:|--:|");
    for ((system, volumes), results) in [("FAT", 3 * rounds), ("exFAT", rounds)].into_iter().zip(results) {
        for (checker, (score, clean)) in checkers(&system.to_lowercase()).into_iter().zip(results) {
            println!("| {system} | `{checker}` | {} of {} | {clean} of {volumes} |", score.named, score.wanted);
        }
    }
    Ok(())
}
