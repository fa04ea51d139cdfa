//! Measures one command line.

use std::process::Stdio;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::shell::Shell;

#[derive(Clone, Copy)]
pub struct Sample {
    pub seconds: f64,
    pub peak_mib: f64,
    /// Calls and bytes.
    pub reads: (u64, u64),
    pub writes: (u64, u64),
}

impl Sample {
    pub fn row(&self) -> String {
        let traffic = |(calls, bytes): (u64, u64)| format!("{calls} / {:.1}", bytes as f64 / f64::from(1 << 20));
        format!("{:.1} | {:.1} | {} | {}", self.seconds * 1e3, self.peak_mib, traffic(self.reads), traffic(self.writes))
    }
}

/// The kernel adds the I/O of children that have been waited for to their parent's.
fn io_counters() -> Result<[u64; 4]> {
    let text = std::fs::read_to_string("/proc/self/io")?;
    let field = |name: &str| text.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok()).unwrap_or(0);
    Ok(["syscr:", "rchar:", "syscw:", "wchar:"].map(field))
}

/// Time is taken by the shell around the line alone, so that starting `timeout` and `time` does not count.
fn once(shell: &Shell, line: &str) -> Result<Sample> {
    std::fs::write(
        shell.folder.join("timed"),
        format!("start=$EPOCHREALTIME; {{ {line}; }} > /dev/null || exit; echo $start $EPOCHREALTIME"),
    )?;
    let before = io_counters()?;
    let output = shell.command("exec /usr/bin/time -f %M bash timed").stdout(Stdio::piped()).output()?;
    let after = io_counters()?;
    let text = String::from_utf8_lossy(&[output.stderr, output.stdout].concat()).into_owned();
    ensure!(output.status.success(), "{line}: {text}");
    let numbers: Vec<f64> = text.split_whitespace().filter_map(|word| word.parse().ok()).collect();
    let &[kib, start, end] = numbers.last_chunk().with_context(|| format!("{line}: {text}"))?;
    let grown = |index: usize| after[index] - before[index];
    Ok(Sample {
        seconds: end - start,
        peak_mib: kib / 1024.0,
        reads: (grown(0), grown(1)),
        writes: (grown(2), grown(3)),
    })
}

/// Runs the lines in turn, each after `prepare` and before `verify`. Returns for each the run with the median time,
/// less the I/O of measuring nothing, and with the highest peak of all its runs.
pub fn compare<const N: usize>(
    shell: &Shell,
    runs: usize,
    prepare: &str,
    lines: [&str; N],
    verify: [&str; N],
) -> Result<[Sample; N]> {
    let idle = once(shell, ":")?;
    let mut samples = [const { Vec::new() }; N];
    for run in 0..runs {
        for ((line, verify), samples) in lines.iter().zip(verify).zip(&mut samples) {
            shell.run(prepare)?;
            samples.push(once(shell, line)?);
            // Not earlier: a virtual machine returns the memory that lies free meanwhile, and the next run would pay for
            // getting it back.
            if run + 1 == runs {
                shell.run(verify)?;
            }
        }
    }
    let less =
        |(calls, bytes): (u64, u64), idle: (u64, u64)| (calls.saturating_sub(idle.0), bytes.saturating_sub(idle.1));
    Ok(samples.map(|mut samples| {
        samples.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let median = samples[samples.len() / 2];
        let peak_mib = samples.iter().map(|sample| sample.peak_mib).fold(0.0, f64::max);
        Sample { peak_mib, reads: less(median.reads, idle.reads), writes: less(median.writes, idle.writes), ..median }
    }))
}

/// The median time of something done in this process.
pub fn time(runs: usize, mut work: impl FnMut() -> Result<()>) -> Result<f64> {
    let timed = |_| {
        let start = Instant::now();
        work().map(|()| start.elapsed().as_secs_f64())
    };
    let mut times = (0..runs).map(timed).collect::<Result<Vec<_>>>()?;
    times.sort_by(f64::total_cmp);
    Ok(times[times.len() / 2])
}
