//! The threads, each with its own small working memory.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use crate::error::{Error, ErrorKind, Result};

pub(super) struct ThreadPool {
    pool: rayon::ThreadPool,
}

impl ThreadPool {
    /// With fewer elements to touch than this, waking the threads costs more than it saves.
    const WORTH_SHARING: usize = 1 << 15;

    pub fn new(threads: usize) -> Result<Self> {
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().map_err(|error| {
                Error::new(
                    ErrorKind::System,
                    format_args!(
                        "cannot start {threads} threads ({error}); ask for fewer with --threads"
                    ),
                )
            })?;
        Ok(Self { pool })
    }

    pub fn size(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// Runs `work`, whose own parallel calls then use these threads.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.pool.install(work)
    }

    /// Hands the tasks to whichever thread is free. `effort` is roughly the elements that they touch.
    pub fn share<Task, Scratch: Send>(
        &self,
        effort: usize,
        tasks: impl Iterator<Item = Task> + Send,
        scratch: &mut [Scratch],
        work: &(dyn Fn(Task, &mut Scratch) + Sync),
    ) {
        let tasks = Mutex::new(tasks);
        let next = || tasks.lock().unwrap_or_else(PoisonError::into_inner).next();
        let drain = |scratch: &mut Scratch| {
            while let Some(task) = next() {
                work(task, scratch);
            }
        };
        if effort < Self::WORTH_SHARING || self.size() == 1 {
            drain(&mut scratch[0]);
        } else {
            self.run(|| scratch.par_iter_mut().for_each(drain));
        }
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
}
