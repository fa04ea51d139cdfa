//! Shares work with a second thread, and still hands over the results in order.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::sync_channel;

/// Each thread may have this many results waiting. That bounds the memory.
const MAX_WAITING: usize = 2;

pub(crate) fn has_second_processor() -> bool {
    std::thread::available_parallelism().is_ok_and(|count| count.get() > 1)
}

/// Works on each job, and passes it with its result to `take` on this thread. Each thread makes a `worker` of its own.
pub(crate) fn in_order<J: Sync, T: Send, E, W: FnMut(&J) -> T>(
    jobs: &[J],
    worker: impl Fn() -> W + Sync,
    mut take: impl FnMut(&J, T) -> Result<(), E>,
) -> Result<(), E> {
    let mut work = worker();
    if jobs.len() <= MAX_WAITING || !has_second_processor() {
        for job in jobs {
            take(job, work(job))?;
        }
        return Ok(());
    }
    let next_index = AtomicUsize::new(0);
    let do_next_job = |work: &mut W| {
        let index = next_index.fetch_add(1, Relaxed);
        let job = jobs.get(index)?;
        Some((index, work(job)))
    };
    std::thread::scope(|scope| {
        let (sender, receiver) = sync_channel(MAX_WAITING);
        // If no thread can be started, the sender is dropped, and this thread does all the jobs.
        let _ = std::thread::Builder::new().spawn_scoped(scope, || {
            // This moves the sender into the thread, so that the channel closes when the thread ends.
            let sender = sender;
            let mut work = worker();
            while let Some(finished) = do_next_job(&mut work) {
                if sender.send(finished).is_err() {
                    break;
                }
            }
        });
        let mut waiting = BTreeMap::new();
        for (index, job) in jobs.iter().enumerate() {
            let result = loop {
                if let Some(result) = waiting.remove(&index) {
                    break result;
                }
                // Take a result of the other thread if it has one. Otherwise do a job, and wait only as a last resort.
                let mut finished = receiver.try_recv().ok();
                if finished.is_none() && waiting.len() < MAX_WAITING {
                    finished = do_next_job(&mut work);
                }
                match finished.or_else(|| receiver.recv().ok()) {
                    Some((finished_index, result)) => _ = waiting.insert(finished_index, result),
                    None => break work(job),
                }
            };
            take(job, result)?;
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn results_come_in_order_and_an_error_stops_the_work() {
        let jobs = Vec::from_iter(0..5000u64);
        let mut seen = Vec::new();
        let slow = |job: &u64| (0..job % 7 * 300).fold(*job, |kept, _| std::hint::black_box(kept));
        let take = |job: &u64, result| {
            if *job == 4000 {
                return Err(*job);
            }
            seen.push(result);
            Ok(())
        };
        assert_eq!(super::in_order(&jobs, || slow, take), Err(4000));
        assert_eq!(seen, jobs[..4000]);
    }
}
