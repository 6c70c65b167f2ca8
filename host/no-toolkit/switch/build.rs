//! Sets `DEP_PDFW_CUST_PRESENT` for pdfw's build script.

fn main() {
    println!("cargo::metadata=present=1");
    println!("cargo::rerun-if-changed=build.rs");
}
