//! What the build scripts of `cust` and `cust_raw` call.

/// Links nothing: pdfw defines the driver's functions itself.
pub fn include_cuda() {
    println!("cargo::rerun-if-changed=build.rs");
}
