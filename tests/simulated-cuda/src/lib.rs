//! A stand-in for NVIDIA's driver library, which executes PTX text on the CPU. It is never shipped.
//!
//! It is stricter than a GPU. An instruction that it does not know fails the module; an access that
//! is out of bounds, misaligned or of memory never written fails the launch, as does a write to what
//! the launch also reads by `ld.global.nc`; and queued work runs as
//! late as the API allows. Each refusal is explained on stderr.
//!
//! | `SIMULATED_CUDA_…` | Meaning | Default |
//! |---|---|---|
//! | `MEMORY` | Bytes of each device, separated by commas; empty for no device | 2 GiB |
//! | `LOCKABLE` | Bytes of host memory that can be page-locked | No limit |
//! | `CACHE` | Bytes of L2 cache that it reports | 1 MiB |
//! | `MISSES` | `yes` to count the bytes that miss such a cache, which each launch finds empty | |
//! | `MULTIPROCESSORS` | How many it reports | 5 |
//! | `CAPABILITY` | Compute capability, times ten | 60 |
//! | `DRIVER` | CUDA version, as `cuDriverGetVersion` gives it | 12090 |
//! | `ORDER` | Of blocks, warps and streams: `forward`, `reverse` or a seed | `forward` |
//! | `LANES` | `together`, or `apart` to run a warp's threads one at a time | `together` |
//! | `WATCHDOG` | Warp instructions after which a launch times out | 10¹⁰ |
//! | `PAUSE` | Milliseconds that each kernel takes at least | 0 |
//! | `FOREIGN_CONTEXT` | `yes` if another library has left its own context current | |
//! | `SAMPLE` | Blocks to run of each launch. Counts are scaled up, and kept for each line too; results are wrong | All |
//! | `PTX` | A file to load in place of the program's PTX, which saves rebuilding it while tuning | |
//! | `MISCOMPILE` | A kernel in which device 0 subtracts where it should add, with no error | |
//! | `FAIL` | `FUNCTION:N:CODE`: its Nth call, or for 0 each, only returns CODE. `kernel` is a running kernel | |
//! | `REPORT` | A JSON file to write at exit: leaks, peak bytes, transfers, kernels' counts | |

mod api;
mod driver;
mod memory;
mod ptx;
mod queue;
mod report;
mod settings;
mod status;
#[cfg(test)]
mod tests;
