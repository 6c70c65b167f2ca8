use super::{assert_refused, fixture, load};
use crate::formats::hdf5::Node;
use crate::formats::open_array;

fn entry() -> Node {
    Node::open(&fixture("links.nx")).unwrap().require("entry").unwrap()
}

#[test]
fn attributes_and_lists_are_read() {
    let entry = entry();
    let attributes = ["NX_class", "fixed", "axes", "absent"].map(|name| entry.text_attribute(name));
    assert_eq!(
        attributes.each_ref().map(Option::as_deref),
        [Some("NXentry"), Some("deg"), Some("theta:y:x"), None]
    );
    assert_eq!(entry.require("keys").unwrap().numbers().unwrap(), [2.0, 1.0, 0.0]);
    let angles = entry.require("/entry/angles").unwrap();
    assert_eq!(angles.numbers().unwrap(), [0.1, 1e-9, 359.9]);
    assert_eq!(angles.text_attribute("units").unwrap(), "rad");
    assert!(entry.get("angles/below").unwrap().is_none());
    assert_refused(entry.require("title").unwrap().numbers(), &["title", "not real numbers"]);
}

#[test]
fn links_lead_into_other_files() {
    assert!(entry().members().contains(&"lost".into()));
    assert!(entry().require("other").unwrap().members().contains(&"gzip".into()));
    let files = open_array(&fixture("links.nx:/entry/virtual")).unwrap().files();
    assert!(files.contains(&fixture("links.nx")) && files.contains(&fixture("latest.h5")));
}

#[test]
fn what_is_missing_is_named() {
    for (name, words) in [
        ("links.nx:/entry/lost", ["dangling", "gone.h5"]),
        ("links.nx:/entry/hollow", ["dangling", "gone.h5"]),
        ("links.nx:/entry/dangling", ["dangling", "/nowhere"]),
        ("links.nx:/entry/loop", ["form a loop", "links.nx"]),
        ("links.nx:/entry/zfp", ["filter 32013", "h5repack"]),
        ("latest.h5:/group/gzp", ["no /group/gzp", "/group/gzip"]),
        ("latest.h5:/group", ["is a group", "/group/gzip"]),
        ("latest.h5", ["name a dataset", "/group/gzip"]),
    ] {
        assert_refused(open_array(&fixture(name)), &words);
    }
}

#[test]
fn a_chunk_that_fails_its_checksum_is_refused() {
    let (folder, mut bytes) =
        (tempfile::tempdir().unwrap(), std::fs::read(fixture("links.nx")).unwrap());
    let chunk = bytes.windows(16).position(|run| run == [0x51; 16]).unwrap();
    bytes[chunk + 7] ^= 4;
    std::fs::write(folder.path().join("links.nx"), bytes).unwrap();
    assert!(load(&fixture("links.nx:/entry/summed")).is_ok());
    assert_refused(load(&folder.path().join("links.nx:/entry/summed")), &["summed", "checksum"]);
}
