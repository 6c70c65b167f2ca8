//! What the end-to-end tests share.

use std::path::{Path, PathBuf};

/// A path under the real scans, which lie beside the checkout.
///
/// Mark a test that calls this with `#[test_with::path(../shared/data)]`, so that it shows as
/// ignored where they are absent.
pub fn shared_data(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data").join(path)
}
