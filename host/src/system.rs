//! What the operating system offers: how much memory is really free, and how much disk.

#[cfg(windows)]
mod windows;

use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

/// Of what the system has free, one part in this many is left for page tables and file caches.
const RESERVE: u64 = 25;
/// The address space of a thread's stack, and of the arena that glibc gives each thread.
const STACK_BYTES: u64 = 3 << 20;
const ARENA_BYTES: u64 = 64 << 20;

/// Where Open MPI, MPICH, MVAPICH and Cray's launchers count their processes on this machine.
const LOCAL_COUNTS: [&str; 4] = [
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PMI_LOCAL_SIZE",
];

/// The memory that Python holds, when the command line runs inside it.
pub(crate) static INTERPRETER_BYTES: OnceLock<u64> = OnceLock::new();

static HAS_ONE_ARENA: AtomicBool = AtomicBool::new(false);

/// The bytes that a process can use without swapping or being killed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Free {
    pub bytes: u64,
    /// Where, or under which limit.
    pub source: &'static str,
}

/// For one of `processes` that share the machine and will each start `threads` threads.
pub(crate) fn free_on_host(processes: usize, threads: usize) -> Free {
    let system = System { root: Path::new("/"), variable: &|name| std::env::var(name).ok() };
    system.free(processes as u64, threads as u64)
}

/// The mapped size of the program or library that this code is in. All of it may become resident,
/// and it varies with the features and the compiler.
pub(crate) fn code_bytes() -> Option<u64> {
    // A backtrace maps the file again, and the plans of one job must agree.
    static BYTES: OnceLock<Option<u64>> = OnceLock::new();
    *BYTES.get_or_init(measure_code)
}

fn measure_code() -> Option<u64> {
    let Ok(maps) = std::fs::read("/proc/self/maps") else {
        // Elsewhere the program's file is as near as one can tell, unless Python is the program.
        let program =
            std::env::current_exe().ok().filter(|it| it.file_stem() == Some("pdfw".as_ref()));
        return Some(program?.metadata().ok()?.len());
    };
    let mapping = |line: &str| {
        let mut words = line.split_whitespace();
        let (start, end) = words.next()?.split_once('-')?;
        let address = |text| u64::from_str_radix(text, 16).ok();
        Some((address(start)?..address(end)?, words.nth(3)?.parse::<u64>().ok()?))
    };
    let mappings: Vec<_> = String::from_utf8_lossy(&maps).lines().filter_map(mapping).collect();
    let here = (code_bytes as *const ()).addr() as u64;
    let (_, own) = mappings.iter().find(|(range, inode)| range.contains(&here) && *inode != 0)?;
    let of_own = mappings.iter().filter(|(_, inode)| inode == own);
    Some(of_own.map(|(range, _)| range.end - range.start).sum())
}

/// A field of Linux's account of this process.
#[cfg(feature = "mpi")]
pub(crate) fn process_status(key: &str) -> Option<String> {
    field(&std::fs::read_to_string("/proc/self/status").ok()?, key).map(str::to_owned)
}

