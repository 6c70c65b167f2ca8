//! The memory that Windows will give this process.

use std::ptr::null_mut;

use windows_sys::Win32::System::JobObjects::{
    JOB_OBJECT_LIMIT_JOB_MEMORY, JOB_OBJECT_LIMIT_PROCESS_MEMORY,
    JOBOBJECT_EXTENDED_LIMIT_INFORMATION, JobObjectExtendedLimitInformation,
    QueryInformationJobObject,
};
use windows_sys::Win32::System::SystemInformation::{GlobalMemoryStatusEx, MEMORYSTATUSEX};

/// Windows does not overcommit, so an allocation can fail while physical memory is free.
pub(super) fn available() -> Option<u64> {
    let size = size_of::<MEMORYSTATUSEX>() as u32;
    let mut status = MEMORYSTATUSEX { dwLength: size, ..Default::default() };
    // SAFETY: the pointer is to a live structure that states its own size.
    let is_known = unsafe { GlobalMemoryStatusEx(&mut status) } != 0;
    is_known.then(|| status.ullAvailPhys.min(status.ullAvailPageFile).min(status.ullAvailVirtual))
}

/// The limit of a job object, which containers and schedulers set.
pub(super) fn job_limit() -> Option<u64> {
    let mut job = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
    let (kind, size) = (JobObjectExtendedLimitInformation, size_of_val(&job) as u32);
    // SAFETY: a null handle means this process's job, and the buffer is of the kind and the size
    // that are asked for. Outside a job the call fails, and leaves no limit set.
    unsafe { QueryInformationJobObject(null_mut(), kind, (&raw mut job).cast(), size, null_mut()) };
    let limits = [
        (JOB_OBJECT_LIMIT_PROCESS_MEMORY, job.ProcessMemoryLimit),
        (JOB_OBJECT_LIMIT_JOB_MEMORY, job.JobMemoryLimit),
    ];
    let set =
        limits.into_iter().filter(|(flag, _)| job.BasicLimitInformation.LimitFlags & flag != 0);
    set.map(|(_, bytes)| bytes as u64).min()
}
