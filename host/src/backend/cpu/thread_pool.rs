//! The threads, each with its own small working memory.
//!
//! The caller is one of them. A step has thousands of short calls, and a caller that slept through
//! each would have to be woken as often.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind, Result};

pub(super) struct ThreadPool {
    /// `None` if the caller works alone.
    others: Option<rayon::ThreadPool>,
}

impl ThreadPool {
    /// With fewer elements to touch than this, waking the threads costs more than it saves.
    const WORTH_SHARING: usize = 1 << 15;
    /// How long the caller stays awake for the others to finish.
    const PATIENCE: Duration = Duration::from_millis(1);

    pub fn new(threads: usize) -> Result<Self> {
        let start = || rayon::ThreadPoolBuilder::new().num_threads(threads - 1).build();
        let others = (threads > 1).then(start).transpose().map_err(|error| {
            Error::new(
                ErrorKind::System,
                format_args!(
                    "cannot start {threads} threads ({error}); ask for fewer with --threads"
                ),
            )
        })?;
        Ok(Self { others })
    }

    pub fn size(&self) -> usize {
        1 + self.others.as_ref().map_or(0, rayon::ThreadPool::current_num_threads)
    }

    /// Hands the tasks to whichever thread is free. `effort` is roughly the elements that they touch.
    pub fn share<Task, Scratch: Send>(
        &self,
        effort: usize,
        tasks: impl Iterator<Item = Task> + Send,
        scratch: &mut [Scratch],
        work: &(dyn Fn(Task, &mut Scratch) + Sync),
    ) {
        // A thread that would find no task is not worth waking.
        let busy = tasks.size_hint().1.map_or(scratch.len(), |most| most.clamp(1, scratch.len()));
        let busy = if effort < Self::WORTH_SHARING { 1 } else { busy };
        let (tasks, scratch) = (Mutex::new(tasks), Mutex::new(scratch.iter_mut()));
        self.run_on(busy, &|| {
            let own = next(&scratch).expect("each thread has its own");
            while let Some(task) = next(&tasks) {
                work(task, own);
            }
        });
    }

    /// [`share`](Self::share), for work that needs no memory of its own.
    pub fn share_simply<Task>(
        &self,
        effort: usize,
        tasks: impl Iterator<Item = Task> + Send,
        work: &(dyn Fn(Task) + Sync),
    ) {
        self.share(effort, tasks, &mut vec![(); self.size()], &|task, ()| work(task));
    }

    /// Calls `work` once on each of this many threads.
    fn run_on(&self, threads: usize, work: &(dyn Fn() + Sync)) {
        let Some(others) = self.others.as_ref().filter(|_| threads > 1) else { return work() };
        let unfinished = AtomicUsize::new(threads - 1);
        others.in_place_scope(|scope| {
            for _ in 1..threads {
                scope.spawn(|_| {
                    work();
                    unfinished.fetch_sub(1, Ordering::Relaxed);
                });
            }
            work();
            let began = Instant::now();
            while unfinished.load(Ordering::Relaxed) > 0 && began.elapsed() < Self::PATIENCE {
                std::thread::yield_now();
            }
        });
    }
}

fn next<Items: Iterator>(items: &Mutex<Items>) -> Option<Items::Item> {
    items.lock().unwrap_or_else(PoisonError::into_inner).next()
}
