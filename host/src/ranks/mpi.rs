//! The calls to MPI, all from the main thread.

use mpi::Threading;
use mpi::environment::Universe;
use mpi::point_to_point::send_receive_replace_into;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;

use super::{Ranks, Transport};
use crate::system::process_status;

/// What the library touches once messages flow, beyond what it takes on starting.
const MESSAGE_BYTES: u64 = 2 << 20;
/// Its measured size is rounded up to this, so that the same command gets the same plan.
const ROUNDING: u64 = 4 << 20;

pub(super) struct Connection {
    _universe: Universe,
}

impl Drop for Connection {
    fn drop(&mut self) {
        // Finalising would wait for ranks that are themselves waiting for this one.
        if std::thread::panicking() {
            World.abort(1);
        }
    }
}

pub(super) fn connect(launched: Option<usize>) -> Result<(Connection, Ranks), &'static str> {
    let before = resident_bytes();
    let (universe, _) = mpi::initialize_with_threading(Threading::Funneled)
        .ok_or("MPI has already been started in this process; run the pdfw program itself")?;
    let (own, count) = (universe.world().rank() as usize, universe.world().size() as usize);
    if launched.is_some_and(|launched| count != launched) {
        return Err(
            "MPI does not see the others; use the launcher of the MPI that pdfw was built \
                    with, such as mpirun or srun --mpi=pmix",
        );
    }
    let ranks = Ranks { own, count, transport: Some(&World), ..Ranks::ALONE };

    let machine = universe.world().split_shared(0);
    let mut first_on_machine = own as u64;
    machine.process_at_rank(0).broadcast_into(&mut first_on_machine);
    let cores = crc32fast::hash(process_status("Cpus_allowed").unwrap_or_default().as_bytes());
    let place = [first_on_machine, cores.into()];
    let taken = resident_bytes().saturating_sub(before);
    let ranks = Ranks {
        own_on_machine: machine.rank() as usize,
        on_machine: machine.size() as usize,
        on_same_cores: ranks.gather(place).into_iter().filter(|other| *other == place).count(),
        library_bytes: ranks.most((taken + MESSAGE_BYTES).next_multiple_of(ROUNDING)),
        ..ranks
    };
    Ok((Connection { _universe: universe }, ranks))
}

fn resident_bytes() -> u64 {
    let kilobytes = |text: String| text.split_whitespace().next()?.parse::<u64>().ok();
    process_status("VmRSS").and_then(kilobytes).unwrap_or(0) << 10
}

struct World;

impl Transport for World {
    fn gather(&self, own: &[u8], all: &mut [u8]) {
        SimpleCommunicator::world().all_gather_into(own, all);
    }

    fn swap(&self, peer: usize, values: &mut [f32]) {
        let world = SimpleCommunicator::world();
        let peer = world.process_at_rank(peer as i32);
        send_receive_replace_into(values, &peer, &peer);
    }

    fn send(&self, peer: usize, values: &[f32]) {
        SimpleCommunicator::world().process_at_rank(peer as i32).synchronous_send(values);
    }

    fn receive(&self, peer: usize, values: &mut [f32]) {
        SimpleCommunicator::world().process_at_rank(peer as i32).receive_into(values);
    }

    fn abort(&self, status: u8) -> ! {
        SimpleCommunicator::world().abort(status.into())
    }
}