/// Makes glibc give large blocks back as they are freed, and share one arena among the threads.
/// This changes the whole process, so it is for the command line to call, not for the library.
pub(crate) fn keep_allocator_lean() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` takes two integers and locks the allocator while it stores them.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
    HAS_ONE_ARENA.store(true, Ordering::Relaxed);
}

/// Gives back the small blocks that a parser has freed, which large ones could not reuse.
pub(crate) fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `malloc_trim` takes an integer, and locks the allocator while it works.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Asks for pages of 2 MB within memory that is yet to be used. They come far sooner than as many
/// small ones, and spare a walk across rows or planes a miss of the page table at every step.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
pub(crate) fn prefer_huge_pages<T>(memory: &mut [T]) {
    #[cfg(target_os = "linux")]
    {
        const HUGE: usize = 2 << 20;
        let start = memory.as_mut_ptr().cast::<u8>();
        let skipped = start.align_offset(HUGE);
        if let Some(bytes) = size_of_val(memory).checked_sub(skipped).filter(|it| *it >= HUGE) {
            // SAFETY: the range lies within `memory`, and this advice changes none of its contents.
            unsafe {
                libc::madvise(start.add(skipped).cast(), bytes / HUGE * HUGE, libc::MADV_HUGEPAGE)
            };
        }
    }
}

/// Whether the folder's files are kept in memory.
#[cfg(target_os = "linux")]
pub(crate) fn is_ram_disk(folder: &Path) -> bool {
    const TMPFS_AND_RAMFS: [u32; 2] = [0x0102_1994, 0x8584_58f6];
    rustix::fs::statfs(folder).is_ok_and(|disk| TMPFS_AND_RAMFS.contains(&(disk.f_type as u32)))
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn is_ram_disk(_: &Path) -> bool {
    false
}

/// The bytes that can be written in the folder, if its file system keeps count.
pub(crate) fn free_on_disk(folder: &Path) -> Option<u64> {
    let disk = fs4::statvfs(folder).ok().filter(|disk| disk.total_space() > 0)?;
    Some(disk.available_space())
}

/// The files and variables that limits are read from.
struct System<'a> {
    root: &'a Path,
    variable: &'a dyn Fn(&str) -> Option<String>,
}

impl System<'_> {
    fn free(&self, processes: u64, threads: u64) -> Free {
        let processes = processes.max(self.launched_here());
        let shared = |bytes: Option<u64>| bytes.map(|bytes| (bytes - bytes / RESERVE) / processes);
        let arena = if HAS_ONE_ARENA.load(Ordering::Relaxed) { 0 } else { ARENA_BYTES };
        let limits = [
            (shared(self.available()), "on this machine"),
            (shared(self.control_groups()), "in this container or control group"),
            #[cfg(windows)]
            (shared(windows::job_limit()), "in this job object"),
            (shared(self.slurm()), "in this Slurm job"),
            (
                self.rlimit("Max address space", "VmSize", threads * (STACK_BYTES + arena)),
                "under ulimit -v",
            ),
            (self.rlimit("Max data size", "VmData", threads * STACK_BYTES), "under ulimit -d"),
        ];
        let known =
            limits.into_iter().filter_map(|(bytes, source)| Some(Free { bytes: bytes?, source }));
        known.min().unwrap_or(Free { bytes: u64::MAX, source: "as far as the system says" })
    }

    fn text(&self, path: impl AsRef<Path>) -> Option<String> {
        std::fs::read_to_string(self.root.join(path)).ok()
    }

    #[cfg(target_os = "linux")]
    fn available(&self) -> Option<u64> {
        Some(number(&self.text("proc/meminfo")?, "MemAvailable")? << 10)
    }

    #[cfg(windows)]
    fn available(&self) -> Option<u64> {
        windows::available()
    }

    #[cfg(not(any(target_os = "linux", windows)))]
    fn available(&self) -> Option<u64> {
        let mut system = sysinfo::System::new();
        system.refresh_memory();
        // macOS keeps its memory full, and compresses or drops what is idle only when pressed.
        let least = if cfg!(target_os = "macos") { system.total_memory() / 2 } else { 0 };
        Some(system.available_memory().max(least)).filter(|&bytes| bytes > 0)
    }

    /// The least room in this process's group and in any above it. Cached files count as room.
    fn control_groups(&self) -> Option<u64> {
        let memberships = self.text("proc/self/cgroup")?;
        let room_in = |line: &str| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            let (mount, limits, usage, prefix): (_, &[&str], _, _) = if controllers.is_empty() {
                ("sys/fs/cgroup", &["memory.max", "memory.high"], "memory.current", "")
            } else if controllers.split(',').any(|name| name == "memory") {
                (
                    "sys/fs/cgroup/memory",
                    &["memory.limit_in_bytes"],
                    "memory.usage_in_bytes",
                    "total_",
                )
            } else {
                return None;
            };
            let room = |group: &Path| {
                let text = |name: &str| self.text(Path::new(mount).join(group).join(name));
                let value = |name: &str| text(name)?.trim().parse::<u64>().ok();
                let limit = limits.iter().filter_map(|name| value(name)).min()?;
                let counts = text("memory.stat").unwrap_or_default();
                let cache = |list| number(&counts, &format!("{prefix}{list}_file")).unwrap_or(0);
                let cached = cache("active") + cache("inactive");
                Some(limit.saturating_sub(value(usage).unwrap_or(0).saturating_sub(cached)))
            };
            Path::new(group.trim_start_matches('/')).ancestors().filter_map(room).min()
        };
        memberships.lines().filter_map(room_in).min()
    }

    /// Some sites enforce this by watching the job, without a control group. 0 means no limit.
    fn slurm(&self) -> Option<u64> {
        let value = |name| (self.variable)(name)?.trim().parse::<u64>().ok().filter(|&n| n > 0);
        let by_cpu = || value("SLURM_MEM_PER_CPU")?.checked_mul(value("SLURM_CPUS_ON_NODE")?);
        value("SLURM_MEM_PER_NODE").or_else(by_cpu)?.checked_mul(1 << 20)
    }

    /// The processes that a launcher started on this machine. They share its memory, also where
    /// each has a job of its own.
    fn launched_here(&self) -> u64 {
        let value = |name: &str| (self.variable)(name)?.trim().parse::<u64>().ok();
        // `4(x2),3` is four tasks on each of two nodes, and three on the next.
        let by_slurm = || {
            let list = (self.variable)("SLURM_STEP_TASKS_PER_NODE")?;
            let runs = list.split(',').filter_map(|run| {
                let (tasks, nodes) =
                    run.trim().trim_end_matches(')').split_once("(x").unwrap_or((run.trim(), "1"));
                Some(std::iter::repeat_n(
                    tasks.parse::<u64>().ok()?,
                    nodes.parse::<u16>().ok()?.into(),
                ))
            });
            let own =
                value("SLURM_NODEID").and_then(|node| runs.clone().flatten().nth(node as usize));
            own.or_else(|| runs.flatten().max())
        };
        LOCAL_COUNTS.into_iter().filter_map(value).chain(by_slurm()).max().unwrap_or(1)
    }

    /// What a limit leaves, beyond what is in use and the `more` that is soon to be.
    fn rlimit(&self, name: &str, usage: &str, more: u64) -> Option<u64> {
        let limit = number(&self.text("proc/self/limits")?, name)?;
        let used = number(&self.text("proc/self/status")?, usage)? << 10;
        Some(limit.saturating_sub(used + more))
    }
}

/// The first word after `key`, on the line that starts with it.
fn field<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    let rest = text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix([':', ' ']))?;
    rest.split_whitespace().next()
}

fn number(text: &str, key: &str) -> Option<u64> {
    field(text, key)?.parse().ok()
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    /// On a machine with 25 GiB free, these files and these variables.
    fn free(
        files: &[(&str, &str)],
        variables: &[(&str, &str)],
        processes: u64,
    ) -> (u64, &'static str) {
        let root = tempfile::tempdir().unwrap();
        let machine = ("proc/meminfo", "MemFree: 1 kB\nMemAvailable:   26214400 kB\n");
        for (name, text) in files.iter().chain([&machine]) {
            std::fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(name), text).unwrap();
        }
        let variable =
            |name: &str| variables.iter().find(|pair| pair.0 == name).map(|pair| pair.1.into());
        let free = System { root: root.path(), variable: &variable }.free(processes, 2);
        (free.bytes, free.source)
    }

    #[test]
    fn ranks_share_what_the_machine_has_free() {
        assert_eq!(free(&[], &[], 4), (6 << 30, "on this machine"));
    }

    #[test]
    fn a_group_higher_up_can_be_the_tightest() {
        let files = [
            ("proc/self/cgroup", "0::/job/step\n"),
            ("sys/fs/cgroup/job/step/memory.max", "max\n"),
            ("sys/fs/cgroup/job/step/memory.high", "9000\n"),
            ("sys/fs/cgroup/job/memory.max", "5000\n"),
            ("sys/fs/cgroup/job/memory.current", "4000\n"),
            ("sys/fs/cgroup/job/memory.stat", "anon 9\ninactive_file 1000\nactive_file 500\n"),
        ];
        assert_eq!(free(&files, &[], 1), (2400, "in this container or control group"));
    }

    #[test]
    fn a_container_of_version_1_sees_its_group_as_the_root() {
        let files = [
            ("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/docker/1f2e\n0::/\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "3000\n"),
            ("sys/fs/cgroup/memory/memory.usage_in_bytes", "700\n"),
            ("sys/fs/cgroup/memory/memory.stat", "inactive_file 1\ntotal_inactive_file 200\n"),
        ];
        assert_eq!(free(&files, &[], 1).0, 2400);
    }

    #[test]
    fn slurm_gives_mebibytes_by_node_or_by_cpu() {
        let by_cpu = [("SLURM_MEM_PER_CPU", "25"), ("SLURM_CPUS_ON_NODE", "4")];
        assert_eq!(free(&[], &by_cpu, 1), (96 * MIB, "in this Slurm job"));
        assert_eq!(free(&[], &[("SLURM_MEM_PER_NODE", "50")], 2).0, 24 * MIB);
        assert_eq!(free(&[], &[("SLURM_MEM_PER_NODE", "0")], 1).1, "on this machine");
    }

    #[test]
    fn lone_tasks_share_their_node() {
        let share = |more: &[(&str, &str)]| {
            96 * MIB / free(&[], &[&[("SLURM_MEM_PER_NODE", "100")], more].concat(), 1).0
        };
        let tasks = ("SLURM_STEP_TASKS_PER_NODE", "4(x2),3");
        assert_eq!(
            [
                share(&[tasks]),
                share(&[tasks, ("SLURM_NODEID", "1")]),
                share(&[tasks, ("SLURM_NODEID", "2")])
            ],
            [4, 4, 3]
        );
        assert_eq!(share(&[("OMPI_COMM_WORLD_LOCAL_SIZE", "2")]), 2);
    }

    #[test]
    fn a_soft_limit_leaves_what_is_not_yet_mapped() {
        let limits = "Max data size   104857600   unlimited   bytes\n\
                      Max address space   unlimited   unlimited   bytes\n";
        let files = [("proc/self/limits", limits), ("proc/self/status", "VmData:\t 4096 kB\n")];
        assert_eq!(free(&files, &[], 8), (90 * MIB, "under ulimit -d"));
    }
}
