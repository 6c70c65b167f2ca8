//! Joining the other ranks, and leaving them.

use std::time::Duration;

use super::Ranks;
use crate::error::{Error, Result, ensure};

/// Where Open MPI, MPICH and its relatives, and `srun` say how many processes they started.
const COUNTS: [&str; 4] =
    ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];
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
        let launched = COUNTS.into_iter().find_map(count).unwrap_or(1);
        if launched <= 1 || std::env::var_os(ALONE).is_some() {
            return Ok(Self {
                ranks: Ranks::ALONE,
                #[cfg(feature = "mpi")]
                _connection: None,
            });
        }
        let otherwise = format!("if each process has a job of its own, set {ALONE}=1");
        ensure!(
            can_share,
            "this was started as one of {launched} ranks, but only reconstruct and plan share \
             their work; start it once, or {otherwise}"
        );
        Self::connect(launched).map_err(|cause| {
            Error::input(format_args!(
                "this was started as one of {launched} ranks, but {cause}, or {otherwise}"
            ))
        })
    }

    #[cfg(feature = "mpi")]
    fn connect(launched: usize) -> Result<Self, &'static str> {
        let (connection, ranks) = super::mpi::connect(launched)?;
        Ok(Self { ranks, _connection: Some(connection) })
    }

    #[cfg(not(feature = "mpi"))]
    fn connect(_: usize) -> Result<Self, &'static str> {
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
