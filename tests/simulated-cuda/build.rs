//! Programs linked against the simulation then ask for the same library as real ones do.

fn main() {
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libcuda.so.1");
}
