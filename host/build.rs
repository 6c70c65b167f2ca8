//! Sets `cfg(gpu)` if this build has `cust`. `no-toolkit/README.md` says how it may come by it.

fn main() {
    let is_set = |name| std::env::var_os(name).is_some();
    println!("cargo::rerun-if-changed=build.rs");
    println!(r#"cargo::rustc-check-cfg=cfg(gpu, values(none(), "by_patch"))"#);
    let by_patch = is_set("DEP_PDFW_CUST_PRESENT");
    if by_patch {
        println!(r#"cargo::rustc-cfg=gpu="by_patch""#);
    }
    if by_patch || is_set("CARGO_FEATURE_CUDA") || is_set("CARGO_CFG_PDFW_CUDA") {
        println!("cargo::rustc-cfg=gpu");
    }
}
