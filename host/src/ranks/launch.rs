//! Joining the other ranks, and leaving them.

use std::time::Duration;

use super::Ranks;
use crate::error::{Error, Result, ensure};

/// Where Open MPI, MPICH and its relatives, and `srun` say how many processes they started.
const COUNTS: [&str; 4] =
    ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];
/// Where a launcher that gives no count numbers its processes.
const NUMBERS: [&str; 4] = ["PMIX_RANK", "PMI_RANK", "PALS_RANKID", "ALPS_APP_PE"];
/// Set where each process of a launcher has a job of its own.
const ALONE: &str = "PDFW_ALONE";
/// How long the other ranks leave the first to report an error, which is usually theirs too.
const PRECEDENCE: Duration = Duration::from_secs(2);

/// Keeps the ranks connected while it lives.
pub(crate) struct Session {
    pub ranks: Ranks,
    #[cfg(feature = "mpi")]
    _connection: Option<super::mpi::Connection>,
}

impl Session {
    /// Joins the others, if a launcher started several. `can_share` says whether the command can
    /// divide its work.
    pub fn join(can_share: bool) -> Result<Self> {
        let count = |name| std::env::var(name).ok()?.trim().parse::<usize>().ok();
        let (launched, own) =
            (COUNTS.into_iter().find_map(count), NUMBERS.into_iter().find_map(count));
        // Without a count only MPI can tell the first of several from a lone process.
        let may_have_peers = own.is_some_and(|own| own > 0 || can_share && cfg!(feature = "mpi"));
        if !launched.map_or(may_have_peers, |count| count > 1) || std::env::var_os(ALONE).is_some()
        {
            return Ok(Self {
                ranks: Ranks::ALONE,
                #[cfg(feature = "mpi")]
                _connection: None,
            });
        }
        let otherwise = format!("if each process has a job of its own, set {ALONE}=1");
        let count = launched.map_or("several".into(), |count| count.to_string());
        ensure!(
            can_share,
            "this was started as one of {count} ranks, but only reconstruct and plan share \
             their work; start it once, or {otherwise}"
        );
        Self::connect(launched).map_err(|cause| {
            Error::input(format_args!(
                "this was started as one of {count} ranks, but {cause}, or {otherwise}"
            ))
        })
    }

    #[cfg(feature = "mpi")]
    fn connect(launched: Option<usize>) -> Result<Self, &'static str> {
        let (connection, ranks) = super::mpi::connect(launched)?;
        Ok(Self { ranks, _connection: Some(connection) })
    }

    #[cfg(not(feature = "mpi"))]
    fn connect(_: Option<usize>) -> Result<Self, &'static str> {
        Err("this build has no MPI support; install pdfw with --features mpi")
    }

    /// Reports an error. Any other ranks may be waiting for this one, so they are all ended.
    pub fn fail(ranks: Ranks, error: &Error, status: u8) -> u8 {
        let Some(transport) = ranks.transport else {
            log::error!("{error}");
            return status;
        };
        if !ranks.is_first() {
            std::thread::sleep(PRECEDENCE);
        }
        log::error!("rank {} of {}: {error}", ranks.own, ranks.count);
        transport.abort(status)
    }
}
